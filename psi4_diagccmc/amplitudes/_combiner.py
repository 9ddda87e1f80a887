"""Adds up a worker's contributions to the low ranks, which repeat a lot, before they travel."""

import numpy as np

from .._arrays import Floats, Words
from .._compile import kernel
from ._accumulator import Accumulator
from ._terms import copy_term, rank_at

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

    def rest_of(self, terms: Words) -> Words:
        """Take in the terms of low rank, and return the others. Overwrites `terms`."""
        if not self.highest:
            return terms
        low = np.empty_like(terms)
        count = _split(terms, self.highest, low)
        self._sums.add(low[:count])
        return terms[: len(terms) - count]

    def release(self) -> Words:
        with self._sums.drained() as terms:
            return terms.copy()


@kernel
def _split(terms: Words, highest: int, low: Words) -> int:
    """Copy the terms up to a rank to `low` and count them. The others move to the front."""
    count = 0
    for n in range(len(terms)):
        is_low = rank_at(terms, n) <= highest
        # Writing to both places is faster than a branch that cannot be predicted.
        copy_term(terms, n, low, count)
        copy_term(terms, n, terms, n - count)
        count += is_low
    return count
