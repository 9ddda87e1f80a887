"""Shares the target and the budget between the amplitudes and their correction."""

import dataclasses
from math import sqrt

import numpy as np
from numpy.typing import DTypeLike

from ..api import Settings
from ..control import FEWEST_ATTEMPTS
from ..corrections import CorrectionCosts, Definition
from ..dense import precision_for
from ..hamiltonian import Integrals
from ._calculation import Calculation
from ._split import exact_cost
from ._stages import wants_correction

# Exact triples gain a factor of e in about this many iterations.
_ITERATIONS_PER_E = 0.8
# Their bound is far above their miss. At most this share of the target, it leaves the error bar
# within 9% of the noise.
_LEAST_SHARE, _LARGEST_SHARE = 0.02, 0.4
# No tighter than this without need, since that takes double precision.
_SINGLE_PRECISION = 1e-6
# Sampled amplitudes are the dearer stage, and their replicas seldom need a long run.
_SAMPLED_SHARE = 0.9
# Of a time budget, for exact amplitudes, which seldom use it up, and for sampled ones.
_EXACT_TIME, _SAMPLED_TIME = 0.7, 0.35
# Exact amplitudes with their Λ take this many times as long as without.
_WITH_LAMBDA = 2.5
# If the amplitudes miss their share, the correction still aims no lower than this share.
_LEAST_GOAL = 0.3


def definition_of(integrals: Integrals, level: int, settings: Settings) -> Definition:
    return Definition.of(integrals, level + 1, with_lambda=settings.correction == "LAMBDA")


def beneath_correction(
    integrals: Integrals, level: int, calculation: Calculation, exact_rank: int
) -> Calculation:
    """What is asked of the amplitudes."""
    settings = calculation.settings
    if not wants_correction(integrals, level, settings):
        return calculation
    costs = CorrectionCosts(integrals, definition_of(integrals, level, settings))
    target = settings.target_error
    if exact_rank < level:
        settings = dataclasses.replace(settings, target_error=_SAMPLED_SHARE * target)
        return calculation._replace(settings=settings, share_of_time=_SAMPLED_TIME)

    own = _SINGLE_PRECISION
    if target:
        # The time is a ln(1/s) + b/(1 - s²) for a share s, and least near s² = a/2b.
        iterating = _ITERATIONS_PER_E * exact_cost(integrals, level, level, settings).work
        sampling = work_of_sampling(costs, target)
        share = np.clip(sqrt(iterating / (2 * sampling)), _LEAST_SHARE, _LARGEST_SHARE)
        own = max(float(share) * target, min(_SINGLE_PRECISION, _LARGEST_SHARE * target))
    settings = dataclasses.replace(settings, target_error=own)
    time = _EXACT_TIME / (_WITH_LAMBDA if settings.correction == "LAMBDA" else 1)
    return calculation._replace(settings=settings, share_of_time=time)


def bytes_of_correction(integrals: Integrals, level: int, settings: Settings) -> int:
    """Beside the amplitudes."""
    if not wants_correction(integrals, level, settings):
        return 0
    costs = CorrectionCosts(integrals, definition_of(integrals, level, settings))
    return costs.nbytes(np.dtype(precision(settings)).itemsize)


def precision(settings: Settings) -> DTypeLike:
    """Of the correction's arithmetic."""
    return precision_for(_LARGEST_SHARE * settings.target_error or _SINGLE_PRECISION)


def work_of_sampling(costs: CorrectionCosts, target: float) -> float:
    attempts = (costs.spread / target) ** 2 if target else np.inf
    return max(attempts, FEWEST_ATTEMPTS) * costs.work_per_attempt


def goal_of_correction(target: float, other_error: float) -> float:
    """What the error of the amplitudes leaves of the target."""
    return sqrt(max(target**2 - other_error**2, 0.0)) or _LEAST_GOAL * target
