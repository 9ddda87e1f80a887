"""The one-particle operators whose errors a run reports, and steers by."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..hamiltonian import SMALLEST_DENOMINATOR, Integrals


class Observables(NamedTuple):
    operators: Floats
    """(operators, 2, n, n): symmetric matrices over the active orbitals of each spin."""
    targeted: int
    """The target is for so many of the first ones. With 0, it is for the density's elements."""

    @classmethod
    def none(cls, integrals: Integrals) -> "Observables":
        return cls(np.empty((0, 2, integrals.orbitals, integrals.orbitals)), 0)

    def responses(self, integrals: Integrals) -> tuple[float, Floats]:
        """What residuals of norm 1 can do to an element of the density, and to each observable.

        They move it by their overlap with the singles x_ia/D that its operator x would cause.
        """
        squares, smallest = np.zeros(len(self.operators)), np.inf
        for spin, (fock, count) in enumerate(zip(integrals.fock, integrals.occupied, strict=True)):
            holes, particles = np.split(fock.diagonal(), [count])
            gaps = np.maximum(particles - holes[:, None], SMALLEST_DENOMINATOR)
            squares += (self.operators[:, spin, :count, count:] ** 2 / gaps).sum(axis=(1, 2))
            smallest = min(smallest, gaps.min(initial=np.inf))
        return float(smallest**-0.5), np.sqrt(squares)

    def worst(self, of_elements: Floats | float, of_observables: Floats) -> float:
        """The error that the target is for."""
        return float(np.max(of_observables[: self.targeted] if self.targeted else of_elements))
