"""Drops most of the drawn excitations whose lines lie on fragments that hardly interact.

A connected amplitude is about as small as the weakest link that it needs to join all its lines.
The link of two lines is the size of the doubles that hold both, against what chance would give.
So it is about 1 in canonical orbitals, and falls as 1/R³ between localised ones.
"""

from itertools import permutations

import numpy as np

from .._arrays import Floats, Integers, Words
from ..amplitudes import decode, values_of
from ..runtime import index, kernel, uniform

# A link of this share of the usual strength counts in full.
_STRONG = 0.1
# Doubles may miss a link, so every excitation keeps this chance.
_LEAST_CHANCE = 0.01


class Locality:
    def __init__(self, lines: int, doubles: Words) -> None:
        members, squares = decode(doubles, 2).astype(np.intp), values_of(doubles) ** 2
        both = np.zeros(lines**2)
        for p, q in permutations(members.T, 2):
            both += np.bincount(lines * p + q, squares, lines**2)
        by_line = both.reshape(lines, lines).sum(axis=1)
        by_chance = np.outer(by_line, by_line).ravel()
        ratios = np.divide(both, by_chance, out=np.zeros_like(both), where=by_chance > 0)
        links = np.ones_like(both)
        # A line that is in no double says nothing about distance.
        if usual := both @ ratios:
            np.sqrt(ratios * both.sum() / usual / _STRONG**2, out=links, where=by_chance > 0)
        self._links = links.clip(_LEAST_CHANCE, 1).reshape(lines, lines)

    def thinned(self, excitations: Integers, stream: Words) -> tuple[Integers, Floats]:
        """Those that stay, at the front of the same array, and the chance that each had."""
        chances, reach = np.empty(len(excitations)), np.empty(excitations.shape[1])
        count = _thin(self._links, excitations, stream, reach, chances)
        return excitations[:count], chances[:count]


@kernel
def _thin(
    links: Floats, excitations: Integers, stream: Words, reach: Floats, chances: Floats
) -> int:
    """Prim's method joins the lines one by one, each by its strongest link to those before."""
    count = 0
    for m in excitations:
        for k in range(len(m)):
            reach[k] = 0.0
        weakest, newest = 1.0, 0
        for _ in range(len(m) - 1):
            line, reach[newest] = index(m[newest]), -1.0
            for k in range(len(m)):
                if reach[k] >= 0.0:
                    reach[k] = max(reach[k], links[line, index(m[k])])
                    newest = k if reach[k] > reach[newest] else newest
            weakest = min(weakest, reach[newest])
        for k in range(len(m)):
            excitations[count, k] = m[k]
        chances[count] = weakest
        count += uniform(stream) < weakest
    return count
