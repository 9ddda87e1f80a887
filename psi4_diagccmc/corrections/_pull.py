"""Sums all diagrams of a given excitation: its share -L R / D of the correction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import Floats, Integers, Reals
from ..hamiltonian import SpinOrbitals
from ..runtime import index, inlined, inlined_in_any_order, kernel
from ._children import children
from ._formula import Definition, formula
from ._openings import Source, Sources, fetch_opening
from ._program import Program, program_of, vertex_start
from ._tables import CLASSES, Lines, class_of


class _Scratch(NamedTuple):
    vectors: Reals
    """For each opening."""
    classes: Integers
    lengths: Integers
    own: Integers


class Pull:
    def __init__(
        self, orbitals: SpinOrbitals, lines: Lines, definition: Definition, precision: DTypeLike
    ) -> None:
        self._lines, self._definition = lines, definition
        self.sources = Sources(lines, precision)
        self._programs: dict[int, Program] = {}
        needed = {definition.rank}
        while needed:
            own = formula(definition, rank := max(needed))
            self._programs[rank] = program_of(own, lines, orbitals, self.sources, precision)
            needed = needed - {rank} | own.built.keys()

    def __call__(self, excitations: Integers, left: Source, right: Source) -> Floats:
        """For rows of ascending quasi-particles, with the amplitudes of L and those of R."""
        over_gap, right_sums = self._sums(excitations, left, right)
        return np.asarray(np.where(right_sums != 0, over_gap, 0.0) * right_sums)

    def right(self, excitations: Integers, source: Source) -> Floats:
        """R alone."""
        return self._sums(excitations, source, source)[1]

    def _sums(self, excitations: Integers, left: Source, right: Source) -> tuple[Floats, Floats]:
        """-L / D and R."""
        lines, rank = self._lines, excitations.shape[1] // 2
        program = self._programs[rank]
        count, longest = program.stored_openings, np.diff(lines.first).max()
        classes, lengths = np.empty((2, count), np.int64)
        vectors = np.empty((count, longest), program.vertices.dtype)
        scratch = _Scratch(vectors, classes, lengths, np.empty(2 * rank, np.int64))
        left_sums, right_sums, gaps = sums = np.empty((3, len(excitations)))
        _pull(lines, program, left, right, left is right, excitations, scratch, sums)

        end = program.ends[-1]
        for diagrams in formula(self._definition, rank).built.values():
            span = end, (end := end + len(diagrams))
            for parents, lower, weights in children(lines, program, span, excitations):
                np.add.at(left_sums, parents, weights * self._sums(lower, left, left)[0])
        return np.divide(-left_sums, gaps, out=left_sums, where=left_sums != 0), right_sums


@kernel
def _pull(
    lines: Lines,
    program: Program,
    left_source: Source,
    right_source: Source,
    same: bool,
    excitations: Integers,
    scratch: _Scratch,
    out: Floats,
) -> None:
    linear_end, right_end, left_end = program.ends
    for n in range(len(excitations)):
        m = excitations[n]
        linear = right = left = gap = 0.0
        # Two turns of one loop keep the compiled code, and the time to compile it, short.
        for turn in range(2):
            if turn == 0 or not same:
                count = program.left_openings if turn else program.stored_openings
                _open(lines, program, left_source if turn else right_source, m, count, scratch)
            for part in range(1 if turn and same else 0, 2):
                first = 0 if part == 0 else right_end if turn else linear_end
                last = linear_end if part == 0 else left_end if turn else right_end
                total = _sum_of_diagrams(lines, program, first, last, m, scratch)
                if part == 0:
                    linear = total
                elif turn:
                    left = linear + total
                else:
                    right = linear + total
        for line in m:
            gap += lines.energies[line]
        out[0, n], out[1, n], out[2, n] = left, right, gap


@inlined
def _open(
    lines: Lines, program: Program, source: Source, m: Integers, count: int, scratch: _Scratch
) -> None:
    for n in range(count):
        opening = program.openings[n]
        own = scratch.own[: 2 * opening["rank"] - 1]
        for k in range(len(own)):
            own[k] = m[program.positions[index(opening["first_line"] + k)]]
        found = fetch_opening(lines, source, opening, own, scratch.vectors[n])
        bounds = lines.first[index(opening["first_class"] + max(found, 0)) :]
        scratch.classes[n], scratch.lengths[n] = found, (bounds[1] - bounds[0]) * (found >= 0)


@inlined
def _sum_of_diagrams(
    lines: Lines, program: Program, first: int, last: int, m: Integers, scratch: _Scratch
) -> float:
    total, vectors, lengths = 0.0, scratch.vectors, scratch.lengths
    for n in range(index(first), last):
        diagram = program.diagrams[n]
        legs, openings = diagram["legs"], diagram["openings"]
        block, size = 0, lengths[openings[0]]
        for k in range(legs):
            block = CLASSES * block + scratch.classes[openings[k]]
            size *= lengths[openings[k]]
        if size == 0:
            continue
        h = program.vertices[vertex_start(lines, program, diagram, m, block) :]
        x, length = vectors[openings[0]], lengths[openings[0]]
        if legs == 0:
            line = m[diagram["closing"]]
            fits = class_of(lines, line) == scratch.classes[openings[0]]
            value = h[0] * x[lines.place[line]] if fits else 0.0
        elif legs == 1:
            value = _dot(h, 0, x, length)
        else:
            value = _contracted(h, legs, openings, scratch)
        total += diagram["sign"] * value
    return total


@inlined
def _contracted(h: Reals, legs: int, openings: Integers, scratch: _Scratch) -> float:
    """Σ h[e, f, ...] x[e] y[f] ... for two to four legs."""
    vectors, lengths = scratch.vectors, scratch.lengths
    x, y = vectors[openings[legs - 2]], vectors[openings[legs - 1]]
    height, width = lengths[openings[legs - 2]], lengths[openings[legs - 1]]
    total, start = 0.0, 0
    for e in range(lengths[openings[0]] if legs > 2 else 1):
        for f in range(lengths[openings[1]] if legs > 3 else 1):
            inner = 0.0
            for row in range(height):
                inner += x[row] * _dot(h, start, y, width)
                start += width
            outer = vectors[openings[0], e] if legs > 2 else 1.0
            total += inner * outer * (vectors[openings[1], f] if legs > 3 else 1.0)
    return total


@inlined_in_any_order
def _dot(h: Reals, start: int, x: Reals, length: int) -> float:
    """The length is at least 1."""
    first = np.uint64(start)
    total = h[first] * x[0]
    for n in range(1, length):
        total += h[first + np.uint64(n)] * x[np.uint64(n)]
    return float(total)
