"""What the energies of the first generations say of those that are cut off.

The last ones drown in their noise, and any one may be small by chance. So they are taken to lie
under a geometric envelope, which falls no faster than those of ordinary molecules do. It covers
their parts in the triples too: in TiO those are ten times the energies, and fall far more slowly.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from ._hardness import Hardness

# A bias of this share of the error adds under 3% to the mean squared miss.
BIAS_PER_ERROR = 1 / 6
# The least ratio of generation 1 to 0 in the envelope, and the greatest from there on.
_FIRST_RATIO, _GREATEST_RATIO = 0.12, 0.8
# The least from there on, for two couplings: water falls by under 0.3, and C2 by about 0.5.
_COUPLINGS, _LEAST_RATIOS = (0.07, 0.16), (0.35, 0.5)
# The chance that noise alone lifts a generation above the envelope. Each generation too many may
# double the time. Generation 1 always counts, so it needs only a share of that distance.
_FALSE_ALARMS, _SHARE_FOR_THE_FIRST = 1e-3, 0.4
# A part stands for its generation if it is larger than that by so many of its errors.
_CLEAR = 2.0
# The lower ranks give this share of an energy back to the top rank, and Λ differs from T by about
# as much: the first number, and the second times the square of the largest amplitude. The shares
# that were measured are 0.06 for water, and 0.3 for C2.
_COUPLING = 0.07, 1.5
# A mode with the eigenvalue μ gives back up to this over μ. Below the second, that is too much:
# in a chain of four hydrogens it is 0.04 at μ = 0.14, 0.17 at 0.06, and 0.83 at 0.02.
_COUPLING_OF_A_MODE, _TOO_SOFT = 0.03, 0.15
_FEWEST, _MOST = 2, 200

# Why a top rank has to be kept instead.
TOO_LARGE = "The amplitudes are too large for a series"
DIVERGING = "The generations of the top rank do not converge"


def obstacle_to_rebuilding(hardness: Hardness) -> str | None:
    if hardness.softest >= _TOO_SOFT:
        return None
    return f"The lower ranks would answer too strongly to a rebuilt one ({hardness})"


def coupling_for(largest_amplitude: float, softest: float) -> float:
    of_amplitudes = _COUPLING[0] + _COUPLING[1] * largest_amplitude**2
    return max(of_amplitudes, _COUPLING_OF_A_MODE / max(softest, _TOO_SOFT))


class Series(NamedTuple):
    size: float
    """About the energy of the top rank."""
    heights: Floats
    """From generation 1: what the envelope must reach."""
    ratio: float | None
    """None if the generations fall too slowly, or not at all."""
    coupling: float
    """The share of its energy that a term may lose by not going into the lower ranks."""

    @classmethod
    def of(cls, draws: Floats, coupling: float, of_triples: Floats | None = None) -> "Series":
        """From the energy of each generation in each of some draws, and its part in the triples."""
        energies, errors = _means_and_errors(draws)
        if of_triples is not None and len(of_triples) == len(draws):
            parts, own = _means_and_errors(of_triples)
            larger = abs(parts) - _CLEAR * own > abs(energies)
            energies, errors = np.where(larger, parts, energies), np.where(larger, own, errors)
        sizes, errors = abs(energies[1:]), errors[1:]
        doubts = errors * special.stdtrit(len(draws) - 1, 1 - _FALSE_ALARMS / 2)
        doubts[0] *= _SHARE_FOR_THE_FIRST
        at_least, at_most = np.maximum(sizes - doubts, 0), sizes + errors
        floor = _FIRST_RATIO * abs(energies[0])
        at_least[0], at_most[0] = max(at_least[0], floor), max(at_most[0], floor)

        def covers(ratio: float) -> bool:
            later = range(1, len(sizes))
            return all(at_least[k] <= _envelope(at_most[:k], ratio, k + 1) for k in later)

        size = max(abs(energies[0]), float(at_least.max()))
        ratios = np.linspace(np.interp(coupling, _COUPLINGS, _LEAST_RATIOS), _GREATEST_RATIO, 10)
        return cls(size, at_least, next(filter(covers, ratios.tolist()), None), coupling)

    def cut_off(self, last: int, last_kept: int) -> float:
        """How far the energy may miss, with generations that end at these two."""
        lost = self.coupling * (self.beyond(last_kept) - self.beyond(last))
        return float(np.hypot(self.beyond(last), lost)) if self.ratio else inf

    def depth(self, allowed: float) -> tuple[int, int]:
        """The fewest generations, and the fewest kept, that miss by no more than is allowed."""
        last = next((k for k in range(_FEWEST, _MOST) if self.beyond(k) <= allowed), _MOST)
        return last, next((k for k in range(last) if self.cut_off(last, k) <= allowed), last)

    def beyond(self, last: int) -> float:
        """The energy of all generations after this one."""
        ratio = self.ratio or _GREATEST_RATIO
        return _envelope(self.heights, ratio, last + 1) / (1 - ratio)


def _means_and_errors(draws: Floats) -> tuple[Floats, Floats]:
    return draws.mean(axis=0), draws.std(axis=0, ddof=1) / len(draws) ** 0.5


def _envelope(heights: Floats, ratio: float, generation: int) -> float:
    return float((heights * ratio ** (generation - 1.0 - np.arange(len(heights)))).max())
