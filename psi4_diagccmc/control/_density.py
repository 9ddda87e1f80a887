"""What a series of sampled densities says."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..analysis import FEWEST_POINTS, drifts, mean_and_error, production_start
from ..density import Observables
from ._stage import fewest_points

# The elements of the density whose own series are analysed: those that vary most.
_ANALYSED = 4
# A series that varies less than this holds the rounding errors of what symmetry forbids.
_CONSTANT = 1e-10


class DensityEstimate(NamedTuple):
    density: Floats
    """(2, n, n), less that of the reference."""
    errors: Floats
    observable_errors: Floats
    points: int = 1
    """In the average."""


def estimate_density(
    densities: list[Floats], observables: Observables, expected_time: float
) -> DensityEstimate | None:
    """None until the series has settled, and is long enough for its errors to be trusted.

    Each is packed as `LambdaRecord.add` does it.
    """
    if len(densities) < FEWEST_POINTS:
        return None
    orbitals, series = observables.operators.shape[-1], np.array(densities)
    p, q = np.triu_indices(orbitals)
    weights = observables.operators[:, :, p, q] * np.where(p == q, 1, 2)
    observed = weights.reshape(-1, series.shape[1]) @ series.T
    liveliest = series.T[np.argsort(-series[len(series) // 2 :].var(axis=0))[:_ANALYSED]]
    # Where symmetry leaves no dipole, there is still a density to settle.
    watched = _varying(observed[: observables.targeted]) or _varying(liveliest[:1])

    start = 0
    for each in watched:
        if (own := production_start(each)) is None:
            return None
        start = max(start, own)
    points = len(series) - start
    for each in watched:
        _, _, time, reliable = mean_and_error(each[start:], expected_time)
        if (
            not reliable
            or points < fewest_points(start, time, expected_time)
            or drifts(each[start:])
        ):
            return None

    # The other elements take the longest correlation among those that are analysed.
    ratios = [mean_and_error(each).error / each.std() for each in _varying(liveliest[:, start:])]
    packed = series[start:].mean(axis=0), max(ratios, default=0.0) * series[start:].std(axis=0)
    matrices = np.zeros((2, 2, orbitals, orbitals))
    matrices[:, :, p, q] = matrices[:, :, q, p] = np.reshape(packed, (2, 2, -1))
    errors = [mean_and_error(each[start:]).error for each in observed]
    return DensityEstimate(matrices[0], matrices[1], np.array(errors), points)


def _varying(series: Floats) -> list[Floats]:
    return [each for each in series if np.ptp(each) > _CONSTANT]
