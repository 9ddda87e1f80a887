"""Independent draws of the top rank above exact amplitudes, added up in their dense layouts."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Reals, Words
from ..amplitudes import encode, rounded, unfolded
from ..corrections import Correction, CorrectionCosts, Definition, Source
from ..dense import Collector, DenseAmplitudes, drawn_triples
from ..diagrams.vertex import TopRankDiagrams
from ..hamiltonian import Integrals, Vertices, semicanonical_rotations, spin_orbitals, typical_gap
from ..propagation import Resolution, weighted
from ..runtime import StoppedError, Team, Worker
from ._generations import Generations

# The jump of each rank over that of the top one: the energy feels the singles and doubles most.
_JUMPS = {3: (0.0, 0.1, 0.1, 1.0), 4: (0.0, 0.015, 0.015, 0.5, 1.0)}
# Noise in T3 makes a larger source, whatever it does to the energy. So the triples that are kept
# get a finer jump, unless a batch has so many samples for each number in T3. Generation 0 has few
# of them, and may have this share of the usual jump.
_SAMPLES_PER_TRIPLE, _FINEST_FOR_TRIPLES = 20, 1 / 8
# Rounding a generation to this many jumps drops most of its terms, and adds little noise.
_GRANULARITY_PER_JUMP = 1.5
# Multiply-adds of BLAS that go into the pulls, for each sample of a batch: a sixth of its time.
_PULLING_PER_SAMPLE, _FEWEST_ATTEMPTS = 200, 128
# A batch draws one triple as a partner for this many of its samples.
_SAMPLES_PER_PARTNER = 200


class Recipe(NamedTuple):
    """What makes the batches of one stage alike."""

    jump: float
    samples: float
    """About those of one batch."""
    last: int
    """The last generation."""
    last_kept: int
    """The last whose triples go into the sums. The others count only through Σ λ Ω."""


class Figures(NamedTuple):
    """Of each batch."""

    energies: Floats
    """(batches, generations + 1): Σ λ Ω of each generation, and last the part that is not kept."""
    samples: Floats
    states: Floats


class Batches:
    """All processes call its methods together."""

    def __init__(
        self,
        integrals: Integrals,
        vertices: Vertices,
        importance: Floats,
        collectors: Sequence[Collector],
        level: int,
        team: Team,
    ) -> None:
        """Each thread has a collector."""
        self._integrals, self._importance, self._team = integrals, importance, team
        self._collectors, self._level = collectors, level
        orbitals, folded = spin_orbitals(integrals), integrals.closed_shell
        # The draws of the pull are blind to distance, and triples have few diagrams to cancel.
        self._pulls = level > 3 or semicanonical_rotations(integrals) is None
        self._generations = [
            Generations(TopRankDiagrams(vertices, level, self._pulls), orbitals, folded)
            for _ in collectors
        ]
        ranks = np.arange(level + 1)
        self._epsilon = (1 + folded) * typical_gap(orbitals) * ranks * _JUMPS[level]
        self._pull: Correction | None = None

    def take(
        self,
        singles_and_doubles: tuple[Words, Words],
        dense: DenseAmplitudes | None,
        granularity: float,
        stream: Words,
    ) -> None:
        """Set the lower ranks. Above level 3, they are also `dense`.

        As partners, singles and doubles are rounded, which drops most of those between distant
        orbitals. All batches share that noise, so the granularity must be far below their error.
        """
        self._dense, self._low = dense, singles_and_doubles
        low = [
            rounded(weighted(terms, self._importance), granularity, stream) for terms in self._low
        ]
        self._team.map(lambda each: each.diagrams.set_lower(low, low[1]), self._generations)
        if self._pulls:
            if not self._pull:
                definition = Definition.of(self._integrals, self._level, with_lambda=True)
                precision = dense.t3.dtype if dense else float
                self._pull = Correction(self._integrals, definition, precision, self._low)
                self._costs = CorrectionCosts(self._integrals, definition)
            self._source: Source = self._pull.source(
                self._low, dense.packed_triples if dense else None
            )

    def weigh_by(
        self, singles_and_doubles: tuple[Words, Words], dense: DenseAmplitudes | None
    ) -> None:
        """Set the λ by which a term of the residuals counts in the energy."""
        self._multipliers = self._collectors[0].laid_out(singles_and_doubles, dense)

    def resolution(self, jump: float) -> Resolution:
        granularity = _GRANULARITY_PER_JUMP * jump * (np.arange(self._level + 1) == self._level)
        return Resolution(1.0, granularity, jump * self._epsilon)

    def draw(
        self, recipe: Recipe, streams: Sequence[Words], must_stop: Callable[[], bool]
    ) -> tuple[Figures, tuple[Floats, Reals]]:
        """A batch for each stream but the last, and their sums, which the next call overwrites.

        Raises StoppedError on all processes together.
        """
        team, count = self._team, len(streams) - 1
        figures = np.zeros((count, recipe.last + 4))
        pools: Sequence[Words | None] = [None] * count
        if self._dense:
            wanted = int(np.clip(recipe.samples / _SAMPLES_PER_PARTNER, 100, 8000))
            pools = drawn_triples(self._dense, self._importance, wanted, count, streams[-1])

        def work(worker: Worker) -> bool:
            self._collectors[worker.thread].clear()
            try:
                for n in range(worker.number, count, worker.everyone):
                    self._batch(worker.thread, recipe, pools[n], streams[n], must_stop, figures[n])
            except StoppedError:
                return True
            return False

        if any(team.world.from_all(any(team.map(work, team.workers)))):
            raise StoppedError
        sums = self._collectors[0].sums
        for total, *others in zip(*(each.sums for each in self._collectors), strict=True):
            for other in others:
                total += other
            team.world.sum_in_place(total)
        figures = team.world.sum(figures)
        return Figures(figures[:, :-2], *figures[:, -2:].T), sums

    def top_rank(self) -> Words:
        """The spin-orbital amplitudes of the last batch of the first worker."""
        terms = self._generations[0].summed()[: 0 if self._team.world.process else None]
        terms = weighted(terms, 1 / self._importance)
        return unfolded(terms) if self._integrals.closed_shell else terms

    def _batch(
        self,
        thread: int,
        recipe: Recipe,
        triples: Words | None,
        stream: Words,
        must_stop: Callable[[], bool],
        out: Floats,
    ) -> None:
        generations, collector = self._generations[thread], self._collectors[thread]
        lowest_order, attempts = None, 0
        if triples is not None:
            generations.diagrams.set_partners(3, triples, len(triples), stream)
        if self._pulls:
            lowest_order, attempts = self._pulled(recipe.samples, stream)
        resolution = self.resolution(recipe.jump)
        downwards = np.tile(resolution.epsilon, (recipe.last + 1, 1))
        plenty = recipe.samples / (_SAMPLES_PER_TRIPLE * max(1, len(self._multipliers[1])))
        finer = np.clip(plenty, _FINEST_FOR_TRIPLES, 1)
        downwards[: recipe.last_kept + 1, 3] *= finer ** (1 / 3)
        downwards[0, 3] = finer * resolution.epsilon[3]
        for number, terms in generations.drawn(
            lowest_order, resolution, [*downwards], stream, must_stop
        ):
            keep = number <= recipe.last_kept
            low, high = collector.add(terms, self._importance, self._multipliers, keep)
            out[number] += low + high
            out[-3] += 0.0 if keep else high
        states = sum(map(len, generations.held)) * (1 + self._integrals.closed_shell)
        out[-2:] = generations.samples + attempts, states

    def _pulled(self, samples: float, stream: Words) -> tuple[Words, int]:
        """The lowest order of the source, with all diagrams of each excitation summed."""
        pull, source = self._pull, self._source
        assert pull
        work = _PULLING_PER_SAMPLE * samples
        if pull.excitations.count * self._costs.work_per_excitation <= work:
            attempts = 0
            parts = [pull.residual(part, source) for part in range(pull.excitations.parts)]
        else:
            attempts = max(_FEWEST_ATTEMPTS, ceil(work / self._costs.work_per_attempt))
            parts = [pull.drawn_residual(attempts, stream, source)]
        excitations, values = map(np.concatenate, zip(*parts, strict=True))
        terms = encode(excitations, values, self._low[0].shape[1] - 1)
        return weighted(terms, self._importance), attempts
