"""Diagrams with one amplitude, h(C, A) θ_C ∂_A T, drawn by walking the store once.

A set of legs A in an amplitude t gets |t| Σ_C |h(C, A)| / ε samples on average, each of size ε.
"""

from collections.abc import Iterator
from math import copysign
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Words
from .._compile import inlined, kernel
from ..amplitudes._alias import draw
from ..amplitudes._random import uniform
from ..amplitudes._terms import list_members, value_at
from ..hamiltonian._listing import DIAGONAL
from ..hamiltonian._vertices import Kind, Vertices
from ._diagram import BATCH, Diagrams
from ._patterns import leg_patterns, legs_in

# A row that is due a sample for every few entries is walked in order instead. Its entries above ε
# then come out exactly, and no entry is drawn twice.
_WALK_FROM = 1 / 6


class LinearClasses(NamedTuple):
    """The kinds of vertex that are sampled on the amplitudes of one rank."""

    rank: int
    most_per_amplitude: int
    """A bound on the diagrams drawn from one amplitude."""
    table: Integers
    target_rank: Integers
    strongest: Floats
    """The largest Σ_C |h| of the kind."""
    first_pattern: Integers
    patterns: Integers


def linear_classes(
    vertices: Vertices, legs: dict[Kind, Integers], rank: int, target_ranks: range
) -> LinearClasses:
    patterns = {
        kind: leg_patterns(rank, kind.hole_legs, kind.particle_legs)
        for kind in legs
        if kind.table != DIAGONAL and kind.places and rank + kind.rank_change in target_ranks
    }
    start, total = vertices.rows.start, vertices.rows.total
    longest = [np.diff(start[kind.table])[legs[kind]].max() for kind in patterns]
    counts = [len(rows) for rows in patterns.values()]
    return LinearClasses(
        rank,
        int(np.dot(counts, longest)),
        np.array([kind.table for kind in patterns], np.int64),
        np.array([rank + kind.rank_change for kind in patterns], np.int64),
        np.array([total[kind.table, legs[kind][0]] for kind in patterns], np.float64),
        np.cumsum([0, *counts]),
        np.concatenate([np.empty((0, 5), np.int16), *patterns.values()]),
    )


def draw_linear(
    vertices: Vertices, classes: LinearClasses, amplitudes: Words, sizes: Floats, stream: Words
) -> Iterator[tuple[Diagrams, int]]:
    """Batches of diagrams with their counts. `sizes` is ε by the rank of the target."""
    diagrams = Diagrams.empty(BATCH + classes.most_per_amplitude)
    diagrams.blocks.fill(1)
    members = np.full(2 * classes.rank + 1, -1, np.int64)
    done = 0
    while done < len(amplitudes) and len(classes.table):
        done, count = _draw(
            vertices,
            classes,
            sizes[classes.target_rank],
            amplitudes,
            done,
            stream,
            members,
            diagrams,
        )
        yield diagrams, count


@kernel
def _draw(
    vertices: Vertices,
    classes: LinearClasses,
    sizes: Floats,
    amplitudes: Words,
    begin: int,
    stream: Words,
    members: Integers,
    out: Diagrams,
) -> tuple[int, int]:
    """Draw from the amplitudes from `begin` on. Returns where it stopped, and how many it drew."""
    rows, count = vertices.rows, 0
    owed = uniform(stream)  # Systematic rounding: the fraction of a sample that is carried along.
    for n in range(begin, len(amplitudes)):
        if count >= BATCH:
            return n, count
        t = value_at(amplitudes, n)
        list_members(amplitudes, n, members)
        for kind in range(len(sizes)):
            table, size = classes.table[kind], sizes[kind]
            # Most leg sets of a small amplitude would get no sample. Visit one in `stride`, and
            # count it so many times: that is still one sample at most.
            stride = max(1.0, size / (abs(t) * classes.strongest[kind]))
            position = classes.first_pattern[kind] + stride * uniform(stream)
            while position < classes.first_pattern[kind + 1]:
                pattern = int(position)
                position += stride
                legs = legs_in(vertices.sets, members, classes.patterns, pattern)
                factor = t * stride * classes.patterns[pattern, 4]
                due = abs(factor) * rows.total[table, legs] / size
                first = rows.start[table, legs]
                length = rows.start[table, legs + 1] - first
                if due > max(1.0, _WALK_FROM * length):
                    for entry in range(first, first + length):
                        weight = factor * rows.entries[entry]["weight"]
                        owed += min(1.0, abs(weight) / size)
                        weight = copysign(max(size, abs(weight)), weight)
                        _write(out, count, vertices, entry, n, legs, weight)
                        count += int(owed)
                        owed -= int(owed)
                    continue
                owed += due
                while owed >= 1.0:
                    owed -= 1.0
                    entry = draw(rows.entries, first, length, stream)
                    weight = copysign(size, factor * rows.entries[entry]["weight"])
                    _write(out, count, vertices, entry, n, legs, weight)
                    count += 1
    return len(amplitudes), count


@inlined
def _write(
    out: Diagrams, n: int, vertices: Vertices, entry: int, amplitude: int, legs: int, weight: float
) -> None:
    out.weight[n] = weight
    out.created[n] = vertices.rows.entries[entry]["item"]
    out.tag[n] = vertices.rows.entries[entry]["tag"]
    out.amplitude[0, n] = amplitude
    out.legs[0, n] = legs
