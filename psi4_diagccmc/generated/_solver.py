"""Solves the generated equations by Jacobi steps with DIIS, with a bound on the energy's error.

Amplitudes with the residual Ω miss the energy by Λ·Ω, which is at most |Λ| |Ω| in the norms
|Λ|² = Σ D λ² and |Ω|² = Σ Ω²/D. The molecules that come here may have a state close to the
reference's. Λ along it can then be far larger than T has yet become, but stays of order 1.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from .._arrays import Floats
from ..dense import Diis
from ..hamiltonian import SMALLEST_DENOMINATOR
from ._amplitudes import PackedAmplitudes
from ._equations import GeneratedEquations

# |Λ| is taken as this multiple of |T|, or of 1 √Eh if that is more.
_SAFETY = 2.0
# DIIS needs only the overlaps of the steps. Folding each to this length keeps those to about 1%.
_SKETCH = 1 << 16


class GeneratedSolver:
    """Improves `amplitudes` in place. All processes call its methods together."""

    energy: float

    def __init__(self, equations: GeneratedEquations, depth: int) -> None:
        """`depth` is the number of trials that DIIS may hold."""
        self._equations, self._world, orbitals = equations, equations.team.world, equations.orbitals
        lines, ends = (orbitals.holes, len(orbitals.fock) - orbitals.holes), equations.ends
        self.amplitudes = PackedAmplitudes(equations.packing, lines, ends, np.zeros(ends[-1] + 1))
        self._gaps = self.amplitudes.sum_over_members(orbitals.energies).clip(SMALLEST_DENOMINATOR)
        self._diis = Diis(depth, self._world.from_first)

    def start(self, must_stop: Callable[[], bool]) -> None:
        self.energy, self._residual = self._equations.residual(self.amplitudes.vector, must_stop)

    def iterate(self, must_stop: Callable[[], bool]) -> float:
        """Returns the bound, in Eh. If it raises StoppedError, the amplitudes are as they were."""
        t = self._next_amplitudes(must_stop)
        energy, self._residual = self._equations.residual(t, must_stop)
        self.amplitudes.vector = t
        size = max(1.0, float(t @ (t * self._gaps)))
        bound = _SAFETY * sqrt(size * (self._residual @ (self._residual / self._gaps)))
        bound, self.energy = self._world.from_first((bound, energy))
        return bound

    def _next_amplitudes(self, must_stop: Callable[[], bool]) -> Floats:
        step, t = -self._residual / self._gaps, np.empty_like(self._residual)
        self._diis.extrapolate(self.amplitudes.vector + step, _sketch(step), t)
        return t


def _sketch(step: Floats) -> Floats:
    sketch, random = np.zeros(min(len(step), _SKETCH)), np.random.default_rng(0)
    for first in range(0, len(step), _SKETCH):
        piece = step[first : first + _SKETCH]
        sketch[: len(piece)] += random.choice((-1, 1)) * piece
    return sketch
