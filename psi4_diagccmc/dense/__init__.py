"""The diagrams that are summed exactly, with BLAS, and the solver of their equations."""

from ._amplitudes import DenseAmplitudes, PackedTriples
from ._ccsdt import CcsdtSolver
from ._collector import Collector, drawn_triples
from ._costs import Cost, DenseCosts
from ._diis import Diis
from ._equations import DenseEquations, precision_for
from ._exact import ExactPart
from ._first_triples import perturbative_triples
from ._iterations import energy_bound, exact_iterations, jacobi_denominators, moderate_solution
from ._lambda import LambdaEquations
from ._rotation import rotated_terms, rotated_triples
from ._survey import survey

__all__ = [
    "CcsdtSolver",
    "Collector",
    "Cost",
    "DenseAmplitudes",
    "DenseCosts",
    "DenseEquations",
    "Diis",
    "ExactPart",
    "LambdaEquations",
    "PackedTriples",
    "drawn_triples",
    "energy_bound",
    "exact_iterations",
    "jacobi_denominators",
    "moderate_solution",
    "perturbative_triples",
    "precision_for",
    "rotated_terms",
    "rotated_triples",
    "survey",
]
