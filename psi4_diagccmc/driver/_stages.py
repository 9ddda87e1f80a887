"""What follows the amplitudes, and what that asks of them."""

import dataclasses
from math import sqrt

from .._arrays import Floats
from ..api import Settings
from ..hamiltonian import Integrals, second_order
from ._calculation import Calculation

# Of a time budget, for the amplitudes beneath a density: an iteration of Λ takes two or three of T.
_TIME_BENEATH_DENSITY = 0.3
# Of the density's target, for what is left unconverged in an exact T. Λ has the rest.
_SHARE_OF_AMPLITUDES = 0.5


def wants_correction(integrals: Integrals, level: int, settings: Settings) -> bool:
    return settings.correction != "NONE" and level < integrals.highest_rank


def wants_full_sum(settings: Settings) -> bool:
    return settings.exact_level > settings.level


def wants_lambda(settings: Settings) -> bool:
    return settings.density or settings.correction == "LAMBDA"


def beneath_density(
    integrals: Integrals, level: int, calculation: Calculation, exact_rank: int
) -> Calculation:
    """What is asked of the amplitudes."""
    settings, observables = calculation.settings, calculation.observables
    if exact_rank == level == 3 and settings.density_error:
        per_bound = observables.worst(*responses(integrals, calculation))
        per_bound /= size_of_amplitudes(second_order(integrals).energy)
        needed = _SHARE_OF_AMPLITUDES * settings.density_error / max(per_bound, 1.0)
        target = calculation.team.world.from_first(min(settings.target_error, needed))
        settings = dataclasses.replace(settings, target_error=target)
    return calculation._replace(settings=settings, share_of_time=_TIME_BENEATH_DENSITY)


def responses(integrals: Integrals, calculation: Calculation) -> tuple[float, Floats]:
    """As `Observables` has them. A soft mode magnifies a residual in T, and again in Λ."""
    of_element, of_observables = calculation.observables.responses(integrals)
    factor = calculation.hardness().magnification ** 2
    return factor * of_element, factor * of_observables


def size_of_amplitudes(energy: float) -> float:
    """|T|, by which an exact solver's bound exceeds the norm of its residual."""
    return min(1.0, sqrt(abs(energy))) or 1.0
