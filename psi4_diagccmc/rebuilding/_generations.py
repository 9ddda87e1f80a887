"""One draw of the top rank.

Its equation, R + (D + V) T = 0, is linear. So T is the sum of the *generations*

    g_0 = -R_0 / D,    g_1 = -(R_1 + V g_0) / D,    g_(k+1) = -V g_k / D.

R_0 is the lowest order of R, if that is pulled, and R_1 the rest. D is the difference of orbital
energies: with the diagonal of H instead, the series of C2 diverges. A step through V multiplies the
noise by more than the signal, but a draw takes only a few steps.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from .._arrays import Floats, Words
from ..amplitudes import BATCH, Accumulator, Piece, fold, key_words
from ..diagrams.vertex import TopRankDiagrams
from ..hamiltonian import SpinOrbitals, pair_energies
from ..propagation import Denominators, Diagonal, Resolution, carried_over, update
from ..runtime import StoppedError

# A table of sums is emptied when it has so many excitations. Few meet in a space that large.
_MOST_SUMS = 2**20


class Generations:
    """For one thread. All its terms are weighted by their importance."""

    def __init__(
        self,
        diagrams: TopRankDiagrams,
        orbitals: SpinOrbitals,
        folded: bool,
        share: tuple[int, int] = (0, 1),
    ) -> None:
        """With a `share` (k, n), it draws the part of the kth of n workers."""
        self._share = share
        self.diagrams, self._folded = diagrams, folded
        self._denominators = Denominators.of(orbitals, precondition=True)
        self._diagonal = Diagonal(orbitals.energies, pair_energies(orbitals), 0)
        self._ones = np.ones(len(orbitals.fock))
        self._new_sums = partial(Accumulator, key_words(len(orbitals.fock)), lambda _: None)
        # Each generation has a table of its own, which keeps its size from one draw to the next.
        self._sums: dict[int, Accumulator] = defaultdict(self._new_sums)
        self.samples = 0
        self.held: list[Words] = []
        """The generations of the last draw, folded in a closed shell."""

    def drawn(
        self,
        pulled: Sequence[Words],
        last: int,
        resolution: Resolution,
        downwards: Callable[[int, Words], Floats],
        stream: Words,
        must_stop: Callable[[], bool],
    ) -> Iterator[tuple[int, Words]]:
        """What the generations add to the lower residuals, each with its number.

        `pulled` has the orders of R that the diagrams leave out, and `downwards` gives ε by rank
        for a number and its generation. Raises StoppedError on this thread alone.
        """
        diagrams, epsilon = self.diagrams, resolution.epsilon
        self.samples, self.held, self._must_stop = 0, [], must_stop
        sampled = diagrams.source(epsilon, stream, self._share)
        orders = [Piece(terms, 0) for terms in pulled]
        pieces: Iterable[Piece] = orders[:1] or sampled
        rest = chain(orders[1:], sampled if orders else ())
        for number in range(last + 1):
            generation = self._divided(number, pieces, resolution.granularity, stream)
            self.held.append(generation)
            diagrams.set_top(generation, stream)
            for terms in self._counted(diagrams.down(downwards(number, generation), stream)):
                yield number, terms
            # `rest` is used up by generation 1.
            pieces = chain(self._onto_itself(generation), diagrams.within(epsilon, stream), rest)

    def summed(self) -> Words:
        """The generations of the last draw, added up."""
        table = self._new_sums()
        for terms in chain(*map(_interleaved, self.held)):
            table.add(terms)
        with table.drained() as sums:
            return sums.copy()

    def _divided(
        self, number: int, pieces: Iterable[Piece], granularity: Floats, stream: Words
    ) -> Words:
        """-1/D times their sum, rounded."""
        table, parts = self._sums[number], []

        def drain() -> None:
            with table.drained() as sums:
                scales = self._denominators, self._ones, 1.0, granularity
                parts.append(sums[: update(sums, *scales, self._folded, stream)].copy())

        for terms in self._counted(pieces):
            if len(table) > _MOST_SUMS:
                drain()
            if self._folded:
                fold(terms)
            table.add(terms)
        drain()
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _onto_itself(self, generation: Words) -> Iterator[Piece]:
        for terms in _interleaved(generation):
            yield Piece(carried_over(terms, self._denominators, self._diagonal, 1.0), 0)

    def _counted(self, pieces: Iterable[Piece]) -> Iterator[Words]:
        for terms, samples in pieces:
            if self._must_stop():
                self._sums.clear()
                raise StoppedError
            self.samples += samples
            yield terms


def _interleaved(generation: Words) -> Iterator[Words]:
    """In pieces that each span it. In its own order, it would clog one end of a table of sums."""
    pieces = 1 + len(generation) // BATCH
    return (generation[first::pieces].copy() for first in range(pieces))
