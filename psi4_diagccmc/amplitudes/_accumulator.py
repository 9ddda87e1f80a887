"""A hash table that adds up the contributions to each excitation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Words
from .._compile import inlined, kernel
from ._machine import prefetch
from ._store import hash_at
from ._terms import ZERO, copy_term, set_value, value_at

# In place of a value: a NaN that no arithmetic produces.
_EMPTY = np.uint64(2**64 - 1)
_FEWEST_SLOTS = 256
# Filled shares of the table: it grows when it reaches the first, and is sized for the second.
_FULL, _ROOMY = 0.7, 0.4
_LOOK_AHEAD = 16


class Accumulator:
    """Its memory follows the number of excitations that an iteration touches."""

    def __init__(self, words: int, reserve: Callable[[int], None]) -> None:
        """`reserve` hears the size in bytes of each new table first, and may raise."""
        self._words = words
        self._reserve = reserve
        self._count = 0
        self._slots = np.full((_FEWEST_SLOTS, words + 1), _EMPTY)

    def add(self, terms: Words) -> None:
        while len(terms):
            limit = int(_FULL * len(self._slots))
            added, self._count = _insert(terms, self._slots, self._count, limit)
            terms = terms[added:]
            if len(terms):
                self._grow()

    @contextmanager
    def drained(self) -> Iterator[Words]:
        """Lend the sums, one term for each excitation, then empty the table."""
        yield self._slots[: _compact(self._slots)]
        wanted = max(_FEWEST_SLOTS, int(self._count / _ROOMY))
        self._count = 0
        if len(self._slots) > 2 * wanted:
            self._slots = self._empty_table(wanted)
        else:
            self._slots.fill(_EMPTY)

    def clear(self) -> None:
        self._count = 0
        self._slots.fill(_EMPTY)

    def _grow(self) -> None:
        slots = int(self._count / _ROOMY)
        larger = self._empty_table(slots)
        terms = self._slots[: _compact(self._slots)]
        self._slots = larger
        _insert(terms, self._slots, 0, slots)

    def _empty_table(self, slots: int) -> Words:
        self._reserve(slots * 8 * (self._words + 1))
        return np.full((slots, self._words + 1), _EMPTY)


@inlined
def _home(terms: Words, n: int, slots: int) -> int:
    return int(np.int64(((hash_at(terms, n) >> np.uint64(32)) * np.uint64(slots)) >> np.uint64(32)))


@kernel
def _insert(terms: Words, slots: Words, count: int, limit: int) -> tuple[int, int]:
    """Add terms by linear probing until `limit` slots are filled. Returns (added, filled)."""
    words = terms.shape[1] - 1
    for n in range(len(terms)):
        if count >= limit:
            return n, count
        ahead = min(n + _LOOK_AHEAD, len(terms) - 1)
        prefetch(slots, _home(terms, ahead, len(slots)) * (words + 1))
        slot = _home(terms, n, len(slots))
        while True:
            empty = slots[slot, words] == _EMPTY
            difference = ZERO
            for word in range(words):
                difference |= slots[slot, word] ^ terms[n, word]
            # One branch for "new" and "found": which of the two it is cannot be predicted.
            if difference * np.uint64(not empty) == ZERO:
                break
            slot = slot + 1 if slot + 1 < len(slots) else 0
        for word in range(words):
            slots[slot, word] = terms[n, word]
        slots[slot, words] *= np.uint64(not empty)
        set_value(slots, slot, value_at(slots, slot) + value_at(terms, n))
        count += empty
    return len(terms), count


@kernel
def _compact(slots: Words) -> int:
    count = 0
    for slot in range(len(slots)):
        filled = slots[slot, slots.shape[1] - 1] != _EMPTY
        copy_term(slots, slot, slots, count)
        count += filled
    return count
