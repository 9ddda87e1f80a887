"""The weights by which the lines of an excitation are drawn.

A connected amplitude is large if its lines are close to each other, in space and in energy. Three
2p holes of magnesium with the particles that correlate them are, though each of those lines has
little weight in the molecule as a whole. So a draw first takes a hole as its *hub*, and then all
lines by their *links* to that: the Σt² of the amplitudes that hold both.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Words
from ..amplitudes import decode, values_of

# A line's weight is the first power of its link, and a hub's the second of its own Σt². The spread
# changes little within 0.2 of either.
_LINK_POWER, _HUB_POWER = 0.7, 0.5
# In case T2 misses what matters to higher ranks: the share of a hub's weights that is spread evenly
# over the lines, and the share of the draws that has no hub.
_EVEN_LINES, _EVEN_DRAWS = 0.1, 0.05


class Hubs(NamedTuple):
    """Each array has a column for each hub. The last is that of the draws without one."""

    shares: Floats
    lines: Floats
    """The weights of the holes add up to 1, and so do those of the particles."""
    nearness: Floats
    """Of each hole: the factor by which it makes a double likelier."""

    @classmethod
    def of(cls, holes: int, lines: int, singles: Words, doubles: Words) -> "Hubs":
        links = _links(lines, singles, 1) + _links(lines, doubles, 2)
        own = links.diagonal()[:holes]
        links = links[:, :holes][:, own > 0]
        shares = own[own > 0] ** _HUB_POWER
        shares = np.append(shares / shares.sum() * (1 - _EVEN_DRAWS), _EVEN_DRAWS)

        weights = np.column_stack([links**_LINK_POWER, np.ones(lines)])
        for part in np.split(weights, [holes]):
            part[:] = (1 - _EVEN_LINES) * part / part.sum(axis=0) + _EVEN_LINES / len(part)
        # A double is drawn by its size already, so only the share of a hole's Σt² counts here.
        scale = np.where(own > 0, own, 1.0)[:, None] ** (1 - _HUB_POWER / 2)
        nearness = np.column_stack([links[:holes] / scale, np.ones(holes)])
        return cls(shares / shares.sum(), weights, nearness / nearness.max(axis=0))


def _links(lines: int, terms: Words, rank: int) -> Floats:
    """A line's link to itself is its own Σt²."""
    members, squares = decode(terms, rank).astype(np.intp).T, values_of(terms) ** 2
    pairs = [*permutations(members, 2), *zip(members, members, strict=True)]
    links = sum(np.bincount(lines * p + q, squares, lines**2) for p, q in pairs)
    return np.reshape(links, (lines, lines)).astype(float)
