"""Adds up a worker's contributions to the low ranks, which repeat a lot, before they travel."""

import numpy as np

from .._arrays import Floats, Words
from ._accumulator import Accumulator
from ._store import Groups, by_owner, by_owner_above

# Combining costs one more insertion for each term. It pays from this many terms for each state.
_REPEATS = 6.0


def highest_to_combine(terms: Floats, states: Floats) -> int:
    """Given by rank, from 0: the terms that a worker draws between exchanges, and the states."""
    pays = terms[1:].cumsum() > _REPEATS * states[1:].cumsum()
    return int(np.flatnonzero(pays).max(initial=-1)) + 1


class Combiner:
    def __init__(self, words: int) -> None:
        self.highest = 0
        """The ranks up to this one are combined."""
        self._sums = Accumulator(words, reserve=lambda _: None)

    @property
    def held(self) -> int:
        return len(self._sums)

    def rest_by_owner(self, terms: Words, workers: int) -> Groups:
        """Take in the terms of low rank, and group the others."""
        if not self.highest:
            return by_owner(terms, workers)
        groups = by_owner_above(terms, workers, self.highest)
        self._sums.add(groups.group(workers))
        return Groups(groups.terms, groups.start[:-1])

    def release(self) -> Words:
        with self._sums.drained() as terms:
            return terms.copy()
