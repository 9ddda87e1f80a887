"""Solves the equations of an `ExactPart` by Jacobi steps with DIIS."""

from collections.abc import Iterator
from itertools import islice
from math import inf, sqrt

import numpy as np

from .._arrays import Floats
from ..hamiltonian import SMALLEST_DENOMINATOR
from ._diis import Diis
from ._exact import ExactPart

# More trials than this seldom save an iteration.
SUBSPACE = 8


def jacobi_denominators(exact: ExactPart, energies: Floats) -> Floats:
    return np.maximum(exact.sum_over_members(energies), SMALLEST_DENOMINATOR)


def energy_bound(amplitudes: Floats, residual: float, denominators: Floats) -> float:
    """Of |Λ·Ω|, for a residual of this norm and a Λ of up to twice the size of the amplitudes."""
    return 2 * residual * sqrt(denominators @ amplitudes**2 / denominators.min(initial=inf))


def moderate_solution(
    exact: ExactPart, energies: Floats, tolerance: float, most_iterations: int, largest: float
) -> Floats | None:
    """The amplitudes, unless they are large or do not converge in time."""
    for amplitudes, residual in islice(exact_iterations(exact, energies), most_iterations):
        moderate = abs(amplitudes).max(initial=0.0) < largest
        moderate, converged = exact.agreed((moderate, residual < tolerance))
        if converged or not moderate:
            return amplitudes if moderate else None
    return None


def exact_iterations(
    exact: ExactPart, energies: Floats, start: Floats | None = None, source: Floats | float = 0.0
) -> Iterator[tuple[Floats, float]]:
    """Ever better amplitudes, each with the norm of the residual before it, without end.

    `source` is added to the residual.
    """
    denominators, diis = jacobi_denominators(exact, energies), Diis(SUBSPACE, exact.agreed)
    amplitudes = np.zeros_like(denominators) if start is None else start
    while True:
        residual = exact.residual(amplitudes) + source
        step = -residual / denominators
        trial, amplitudes = amplitudes + step, np.empty_like(step)
        diis.extrapolate(trial, step, amplitudes)
        yield amplitudes, exact.agreed(float(np.linalg.norm(residual)))
