"""Matrix elements between spin orbitals, which are numbered as quasi-particles."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._compile import inlined
from ._integrals import NEGLIGIBLE, Hamiltonian


class SpinOrbitals(NamedTuple):
    holes: int
    fock: Floats
    pair: Integers
    """The row of `repulsion` for two spin orbitals; 0, a row of zeros, if their spins differ."""
    repulsion: Floats

    @property
    def charge(self) -> Floats:
        """σ_q: +1 for a particle and -1 for a hole."""
        return np.where(np.arange(len(self.fock)) < self.holes, -1.0, 1.0)

    @property
    def energies(self) -> Floats:
        """σ_q f_qq: the cost of creating each quasi-particle."""
        return self.charge * self.fock.diagonal()


def spin_orbitals(hamiltonian: Hamiltonian) -> SpinOrbitals:
    holes, orbital, spin = hamiltonian._quasi_particles
    elements = spin[:, None], orbital[:, None], orbital
    same_spin = spin[:, None] == spin
    fock = np.array(hamiltonian._fock)[elements] * same_spin
    fock[abs(fock) < NEGLIGIBLE] = 0.0
    pair = np.array(hamiltonian._pair)[elements] * same_spin
    repulsion = np.require(hamiltonian._repulsion, np.float64, ["C", "W"])
    return SpinOrbitals(int(holes), fock, pair.astype(np.int32), repulsion)


@inlined
def antisymmetrised(orbitals: SpinOrbitals, p: int, q: int, r: int, s: int) -> float:
    """<pq||rs> = (pr|qs) - (ps|qr)."""
    pair, repulsion = orbitals.pair, orbitals.repulsion
    element = repulsion[pair[p, r], pair[q, s]] - repulsion[pair[p, s], pair[q, r]]
    return float(element) if abs(element) >= NEGLIGIBLE else 0.0
