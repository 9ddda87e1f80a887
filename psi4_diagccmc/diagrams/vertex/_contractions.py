"""The diagrams in which Λ meets T: those of ∂L/∂t with further amplitudes, and of the density.

Read backwards, the package's formula contracts Λ with the open lines of each amplitude that stays.
The legs B of that amplitude are kept as *markers* η_B, which are further creators:

    Ψ = exp(K) Λ,    K = Σ_B ρ(B) η_B (∂_B T)†,

where ρ is the sign of reversing a product. A vertex then takes C and the markers A', which are some
of its legs, and leaves the others, B0, for the amplitude that the derivative has removed:

    ∂L/∂t = Σ h(C, A) ρ(A') s θ_B0 ∂_(C, A') Ψ,    with θ_A = s θ_B0 θ_A'.

The density ∂L/∂h(C, A) of a one-body vertex is ρ(A) times the coefficient of θ_C η_A in Ψ.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers, Words
from ...amplitudes import BATCH, decode, values_of
from ...hamiltonian import KINDS, Vertices
from ._operators import Operator, Patterns, Products, applied, patterns_of

Counts = tuple[int, ...]
"""Of holes, particles, and markers of each."""

# The holes and particles in a B or an A', which must leave a vertex one leg at least.
_LEGS = [legs for legs in product(range(3), repeat=2) if 1 <= sum(legs) <= 3]
_ONE_BODY: list[Counts] = [(1, 1, 0, 0), (0, 0, 1, 1), (1, 0, 1, 0), (0, 1, 0, 1)]
# Stands for the power of K once a vertex has closed a diagram.
_CLOSED = -1


class _Move(NamedTuple):
    """What an operator takes from a product, and gives it."""

    taken: Counts
    created: Counts


class _Shape(NamedTuple):
    """Of the products in one part of Ψ."""

    amplitudes: int
    """The power of K."""
    counts: Counts
    highest: int
    """The highest rank so far, or the exact rank if none is above it."""


_Operators = dict[_Move, Operator]
_Step = tuple[Operator, Patterns, _Shape]


class Contractions:
    """Works on weighted values, in which a marker has the importance of its line."""

    def __init__(self, vertices: Vertices, importance: Floats, exact_rank: int) -> None:
        self._lines, self._exact_rank = len(importance), exact_rank
        self._importance = np.tile(importance, 2)
        self._codes = np.random.default_rng(0).integers(0, 2**64, 2 * self._lines, np.uint64)
        self._vertices = dict(self._vertex_operators(vertices))
        self._of_t: _Operators = {}

    def take(self, by_rank: Sequence[Words], finer: Sequence[Words]) -> None:
        """The spin-orbital terms of T, from rank 1 up. The `finer` ones serve for single legs."""
        self._of_t = {}
        for rank, both in enumerate(zip(by_rank, finer, strict=True), start=1):
            decoded = [(decode(terms, rank), values_of(terms)) for terms in both]
            for legs in (legs for legs in _LEGS if max(legs) <= rank):
                lines, t = decoded[sum(legs) == 1]
                marked, taken, weights = _split(lines, t, patterns_of((rank, rank), legs))
                move = _Move((rank - legs[0], rank - legs[1], 0, 0), (0, 0, *legs))
                self._of_t[move] = self._operator(
                    taken, marked + self._lines, _reversal(sum(legs)) * weights
                )

    def residual(
        self, by_rank: Sequence[Words], epsilon: Floats, stream: Words
    ) -> Iterator[Products]:
        """For terms of Λ from rank 0 up, and an ε for each of those ranks."""
        sizes: dict[Counts, float] = {
            (rank, rank, 0, 0): float(epsilon[rank]) for rank in range(1, len(epsilon))
        }
        operators = self._of_t, self._vertices
        return (
            made for _, made in _Walk(*operators, sizes, self._exact_rank, stream).over(by_rank)
        )

    def density(self, by_rank: Sequence[Words], size: float, stream: Words) -> Floats:
        """The symmetric part of ∂L/∂f, between the quasi-particles."""
        lines, density = self._lines, np.zeros(self._lines**2)
        sizes = dict.fromkeys(_ONE_BODY, size)
        for counts, made in _Walk(self._of_t, {}, sizes, self._exact_rank, stream).over(by_rank):
            p, q = made.lines.T.astype(np.intp) % lines
            # The vertex of f is -f wherever it has a hole.
            sign = _reversal(sum(counts[2:])) * (-1 if counts[0] or counts[2] else 1)
            density += np.bincount(p * lines + q, sign * made.values, lines**2)
        weights = self._importance[:lines]
        matrix = density.reshape(lines, lines) / np.outer(weights, weights)
        return np.asarray((matrix + matrix.T) / 2)

    def _vertex_operators(self, vertices: Vertices) -> Iterator[tuple[_Move, Operator]]:
        parts: dict[_Move, list[tuple[Integers, Integers, Floats]]] = defaultdict(list)
        for kind in KINDS:
            own = kind.hole_legs, kind.particle_legs
            legs, created, h = vertices.listed(kind)
            # The tables hold h G_C / G_A.
            h = h * self._product(legs) / self._product(created)
            for marked in _LEGS:
                rest = own[0] - marked[0], own[1] - marked[1]
                if min(rest) < 0 or not any(rest):
                    continue
                patterns = patterns_of(own, rest)
                left, markers, weights = _split(legs, h, patterns)
                taken = np.hstack([created.repeat(len(patterns.signs), 0), markers + self._lines])
                counts = kind.created.hole_legs, kind.created.particle_legs, *marked
                parts[_Move(counts, (*rest, 0, 0))].append(
                    (taken, left, _reversal(sum(marked)) * weights)
                )
        for move, own_parts in parts.items():
            yield move, self._operator(*map(np.concatenate, zip(*own_parts, strict=True)))

    def _operator(self, taken: Integers, created: Integers, weights: Floats) -> Operator:
        weights = weights * self._product(created) / self._product(taken)
        taken, created = (np.ascontiguousarray(each, np.int16) for each in (taken, created))
        return Operator.of(self._codes, taken, created, weights)

    def _product(self, lines: Integers) -> Floats:
        weights = np.ones(len(lines))
        for column in lines.T:
            weights *= self._importance.take(column)
        return weights


class _Walk:
    """Takes Λ through the operators, to products with the counts for which there is a size."""

    def __init__(
        self,
        of_t: _Operators,
        vertices: _Operators,
        sizes: Mapping[Counts, float],
        exact_rank: int,
        stream: Words,
    ) -> None:
        self._of_t, self._vertices, self._sizes = of_t, vertices, sizes
        self._exact_rank, self._stream = exact_rank, stream
        self._waiting: dict[_Shape, list[Products]] = defaultdict(list)
        self._count: Counter[_Shape] = Counter()
        self._plan = cache(self._planned)

    def over(self, by_rank: Sequence[Words]) -> Iterator[tuple[Counts, Products]]:
        for rank, terms in enumerate(by_rank):
            shape = _Shape(0, (rank, rank, 0, 0), max(rank, self._exact_rank))
            yield from self._add(shape, Products(decode(terms, rank), values_of(terms).copy()))
        while self._waiting:
            yield from self._move_on(min(self._waiting))

    def _add(self, shape: _Shape, products: Products) -> Iterator[tuple[Counts, Products]]:
        if self._is_result(shape):
            yield shape.counts, products
        if self._plan(shape)[1]:
            self._waiting[shape].append(products)
            self._count[shape] += len(products.values)
            if self._count[shape] >= BATCH:
                yield from self._move_on(shape)

    def _move_on(self, shape: _Shape) -> Iterator[tuple[Counts, Products]]:
        products = Products(*map(np.concatenate, zip(*self._waiting.pop(shape), strict=True)))
        del self._count[shape]
        for operator, patterns, after in self._plan(shape)[1]:
            power = max(1, after.amplitudes)  # One factor of the n! in exp(K).
            size = power / self._plan(after)[0]
            for made in applied(operator, patterns, products, size, self._stream):
                yield from self._add(after, made._replace(values=made.values / power))

    def _planned(self, shape: _Shape) -> tuple[float, list[_Step]]:
        """About how many results a value of 1 is due, and the steps that lead to any."""
        due, steps = 1 / self._sizes[shape.counts] if self._is_result(shape) else 0.0, []
        for operator, move, after in self._steps(shape):
            if operator.typical and (further := self._plan(after)[0]):
                patterns = patterns_of(shape.counts, move.taken)
                due += len(patterns.signs) * operator.typical * further / max(1, after.amplitudes)
                steps.append((operator, patterns, after))
        return due, steps

    def _steps(self, shape: _Shape) -> Iterator[tuple[Operator, _Move, _Shape]]:
        if shape.amplitudes == _CLOSED:
            return
        for operators in self._of_t, self._vertices:
            for move, operator in operators.items():
                if (counts := _after(shape.counts, move)) is None:
                    continue
                if operators is self._vertices:
                    yield operator, move, _Shape(_CLOSED, counts, max(shape.highest, counts[0]))
                else:
                    highest = max(shape.highest, move.taken[0] + move.created[2])
                    yield operator, move, _Shape(shape.amplitudes + 1, counts, highest)

    def _is_result(self, shape: _Shape) -> bool:
        finished = shape.amplitudes == _CLOSED or not self._vertices
        sampled = shape.highest > self._exact_rank
        return finished and sampled and shape.counts in self._sizes


@cache
def _after(counts: Counts, move: _Move) -> Counts | None:
    left = [own - taken for own, taken in zip(counts, move.taken, strict=True)]
    holes, particles, *markers = (own + more for own, more in zip(left, move.created, strict=True))
    possible = min(left) >= 0 and (tuple(markers) in _LEGS or not any(markers))
    return (holes, particles, *markers) if possible else None


def _split(
    lines: Integers, values: Floats, patterns: Patterns
) -> tuple[Integers, Integers, Floats]:
    """For each row in each pattern: the lines taken, those kept, and the signed value."""
    count = len(lines) * len(patterns.signs)
    taken, kept = (lines[:, own].reshape(count, own.shape[1]) for own in patterns[:2])
    return taken, kept, np.outer(values, patterns.signs).ravel()


def _reversal(lines: int) -> int:
    return -1 if lines % 4 > 1 else 1
