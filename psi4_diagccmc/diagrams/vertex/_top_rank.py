"""The diagrams that lead to the top rank, within it, and down from it, each on their own.

From level 3 up, no diagram has two amplitudes of the top rank. So these three are a source and two
linear maps, all set by the lower ranks.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats, Words
from ...amplitudes import Piece, rounded, values_of
from ...hamiltonian import KINDS, ONE_BODY, Vertices
from .. import evaluate
from ._linear import linear_classes, linear_pieces
from ._nonlinear import NonlinearClasses, draw_nonlinear, nonlinear_classes
from ._partners import Partners, block_patterns

# As a partner, the top rank is rounded to about one term for this many of its own.
_THINNING = 30
# So few partners leave most strata empty, and the bound on their weight far too high.
_SLACK = 16.0
# The index of a rank from 3 up has room for the first number of entries. No rounding leaves it
# emptier than the second.
_MOST_ENTRIES, _FEWEST_ENTRIES = 600_000, 2_000


class TopRankDiagrams:
    """For one thread. It takes and gives weighted terms, and ε by rank."""

    def __init__(self, vertices: Vertices, level: int, pulled: int) -> None:
        """The source lacks so many of its orders, as `TopResidual` has them."""
        self._vertices, self._level = vertices, level
        legs = {kind: sets for kind in KINDS if len(sets := vertices.legs_of(kind))}
        with_legs = {kind: sets for kind, sets in legs.items() if kind.places}
        top, lower = range(level, level + 1), range(1, level)
        self._from_below = None if pulled else linear_classes(vertices, with_legs, level - 1, top)
        self._linear = [linear_classes(vertices, with_legs, level, own) for own in (top, lower)]

        nonlinear = nonlinear_classes(legs, level, level - 1)
        classes = nonlinear.classes
        has_top, to_top = (classes["rank"] == level).any(axis=1), classes["target_rank"] == level
        singles = (classes["rank"] == 1).sum(axis=1)
        order = classes["leg_count"].sum(axis=1) - classes["blocks"] + singles
        left_out = (order < pulled) & (classes["table"] != ONE_BODY)
        self._source, *self._nonlinear = (
            nonlinear._replace(classes=classes[chosen], slack=_SLACK)
            for chosen in (~has_top & ~left_out, has_top & to_top, has_top & ~to_top)
        )

    def set_lower(self, singles_and_doubles: Sequence[Words], beneath: Words) -> None:
        """Spin-orbital terms. The rank just `beneath` the top is not needed for a pulled source."""
        width = beneath.shape[1]
        rooms = [np.empty((_room(rank), width), np.uint64) for rank in range(3, self._level + 1)]
        self._partners = Partners(self._vertices.sets, [beneath[:0], *singles_and_doubles, *rooms])
        for rank in 1, 2:
            self._partners.index(rank)
        self._beneath = beneath

    def set_partners(self, rank: int, terms: Words, wanted: float, stream: Words) -> None:
        """For a rank of 3 or more, which is rounded to about the number of terms that is wanted."""
        wanted = min(max(wanted, _FEWEST_ENTRIES / len(block_patterns(rank))), _room(rank) / 2)
        if wanted < len(terms):
            terms = rounded(terms, float(abs(values_of(terms)).sum()) / wanted, stream)
        self._partners.replace(rank, terms)

    def set_top(self, terms: Words, stream: Words) -> None:
        self._top = terms
        self.set_partners(self._level, terms, len(terms) / _THINNING, stream)

    def source(self, epsilon: Floats, stream: Words, share: tuple[int, int]) -> Iterator[Piece]:
        """For the kth of n workers, each of which has its own part of the rank beneath."""
        if self._from_below:
            yield from linear_pieces(
                self._vertices, self._from_below, self._beneath, epsilon, stream
            )
        yield from self._with_partners(self._source, epsilon, stream, share)

    def within(self, epsilon: Floats, stream: Words) -> Iterator[Piece]:
        """All but the diagrams that map an amplitude onto itself."""
        yield from linear_pieces(self._vertices, self._linear[0], self._top, epsilon, stream)
        yield from self._with_partners(self._nonlinear[0], epsilon, stream)

    def down(self, epsilon: Floats, stream: Words) -> Iterator[Piece]:
        yield from linear_pieces(self._vertices, self._linear[1], self._top, epsilon, stream)
        yield from self._with_partners(self._nonlinear[1], epsilon, stream)

    def _with_partners(
        self,
        classes: NonlinearClasses,
        epsilon: Floats,
        stream: Words,
        share: tuple[int, int] = (0, 1),
    ) -> Iterator[Piece]:
        vertices, partners, targets = self._vertices, self._partners, classes.classes["target_rank"]
        shares = np.tile(share, (len(targets), 1))
        for diagrams, count in draw_nonlinear(
            vertices, classes, partners, epsilon[targets], shares, stream
        ):
            yield Piece(evaluate(diagrams, count, vertices, partners.terms), count)


def _room(rank: int) -> int:
    return _MOST_ENTRIES // len(block_patterns(rank))
