"""Solves the CCSDT equations, with a bound on the error that is left in the energy.

An iteration takes one Jacobi step in T3, extrapolated by DIIS, and then converges T1 and T2 for
that T3, which costs little (Matthews and Stanton, J. Chem. Phys. 143, 204103 (2015)).

To first order, amplitudes with the residual Ω miss the energy by Λ·Ω. By the Cauchy-Schwarz
inequality that is at most |Λ| |Ω|, in the norms |Λ|² = Σ D λ² and |Ω|² = Σ Ω²/D. Λ is close to T,
and as a rule smaller.
"""

from collections.abc import Callable
from math import isfinite, sqrt

import numpy as np

from .._arrays import Floats, Reals
from ..hamiltonian import SMALLEST_DENOMINATOR
from ._amplitudes import DenseAmplitudes
from ._diis import Diis
from ._equations import Residuals
from ._iterations import SUBSPACE

# Allows for a Λ that is larger than T, and for the second order.
_SAFETY = 2.0
# T1 and T2 are converged until their part of the bound is this share of the triples' last part,
# which an iteration shrinks about fourfold.
_INNER_SHARE = 0.05
# At the start they need only be as good as the neglect of T3 allows: to this share of |T|.
_FIRST_TOLERANCE = 2e-3
# Steps in T1 and T2, at the start and in an iteration. Ordinary molecules need a fifth of these.
_MOST_FIRST_STEPS, _MOST_STEPS = 50, 15
# DIIS needs only the overlaps of T3's steps. Folding each to this length, with a random sign for
# every slab, keeps those to about 1%, and halves the memory.
_SKETCH = 1 << 18


class CcsdtSolver:
    """Improves `amplitudes` in place. All processes call its methods together."""

    energy: float

    def __init__(self, equations: Residuals, amplitudes: DenseAmplitudes, depth: int) -> None:
        """`depth` is the number of trials of T3 that DIIS may hold, shared among the processes."""
        self.equations, self.amplitudes, self.depth = equations, amplitudes, depth
        self._world = world = equations.team.world
        self._outer, self._inner = Diis(depth, world.from_first), Diis(SUBSPACE, world.from_first)
        ends = np.linspace(0, len(amplitudes.t3), world.processes + 1).astype(int)
        self._share = slice(*ends[world.process : world.process + 2])

        layouts, (holes, particles) = equations.layouts, equations.energies
        gaps = np.concatenate([layout.outer_sum(holes, particles) for layout in layouts])
        self._denominators = np.maximum(gaps, SMALLEST_DENOMINATOR)
        # The spin-orbital amplitudes that a stored number stands for, in a sum of squares.
        self._weights = np.repeat(
            (2.0, 1.0) if equations.spaces.adapted else (1.0, 0.25), [each.size for each in layouts]
        )
        by_column = particles[amplitudes.triples.columns.indices].sum(axis=0)
        self._particle_gaps = by_column.astype(amplitudes.t3.dtype)
        self._source = np.zeros_like(gaps)
        self._added: tuple[Floats, Reals | None] = self._source, None

    def add_to_residuals(self, low: Floats, r3: Reals) -> None:
        """From now on, in place of what was added before: constants in r1 and r2, and in r3."""
        self._shift_source(self._source + low - self._added[0])
        self._added, self._outer = (low, r3), Diis(self.depth, self._world.from_first)

    def start(self, must_stop: Callable[[], bool]) -> None:
        self._evaluate()
        if not self.amplitudes.t3.any():
            self._relax(None, _MOST_FIRST_STEPS, must_stop)
        self._take_in_triples()

    def iterate(self, must_stop: Callable[[], bool]) -> float:
        """Returns the bound, in Eh. If it raises StoppedError, the amplitudes are as they were."""
        t3, before = self.amplitudes.t3, self.energy
        r3 = self.equations.triples_residual(self._vertices, self._from_triples, t3, must_stop)
        if self._added[1] is not None:
            r3 += self._added[1]
        sketch, triples_bound = self._jacobi_step(r3)
        bound = triples_bound + self._lower_norm() * self._lower_residual()[1]

        alone = self._world.processes == 1
        self._outer.extrapolate(r3 if alone else r3[self._share].copy(), sketch, t3[self._share])
        del r3
        t3[: self._share.start] = t3[self._share.stop :] = 0
        self._world.sum_in_place(t3)

        self._take_in_triples()
        self._relax(_INNER_SHARE * triples_bound, _MOST_STEPS, must_stop)
        # The residuals are those of the amplitudes before, so the way from there counts too.
        bound, self.energy = self._world.from_first(
            (_SAFETY * bound + abs(self.energy - before), self.energy)
        )
        return bound

    def _jacobi_step(self, r3: Reals) -> tuple[Reals, float]:
        """Turn r3 into t3 - r3/D. Returns a sketch of the step, and |T3| |Ω3|."""
        t3, (holes, _) = self.amplitudes.t3, self.equations.energies
        slabs = self.amplitudes.triples.slabs.values()
        longest = max((slab.span.stop - slab.span.start for slab in slabs), default=0)
        sketch = np.zeros(min(len(t3), _SKETCH + longest), t3.dtype)
        signs = np.random.default_rng(0).choice((-1.0, 1.0), len(slabs)).tolist()
        t_norm = r_norm = 0.0
        for slab, sign in zip(slabs, signs, strict=True):
            weight = slab.orderings if self.equations.spaces.adapted else 1
            gaps = self._particle_gaps[slab.particles] + float(holes[list(slab.holes)].sum())
            gaps = np.maximum(gaps, SMALLEST_DENOMINATOR, out=gaps)
            residual = r3[slab.span]
            step = residual / gaps
            r_norm += weight * float(step @ residual)
            trial = np.subtract(t3[slab.span], step, out=residual)
            t_norm += weight * float((trial * gaps) @ trial)
            step *= sign * sqrt(weight)
            sketch[slab.span.start % _SKETCH :][: len(step)] += step
        return sketch, sqrt(t_norm * r_norm)

    def _take_in_triples(self) -> None:
        self._from_triples = self.equations.from_triples(self._vertices, self.amplitudes.t3)
        source = np.concatenate([self._from_triples["d1"], self._from_triples["d2"]], dtype=float)
        self._shift_source(source + self._added[0])

    def _shift_source(self, source: Floats) -> None:
        self._inner.shift((self._source - source) / self._denominators)
        self._source = source

    def _relax(self, bound: float | None, most: int, must_stop: Callable[[], bool]) -> None:
        """Converge T1 and T2 until |T| |Ω| is within the bound."""
        t1, t2 = self.amplitudes.t1, self.amplitudes.t2
        for _ in range(most):
            (residual, norm), own = self._lower_residual(), self._lower_norm()
            close = norm <= _FIRST_TOLERANCE * own if bound is None else own * norm <= bound
            if any(self._world.from_all(close or not isfinite(norm) or must_stop())):
                return
            step, t = -residual / self._denominators, np.concatenate([t1, t2])
            self._inner.extrapolate(t + step, step, t)
            t1[:], t2[:] = np.split(t, [len(t1)])
            self._evaluate()

    def _evaluate(self) -> None:
        self._vertices = self.equations.singles_and_doubles(self.amplitudes.t1, self.amplitudes.t2)
        self.energy = self.equations.energy(self._vertices)

    def _lower_residual(self) -> tuple[Floats, float]:
        residual = np.concatenate([self._vertices["r1"], self._vertices["r2"]]) + self._source
        return residual, sqrt(self._weights @ (residual**2 / self._denominators))

    def _lower_norm(self) -> float:
        t = np.concatenate([self.amplitudes.t1, self.amplitudes.t2])
        return sqrt(self._weights @ (t**2 * self._denominators))
