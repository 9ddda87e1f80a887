"""The lowest modes of the Jacobian J = d(Ω/D)/dt, and a step with another gain along them.

A gain leaves the fixed points as they are, so the modes need only be rough. They come from the
exact CCSD equations, whatever the level of the run.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Floats, Words
from ..amplitudes import by_rank, fold, unfolded
from ..dense import ExactPart, jacobi_denominators
from ._equations import Equations

# Enough to resolve the low end of a spectrum that spans 0 to 2 to about 1e-3.
_KRYLOV_VECTORS = 80
# A central difference of this length is good to about 1e-8.
_DIFFERENCE = 1e-4
# Smaller components of a direction are dropped, so that the correction adds few states.
_SMALLEST_COMPONENT = 1e-4


class Gain(NamedTuple):
    exact: ExactPart
    directions: Floats
    """Q: orthonormal columns that span the modes."""
    extra: Floats
    """The gain in that basis, less 1."""
    scale: Floats | float = 1.0
    """The gain acts on the step times this."""

    def correction(self, before: tuple[Words, Words], after: tuple[Words, Words]) -> Words:
        """What to add to a plain step, given the singles and doubles around it."""
        step = self.exact.vector(*after) - self.exact.vector(*before)
        along = self.extra @ ((self.scale * step) @ self.directions)
        return self.exact.terms(self.directions @ along / self.scale)

    def transposed(self, energies: Floats) -> "Gain":
        """For Λ, whose steps then have the eigenvalues of T's."""
        return self._replace(extra=self.extra.T, scale=jacobi_denominators(self.exact, energies))


def modes_below(
    eigenvalue: float, equations: Equations, exact: ExactPart, amplitudes: Floats
) -> tuple[Floats, Floats]:
    """Orthonormal columns Q and a nearly triangular B with J Q = Q B, at these amplitudes."""
    denominators = jacobi_denominators(exact, equations.orbitals.energies)

    def jacobian_times(vector: Floats) -> Floats:
        ahead, behind = (exact.residual(amplitudes + s * _DIFFERENCE * vector) for s in (1, -1))
        return (ahead - behind) / (2 * _DIFFERENCE * denominators)

    def allowed(vector: Floats) -> Floats:
        """With the symmetry of a run, and without rounding errors that would grow to break it."""
        terms = exact.terms(vector * reachable)
        if equations.folded:
            fold(terms)
            terms = unfolded(terms)
        return exact.vector(*map(by_rank(terms, 2).group, (1, 2)))

    # Noise reaches all that the point group allows, even what a higher symmetry keeps at zero.
    start = np.random.default_rng(0).normal(size=len(amplitudes))
    reachable = abs(amplitudes) > 1e-9
    reachable = abs(jacobian_times(allowed(start))) > 1e-8
    basis, projected = _arnoldi(
        lambda vector: allowed(jacobian_times(vector)), allowed(start), exact.agreed
    )
    triangle, rotation, count = linalg.schur(projected, sort=lambda real, _: real < eigenvalue)
    directions = basis.T @ rotation[:, :count]
    directions[abs(directions) < _SMALLEST_COMPONENT] = 0.0
    return exact.agreed((directions, triangle[:count, :count]))


def _arnoldi(
    operator: Callable[[Floats], Floats], start: Floats, agreed: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """Orthonormal rows that span a Krylov space, and the operator within it.

    ARPACK would restart from random vectors, which do not have the symmetry of the amplitudes.
    """
    basis, images = np.empty((2, 0, len(start)))
    vector = start
    while len(basis) < _KRYLOV_VECTORS and (norm := agreed(float(np.linalg.norm(vector)))) > 1e-6:
        basis = np.vstack([basis, vector / norm])
        vector = operator(basis[-1])
        images = np.vstack([images, vector])
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
    return basis, basis @ images.T
