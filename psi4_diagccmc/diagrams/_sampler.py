"""What the step asks of a sampler."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from .._arrays import Floats, Words
from .._team import Team
from ..amplitudes._cluster_operator import ClusterOperator


class Worker(NamedTuple):
    """One thread of one process. It owns the shard of T that has its thread number."""

    thread: int
    threads: int
    process: int = 0
    processes: int = 1

    @property
    def number(self) -> int:
        return self.process * self.threads + self.thread

    @property
    def everyone(self) -> int:
        return self.processes * self.threads


class Piece(NamedTuple):
    """Contributions to the residual, which the caller may overwrite."""

    terms: Words
    samples: int
    """The diagrams that were drawn for them, those that gave zero included."""


class Sampler(Protocol):
    """The pieces of all workers add up to the residual on average, less two exact parts.

    Those are the terms that map an amplitude onto itself and, if semistochastic, the CCSD diagrams.
    """

    def prepare(self, cluster: ClusterOperator, sizes: Floats, team: Team, stream: Words) -> None:
        """Begin an iteration; all processes call this together.

        sizes[r] is ε: what one sample adds to the residual of rank r.
        """

    def pieces(self, worker: Worker, stream: Words) -> Iterator[Piece]:
        """One worker's share of the iteration, in pieces of bounded size."""
