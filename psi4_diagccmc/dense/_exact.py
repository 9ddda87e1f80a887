"""The exact diagrams as a sampled run sees them: on spin-orbital excitations."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import Floats, Reals, Words
from ..amplitudes import Amplitudes, values_of
from ..hamiltonian import SMALLEST_DENOMINATOR
from ..runtime import Anything
from ._embedding import embeddings
from ._equations import Residuals

# Smaller elements are the rounding errors of what symmetry forbids, and are not stored.
_ROUNDING_ERROR = 1e-12


class ExactPart:
    """The diagrams in which no amplitude or target is above a rank of 1, 2 or 3.

    A *vector* has a number for every excitation up to that rank. All processes call its methods
    together.
    """

    def __init__(self, equations: Residuals, rank: int, precision: DTypeLike = float) -> None:
        self.equations, self.rank, self._precision = equations, rank, precision
        self._world = equations.team.world
        self.embeddings = embeddings(equations, rank)
        self._ends = np.cumsum([each.layout.size for each in self.embeddings])
        if equations.spaces.adapted:
            costs = np.concatenate(equations.energies).repeat(2)
            self._denominators = np.maximum(self.sum_over_members(costs), SMALLEST_DENOMINATOR)

    @property
    def name(self) -> str:
        return "CCSDT"[: 2 + self.rank]

    def sum_over_members(self, by_quasi_particle: Floats) -> Floats:
        sums = [by_quasi_particle[each.members].sum(axis=1) for each in self.embeddings]
        return np.concatenate(sums)

    def vector(self, *by_rank: Words) -> Floats:
        """From the terms of each rank, from 1 up. Ranks that are not given are zero."""
        parts = [each.vector(terms) for each, terms in zip(self.embeddings, by_rank, strict=False)]
        return np.concatenate([*parts, np.zeros(self._ends[-1] - sum(map(len, parts)))])

    def terms(self, vector: Floats) -> Words:
        pieces = []
        for embedding, part in zip(self.embeddings, self._by_rank(vector), strict=True):
            kept = np.flatnonzero(~(abs(part) <= _ROUNDING_ERROR))
            pieces.append(embedding.keys.take(kept, axis=0))
            values_of(pieces[-1])[:] = part[kept]
        return np.concatenate(pieces)

    def agreed(self, value: Anything) -> Anything:
        """The first process's value. BLAS may round differently on another."""
        return self._world.from_first(value)

    def dense(self, vector: Floats) -> list[Reals]:
        """T1, T2 and any T3, in the layouts of the tables."""
        pairs = zip(self.embeddings, self._by_rank(vector), strict=True)
        t1, *higher = (embedding.to_dense(x) for embedding, x in pairs)
        t2, *t3 = higher or [np.zeros(self.equations.layouts[1].size)]
        return [t1, t2, *(t.astype(self._precision) for t in t3)]

    def with_equations(self, equations: Residuals) -> "ExactPart":
        """For other equations in the same layouts."""
        other = copy(self)
        other.equations = equations
        return other

    def residual(self, vector: Floats) -> Floats:
        """Spin-adapted equations see only the singlet part of T. The rest, which is noise, gets the
        residual D t, and so decays."""
        equations = self.equations
        t = self.dense(vector)
        vertices = equations.singles_and_doubles(t[0], t[1])
        omega = [vertices["r1"], vertices["r2"]]
        if self.rank > 2:
            more = equations.from_triples(vertices, t[2])
            r3 = equations.triples_residual(vertices, more, t[2])
            omega = [omega[0] + more["d1"], omega[1] + more["d2"], r3]
        residual = self.embedded(omega)
        if equations.spaces.adapted:
            residual += self._denominators * (vector - self.embedded(t))
        return residual

    def vector_of(self, amplitudes: Amplitudes) -> Floats:
        higher = map(amplitudes.whole_rank, range(3, self.rank + 1))
        return self.vector(*amplitudes.singles_and_doubles, *higher)

    def residual_share(self, vector: Floats) -> Words:
        """The terms of all processes add up to the residual."""
        return self.terms(self.residual(vector))[self._world.process :: self._world.processes]

    def _by_rank(self, vector: Floats) -> list[Floats]:
        return np.split(vector, self._ends[:-1])

    def embedded(self, dense: Sequence[Reals]) -> Floats:
        pairs = zip(self.embeddings, dense, strict=False)
        return np.concatenate([embedding.to_spin_orbitals(t) for embedding, t in pairs])
