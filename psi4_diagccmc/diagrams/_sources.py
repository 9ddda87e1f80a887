"""The diagrams without amplitudes: H_N|0>."""

import numpy as np

from .._arrays import Words
from ..amplitudes._terms import values_of
from ..hamiltonian._index_sets import EMPTY_SET
from ..hamiltonian._vertices import Vertices


class Source:
    """The terms of one rank. Those above the size of a sample are exact, and the rest are drawn."""

    def __init__(self, vertices: Vertices, table: int) -> None:
        first, last = vertices.rows.start[table, EMPTY_SET : EMPTY_SET + 2]
        entries = vertices.rows.entries[first:last]
        entries = entries[np.argsort(abs(entries["weight"]), kind="stable")]
        self._terms = vertices.sets.keys[entries["item"]]
        values_of(self._terms)[:] = entries["weight"]
        self._magnitudes = abs(entries["weight"])
        self._running_sum = np.cumsum(self._magnitudes)

    def terms(self, size: float, offset: float) -> Words:
        """The small terms are drawn systematically, from an offset in [0, 1)."""
        small = int(np.searchsorted(self._magnitudes, size))
        points = np.arange(offset * size, self._running_sum[small - 1] if small else 0.0, size)
        drawn = self._terms[np.searchsorted(self._running_sum, points).clip(max=small - 1)]
        values_of(drawn)[:] = np.copysign(size, values_of(drawn))
        return np.concatenate([drawn, self._terms[small:]])
