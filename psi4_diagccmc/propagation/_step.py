"""One iteration: sample the residual, send each contribution to its owner, update and round."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Words
from .._team import Team
from ..amplitudes._accumulator import Accumulator
from ..amplitudes._cluster_operator import ClusterOperator
from ..amplitudes._random import spawned
from ..amplitudes._spin_flip import fold
from ..amplitudes._store import Groups, by_owner, by_rank
from ..amplitudes._terms import key_words, new_terms
from ..diagrams._closed import correlation_energy
from ..diagrams._diagram import BATCH
from ..diagrams._exact import ExactPart
from ..diagrams._sampler import Piece, Sampler, Worker
from ..hamiltonian._spin_orbitals import SpinOrbitals
from ..hamiltonian._vertices import pair_energies
from ._update import Denominators, Diagonal, carried_over, survey, update
from ._world import World

# Samples that a worker draws between two exchanges.
_ROUND = 8 * BATCH


class Equations(NamedTuple):
    """Who evaluates which part of the residual."""

    orbitals: SpinOrbitals
    level: int
    sampler: Sampler
    exact: ExactPart | None
    """The CCSD diagrams, if the sampler leaves them out."""
    denominators: Denominators
    folded: bool


class Resolution(NamedTuple):
    """How finely an iteration works. Ranks count from 0."""

    timestep: float
    granularity: Floats
    """Δ by rank."""
    sizes: Floats
    """The size ε of a sample, by the highest rank among its amplitudes and by its target's rank."""


class Propagator:
    """Holds T, and moves it on."""

    cluster: ClusterOperator
    energy: float
    largest_amplitude: float

    def __init__(
        self,
        equations: Equations,
        team: Team,
        world: World,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self._equations, self._team, self._world = equations, team, world
        orbitals = equations.orbitals
        self._words = key_words(len(orbitals.fock))
        self._workers = [
            Worker(thread, team.threads, world.process, world.processes)
            for thread in range(team.threads)
        ]
        self._sums = [Accumulator(self._words) for _ in self._workers]
        first_diagonal = 3 if equations.exact else 1
        self._diagonal = Diagonal(
            orbitals.energies,
            pair_energies(orbitals),
            first_diagonal if equations.sampler.leaves_diagonal else equations.level + 1,
        )
        self.load(new_terms(0, self._words))

    def load(self, terms: Words) -> None:
        """Set T to the sum of the terms that the processes bring."""
        self._accumulate([iter([Piece(terms, 0)])] + [iter([])] * (self._team.threads - 1))

        def stored(sums: Accumulator) -> Groups:
            with sums.drained() as terms:
                return by_rank(terms, self._equations.level)

        self._adopt(self._team.map(stored, self._sums))

    def step(self, resolution: Resolution, stream: Words) -> int:
        """Returns the number of samples that all processes drew."""
        equations, team = self._equations, self._team
        streams = spawned(stream, team.threads)
        exact_part = team.start(self._exact_part)
        equations.sampler.prepare(self.cluster, resolution.sizes, team, stream)
        team.map(self._carry_over, self._workers, repeat(resolution.timestep))
        sources = [*map(equations.sampler.pieces, self._workers, streams)]
        sources[0] = chain(exact_part(), sources[0])
        samples = self._accumulate(sources)
        self._adopt(team.map(partial(self._updated, resolution), self._sums, streams))
        return samples

    def _exact_part(self) -> list[Piece]:
        exact = self._equations.exact
        if exact is None:
            return []
        amplitudes = exact.vector(*self.cluster.singles_and_doubles)
        return [Piece(exact.terms(exact.residual(amplitudes)), 0)]

    def _carry_over(self, worker: Worker, timestep: float) -> None:
        terms, denominators = self.cluster.shards[worker.thread].terms, self._equations.denominators
        for first in range(0, len(terms), BATCH):
            batch = terms[first : first + BATCH]
            self._sums[worker.thread].add(carried_over(batch, denominators, self._diagonal, timestep))

    def _accumulate(self, sources: list[Iterator[Piece]]) -> int:
        """Add up the pieces of all workers at their owners, a bounded round at a time."""
        total, unfinished = 0, True
        while unfinished:
            rounds = self._team.map(self._draw_round, sources)
            pieces = [piece for drawn, _, _ in rounds for piece in drawn]
            self._team.map(_add_all, self._sums, self._world.deliver(pieces, self._team.threads))
            samples, unfinished = self._world.sum(np.sum([r[1:] for r in rounds], axis=0, dtype=float))
            total += int(samples)
        return total

    def _draw_round(self, source: Iterator[Piece]) -> tuple[list[Groups], int, bool]:
        """Terms by owner, the samples drawn for them, and whether there may be more."""
        drawn, samples = [], 0
        for piece in source:
            if self._equations.folded:
                fold(piece.terms)
            drawn.append(by_owner(piece.terms, self._workers[0].everyone))
            samples += piece.samples
            if samples >= _ROUND:
                return drawn, samples, True
        return drawn, samples, False

    def _updated(self, resolution: Resolution, sums: Accumulator, stream: Words) -> Groups:
        _, level, _, _, denominators, folded = self._equations
        timestep, granularity, _ = resolution
        with sums.drained() as terms:
            count = update(terms, denominators, timestep, granularity, folded, stream)
            return by_rank(terms[:count], level)

    def _adopt(self, shards: list[Groups]) -> None:
        level, folded = self._equations.level, self._equations.folded

        def surveyed(shard: Groups) -> list[tuple[int, float, float]]:
            return [survey(shard.group(rank), folded) for rank in range(level + 1)]

        figures = np.array(self._team.map(surveyed, shards))
        states, norms = self._world.sum(figures[:, :, :2].sum(axis=0)).T
        self.largest_amplitude = float(self._world.max(figures[:, :, 2].max(axis=0)).max())
        self.cluster = ClusterOperator(
            shards, folded, states.astype(np.int64), norms, self._world.gather
        )
        self.energy = correlation_energy(self._equations.orbitals, *self.cluster.singles_and_doubles)


def _add_all(sums: Accumulator, pieces: list[Words]) -> None:
    for terms in pieces:
        sums.add(terms)
