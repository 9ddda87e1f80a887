"""From a drawn diagram to its term of the residual: the sign, the target and the spectators.

The whole connected expansion is

    exp(-T) H_N exp(T) |0> = Σ h(C, A) θ_C  Σ_π sign(π)  Π_{B in π} (∂_B T) |0>,

where π splits the legs A into blocks B, and each block is contracted with one amplitude.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Words
from .._compile import inlined, kernel
from ..amplitudes._machine import count_bits, lowest_bit
from ..amplitudes._terms import ONE, ZERO, new_terms, odd_below, set_value, sign_of
from ..hamiltonian._listing import NO_SPECTATOR, TWO_SPECTATORS
from ..hamiltonian._vertices import Vertices

# Diagrams drawn at a time: enough to hide Python's share, few enough to stay in the cache.
BATCH = 1 << 15


class Diagrams(NamedTuple):
    """A batch of diagrams."""

    weight: Floats
    """w/p, with the signs of h, of π, of the amplitudes and of taking each B out of its own."""
    created: Integers
    """The number of C."""
    tag: Integers
    """The vertex's spectator tag."""
    blocks: Integers
    """How many amplitudes the diagram has."""
    amplitude: Integers
    """(4, n): their rows in an array of terms."""
    legs: Integers
    """(4, n): the number of the B on each."""

    @classmethod
    def empty(cls, count: int) -> "Diagrams":
        return cls(
            np.empty(count),
            np.empty(count, np.uint32),
            np.empty(count, np.int32),
            np.empty(count, np.int8),
            np.empty((4, count), np.uint32),
            np.empty((4, count), np.uint32),
        )


def evaluate(diagrams: Diagrams, count: int, vertices: Vertices, amplitudes: Words) -> Words:
    """The nonzero terms of the first `count` diagrams."""
    terms = new_terms(count, amplitudes.shape[1] - 1)
    return terms[: _evaluate(diagrams, vertices, amplitudes, terms)]


@kernel
def _evaluate(diagrams: Diagrams, vertices: Vertices, amplitudes: Words, terms: Words) -> int:
    """Multiply θ_C by the open lines of each amplitude in turn. Two equal lines give zero."""
    sets, words = vertices.sets.keys, terms.shape[1] - 1
    count = 0
    for n in range(len(terms)):
        for word in range(words):
            terms[count, word] = sets[diagrams.created[n], word]
        swaps, repeated = 0, ZERO
        for block in range(diagrams.blocks[n]):
            amplitude, legs = diagrams.amplitude[block, n], diagrams.legs[block, n]
            lower_words = 0
            for word in range(words):
                open_lines = amplitudes[amplitude, word] ^ sets[legs, word]
                repeated |= terms[count, word] & open_lines
                swaps += count_bits(terms[count, word] & odd_below(open_lines, lower_words))
                lower_words += count_bits(open_lines)
                terms[count, word] |= open_lines
        weight = diagrams.weight[n] * sign_of(swaps)
        if diagrams.tag[n] != NO_SPECTATOR and repeated == ZERO:
            if diagrams.tag[n] == TWO_SPECTATORS:
                weight *= _two_spectator_share(diagrams, n, vertices, amplitudes)
            else:
                weight *= _spectator_share(diagrams, n, vertices, amplitudes)
        set_value(terms, count, weight)
        count += repeated == ZERO
    return count


@inlined
def _spectator_share(diagrams: Diagrams, n: int, vertices: Vertices, amplitudes: Words) -> float:
    """Σg / Σ|g| over the diagrams that differ only in the line which the vertex gives back.

    They have one target, and holes cancel particles in their sum. Giving each its share of that
    sum keeps the mean and removes the noise, such as the 1/R between two neutral atoms.
    """
    sets, field = vertices.sets.keys, vertices.field[diagrams.tag[n]]
    created, words = diagrams.created[n], amplitudes.shape[1] - 1
    holder, spectator = 0, 0
    for block in range(diagrams.blocks[n]):
        for word in range(words):
            given_back = sets[created, word] & sets[diagrams.legs[block, n], word]
            if given_back:
                holder, spectator = block, 64 * word + lowest_bit(given_back)
    signed, absolute = field[spectator], abs(field[spectator])
    for word in range(words):
        lines = (
            amplitudes[diagrams.amplitude[holder, n], word] ^ sets[diagrams.legs[holder, n], word]
        )
        while lines:
            element = field[64 * word + lowest_bit(lines)]
            signed += element
            absolute += abs(element)
            lines &= lines - ONE
    return float(signed / np.copysign(absolute, field[spectator]))


@inlined
def _two_spectator_share(
    diagrams: Diagrams, n: int, vertices: Vertices, amplitudes: Words
) -> float:
    """The same for C = A on two amplitudes: the sum runs over one line of each."""
    first, second = diagrams.amplitude[0, n], diagrams.amplitude[1, n]
    signed, absolute = 0.0, 0.0
    for word in range(amplitudes.shape[1] - 1):
        lines = amplitudes[first, word]
        while lines:
            energies = vertices.pair_energy[64 * word + lowest_bit(lines)]
            lines &= lines - ONE
            for other_word in range(amplitudes.shape[1] - 1):
                others = amplitudes[second, other_word]
                while others:
                    element = energies[64 * other_word + lowest_bit(others)]
                    signed += element
                    absolute += abs(element)
                    others &= others - ONE
    places = vertices.sets.places
    p, q = places[diagrams.legs[0, n]], places[diagrams.legs[1, n]]
    drawn = vertices.pair_energy[max(p[1], p[3]), max(q[1], q[3])]
    return float(signed / np.copysign(absolute, drawn))
