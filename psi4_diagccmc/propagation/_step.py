"""One iteration: sample the residual, send each contribution to its owner, update and round."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Words
from .._errors import InputError
from .._team import Team
from ..amplitudes._accumulator import Accumulator
from ..amplitudes._cluster_operator import ClusterOperator
from ..amplitudes._combiner import Combiner, highest_to_combine
from ..amplitudes._random import spawned
from ..amplitudes._spin_flip import fold
from ..amplitudes._store import Groups, by_owner, by_rank, count_by_rank
from ..amplitudes._terms import key_words, new_terms
from ..diagrams._closed import correlation_energy
from ..diagrams._diagram import BATCH
from ..diagrams._sampler import Piece, Worker
from ..hamiltonian._vertices import pair_energies
from ._equations import Equations
from ._memory import MemoryBudget, OutOfRoomError
from ._tuning import Resolution
from ._update import Diagonal, carried_over, survey, update, weighted
from ._world import World

# Terms that a worker collects between two exchanges. Those that it combines count as one.
_SHORTEST_ROUND = 8 * BATCH
# A round also ends at this many samples for each of those terms, so that a stop is noticed soon.
_MOST_SAMPLES_PER_TERM = 4
# Every so many terms of a piece are looked at to tell which ranks the samples go to.
_TALLY_STRIDE = 37
# Bytes that go with each byte of a table of sums: itself, and the old, weighted and new stores.
_MEMORY_PER_TABLE = 2.0


class StoppedError(Exception):
    """A step was given up on request. T is as it was before."""


class Tally(NamedTuple):
    """The samples of one step, over all processes."""

    samples: int
    by_rank: Floats
    """About how many of them reached each rank."""
    largest_amplitude: float = 0.0
    """Of the singles and doubles after the step. Those of higher rank may be coarsely rounded."""


class _Round(NamedTuple):
    pieces: list[Groups]
    """Terms, grouped by owner."""
    figures: Floats
    """Whether there may be more, the number of samples, and their tally by rank."""


class Propagator:
    """Holds T, and moves it on."""

    cluster: ClusterOperator
    energy: float

    def __init__(
        self, equations: Equations, team: Team, world: World, memory: MemoryBudget
    ) -> None:
        self.equations, self.world, self._team = equations, world, team
        orbitals = equations.orbitals
        words = key_words(len(orbitals.fock))
        self._workers = [
            Worker(thread, team.threads, world.process, world.processes)
            for thread in range(team.threads)
        ]

        def reserve(worker: Worker, size: int) -> None:
            memory.resize(worker, int(_MEMORY_PER_TABLE * size))

        # Workers wait for each other after a round, so a few of them do better with long ones.
        alone = self._workers[0].everyone == 1
        self._round = _SHORTEST_ROUND * (2 if not alone and team.threads <= 2 else 1)
        # Under MPI, a round is also held in the combiner and in the two message buffers.
        rounds = team.threads * (2 if world.processes == 1 else 4)
        memory.require("the samples in flight", rounds * self._round * 8 * (words + 1))
        self._combiners = [Combiner(words) for _ in self._workers]
        self._sums = [Accumulator(words, partial(reserve, worker)) for worker in self._workers]
        self._diagonal = Diagonal(
            orbitals.energies, pair_energies(orbitals), equations.exact_rank + 1
        )
        self.load(new_terms(0, words))

    @property
    def largest_amplitude(self) -> float:
        return float(self._largest_by_rank.max())

    def load(self, terms: Words) -> None:
        """Set T to the sum of the spin-orbital or folded terms that the processes bring."""
        self.load_pieces([terms])

    def load_pieces(self, pieces: Iterable[Words]) -> None:
        """The same, holding only a round of them at a time."""
        brought = (Piece(terms, len(terms)) for terms in pieces)
        nothing: list[Iterator[Piece]] = [iter([]) for _ in self._workers[1:]]
        try:
            self._accumulate([brought, *nothing], lambda: False)
        except OutOfRoomError as shortage:
            raise InputError(f"To hold the first amplitudes, {shortage}.") from None

        def stored(sums: Accumulator) -> Groups:
            with sums.drained() as terms:
                return by_rank(terms, self.equations.level)

        self._adopt(self._team.map(stored, self._sums))

    def add(self, terms: Words) -> None:
        """Add to T the spin-orbital terms that the processes bring."""
        self.load_pieces([terms, *(shard.terms.copy() for shard in self.cluster.shards)])

    def step(self, resolution: Resolution, stream: Words, must_stop: Callable[[], bool]) -> Tally:
        """Raises StoppedError or OutOfRoomError on all processes together, and then keeps T."""
        sampler, team = self.equations.sampler, self._team
        assert sampler
        streams = spawned(stream, team.threads)
        exact_part = team.start(self._exact_part)
        shards = team.map(partial(self._carry_over, resolution.timestep), self._workers)
        sampler.prepare(self._surveyed(shards)[0], resolution.sizes, team, stream)
        sources = [*map(sampler.pieces, self._workers, streams)]
        sources[0] = chain(exact_part(), sources[0])
        tally = self._accumulate(sources, must_stop)
        self._adopt(team.map(partial(self._updated, resolution), self._sums, streams))
        if self.world.processes > 1:
            self._plan_combining(tally)
        return tally._replace(largest_amplitude=float(self._largest_by_rank[:3].max()))

    def _plan_combining(self, tally: Tally) -> None:
        rounds = max(self._workers[0].everyone, tally.samples / self._round)
        stored = self.cluster.states / (1 + self.cluster.folded)
        for combiner in self._combiners:
            combiner.highest = highest_to_combine(tally.by_rank / rounds, stored)

    def _exact_part(self) -> list[Piece]:
        exact = self.equations.exact
        if exact is None:
            return []
        residual = exact.residual(exact.vector(*self.cluster.singles_and_doubles))
        return [Piece(weighted(exact.terms(residual), self.equations.importance), 0)]

    def _carry_over(self, timestep: float, worker: Worker) -> Groups:
        """The old amplitudes are at their owner already. Returns them, weighted."""
        shard, denominators = self.cluster.shards[worker.thread], self.equations.denominators
        terms = weighted(shard.terms, self.equations.importance)
        for first in range(0, len(terms), BATCH):
            batch = terms[first : first + BATCH]
            self._sums[worker.thread].add(
                carried_over(batch, denominators, self._diagonal, timestep)
            )
        return Groups(terms, shard.start)

    def _accumulate(
        self, sources: Sequence[Iterator[Piece]], must_stop: Callable[[], bool]
    ) -> Tally:
        """Add up the pieces of all workers at their owners, a bounded round at a time."""
        totals = np.zeros(self.equations.level + 2)
        unfinished = True
        while unfinished:
            rounds = self._team.map(self._draw_round, sources, self._combiners)
            pieces = [piece for drawn in rounds for piece in drawn.pieces]
            delivered = self.world.deliver(pieces, self._team.threads)
            shortage = next(filter(None, self._team.map(_add_all, self._sums, delivered)), None)
            figures = sum(drawn.figures for drawn in rounds)
            short, stop, unfinished, *counts = self.world.sum(
                np.r_[shortage is not None, must_stop(), figures]
            )
            if short or stop:
                for sums, combiner in zip(self._sums, self._combiners, strict=True):
                    sums.clear()
                    combiner.release()
                raise (shortage or OutOfRoomError("on another rank")) if short else StoppedError
            totals += counts
        return Tally(int(totals[0]), totals[1:])

    def _draw_round(self, source: Iterator[Piece], combiner: Combiner) -> _Round:
        level, everyone = self.equations.level, self._workers[0].everyone
        pieces, tally = [], np.zeros(level + 1)
        samples, collected, unfinished = 0, 0, False
        for terms, drawn in source:
            if self.equations.folded:
                fold(terms)
            if drawn:
                tally += _TALLY_STRIDE * count_by_rank(terms[::_TALLY_STRIDE].copy(), level)
            pieces.append(combiner.rest_by_owner(terms, everyone))
            samples, collected = samples + drawn, collected + len(pieces[-1].terms)
            unfinished = (
                collected + combiner.held >= self._round
                or samples >= _MOST_SAMPLES_PER_TERM * self._round
            )
            if unfinished:
                break
        if combiner.held > unfinished * self._round / 4:
            pieces.append(by_owner(combiner.release(), everyone))
        return _Round(pieces, np.r_[unfinished, samples, tally])

    def _updated(self, resolution: Resolution, sums: Accumulator, stream: Words) -> Groups:
        equations, (timestep, granularity, _) = self.equations, resolution
        scales = equations.denominators, equations.importance
        with sums.drained() as terms:
            count = update(terms, *scales, timestep, granularity, equations.folded, stream)
            return by_rank(terms[:count], equations.level)

    def _adopt(self, shards: list[Groups]) -> None:
        self.cluster, largest = self._surveyed(shards)
        self._largest_by_rank = self.world.max(largest)
        self.energy = correlation_energy(self.equations.orbitals, *self.cluster.singles_and_doubles)

    def _surveyed(self, shards: list[Groups]) -> tuple[ClusterOperator, Floats]:
        """With this process's largest amplitude of each rank."""
        level, folded = self.equations.level, self.equations.folded

        def surveyed(shard: Groups) -> list[tuple[int, float, float]]:
            return [survey(shard.group(rank), folded) for rank in range(level + 1)]

        figures = np.array(self._team.map(surveyed, shards))
        states, norms = self.world.sum(figures[:, :, :2].sum(axis=0)).T
        cluster = ClusterOperator(shards, folded, states.astype(np.int64), norms, self.world.gather)
        return cluster, figures[:, :, 2].max(axis=0)


def _add_all(sums: Accumulator, pieces: list[Words]) -> OutOfRoomError | None:
    """A shortage is returned, not raised, so that all processes hear of it before they stop."""
    try:
        for terms in pieces:
            sums.add(terms)
    except OutOfRoomError as shortage:
        return shortage
    return None
