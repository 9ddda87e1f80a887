"""The processes that share a calculation. Every method is collective: all must call it together."""

from typing import TypeVar

from .._arrays import Floats, Words
from ..amplitudes._store import Groups

_Anything = TypeVar("_Anything")


class World:
    """One process on its own, for which every exchange is trivial."""

    process = 0
    processes = 1

    def from_first(self, value: _Anything) -> _Anything:
        return value

    def sum(self, numbers: Floats) -> Floats:
        return numbers

    def max(self, numbers: Floats) -> Floats:
        return numbers

    def gather(self, terms: Words) -> Words:
        return terms

    def deliver(self, pieces: list[Groups], threads: int) -> list[list[Words]]:
        """Send terms that are grouped by owner. Returns what each thread here receives."""
        return [[piece.group(thread) for piece in pieces] for thread in range(threads)]
