"""T as one process holds it: a store for each of its threads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Integers, Words
from ._spin_flip import unfolded
from ._store import Groups


@dataclass(frozen=True, eq=False)
class ClusterOperator:
    """The figures by rank start at rank 0, and cover all processes."""

    shards: list[Groups]
    folded: bool
    """Whether a term stands for a pair that is related by spin flip."""
    states: Integers
    """Nonzero spin-orbital amplitudes."""
    norms: Floats
    """Σ|t|."""
    gather: Callable[[Words], Words]
    """Joins the terms of all processes. All must call it together."""

    @property
    def level(self) -> int:
        return len(self.states) - 1

    def spin_orbital_terms(self, stored: Words) -> Words:
        return unfolded(stored) if self.folded else stored

    def stored_here(self, rank: int) -> Words:
        return np.concatenate([shard.group(rank) for shard in self.shards])

    def whole_rank(self, rank: int) -> Words:
        """Every spin-orbital amplitude of a rank, from all processes."""
        if rank > self.level:
            return self.shards[0].terms[:0]
        return self.spin_orbital_terms(self.gather(self.stored_here(rank)))

    @cached_property
    def singles_and_doubles(self) -> tuple[Words, Words]:
        return self.whole_rank(1), self.whole_rank(2)
