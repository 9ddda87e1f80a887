"""Notices a divergence early, since the samples grow with the fourth power of the amplitudes."""

from collections import deque
from itertools import pairwise

import numpy as np

from ._step import Propagator

# No physical solution has such an amplitude, and no sound step changes one by this much.
_LARGEST_AMPLITUDE, _LARGEST_CHANGE = 8.0, 1.0
# Even the first steps from T = 0 at most double the Σ|t| of singles and doubles.
_LARGEST_GROWTH = 2.5
# So many swings of the energy, each this much wider than the last, up to this share of the energy.
_SWINGS, _WIDENING, _WIDE = 5, 1.25, 0.2


class RunawayError(Exception):
    """The amplitudes are diverging."""


class RunawayWatch:
    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        self._energies = deque([propagator.energy], maxlen=_SWINGS + 1)
        self._sizes = self._present_sizes()

    def check(self) -> None:
        """Call after each step, on all processes."""
        (norm_before, largest_before), self._sizes = self._sizes, self._present_sizes()
        norm, largest = self._sizes
        self._energies.append(self._propagator.energy)
        bounded = largest < min(_LARGEST_AMPLITUDE, largest_before + _LARGEST_CHANGE)
        soaring = norm_before > 0.1 and norm > max(_LARGEST_GROWTH * norm_before, 2.0)
        finite = np.isfinite(self._propagator.cluster.norms).all()
        if self._propagator.world.from_first(soaring or self._swings() or not (bounded and finite)):
            raise RunawayError

    def _present_sizes(self) -> tuple[float, float]:
        return float(self._propagator.cluster.norms[:3].sum()), self._propagator.largest_amplitude

    def _swings(self) -> bool:
        steps = np.diff(self._energies)
        return (
            len(steps) == _SWINGS
            and abs(steps[-1]) > max(_WIDE * abs(self._energies[0]), 1e-3)
            and all(-before * after > _WIDENING * before**2 for before, after in pairwise(steps))
        )
