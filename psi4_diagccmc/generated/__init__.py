"""The equations of any level with all diagrams exact, generated from the one formula."""

from ._amplitudes import PackedAmplitudes
from ._costs import GeneratedCosts
from ._equations import GeneratedEquations
from ._newton import NewtonSolver
from ._solver import GeneratedSolver

__all__ = [
    "GeneratedCosts",
    "GeneratedEquations",
    "GeneratedSolver",
    "NewtonSolver",
    "PackedAmplitudes",
]
