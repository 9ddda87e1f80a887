"""The paper's molecules."""

from typing import Any, NamedTuple

import numpy as np
import psi4

from psi4_diagccmc import Hamiltonian

# In Å. Nothing but the 1/R terms between charges is left at this distance.
FAR_APART = 1000.0


class System(NamedTuple):
    geometry: str
    options: dict[str, Any]

    def activate(self) -> None:
        psi4.core.clean()
        psi4.core.clean_options()
        psi4.geometry(self.geometry)
        psi4.set_options({"scf_type": "pk", "d_convergence": 1e-10, **self.options})


def stretched_nitrogen(basis: str, **options: str) -> System:
    """Other guesses find other Hartree-Fock states, so the occupation is fixed."""
    fixed = {"basis": basis, "docc": [3, 0, 0, 0, 0, 2, 1, 1]}
    return System("units bohr\nN 0 0 0\nN 0 0 3.6", fixed | options)


def atom(element: str) -> System:
    return System(element, {"basis": "cc-pvdz"})


def chain(element: str, atoms: int, spacing: float = FAR_APART) -> System:
    """Atoms in a line, with localised orbitals."""
    geometry = "\n".join(f"{element} 0 0 {k * spacing}" for k in range(atoms))
    return System(geometry, {"basis": "cc-pvdz", "diagccmc_localize": True})


def canonical_integrals(system: System) -> tuple[np.ndarray, np.ndarray, int]:
    """The active orbitals' energies and (pq|rs), and how many of them are occupied."""
    system.activate()
    _, wfn = psi4.energy("scf", return_wfn=True)
    sets = "ACTIVE_OCC", "ACTIVE_VIR"
    orbitals = psi4.core.Matrix.from_array(np.hstack([wfn.Ca_subset("AO", s) for s in sets]))
    energies = [np.array(wfn.epsilon_a_subset("AO", s)) for s in sets]
    eri = np.array(psi4.core.MintsHelper(wfn.basisset()).mo_eri(*[orbitals] * 4))
    return np.concatenate(energies), eri, len(energies[0])


def copies(system: System, replicas: int) -> Hamiltonian:
    """The paper's replicas: the integrals of one, repeated, with nothing between them."""
    energies, own, occupied = canonical_integrals(system)
    # Orbital p of copy k is number p * replicas + k, so the occupied ones stay first.
    eri = np.zeros((replicas * len(energies),) * 4)
    for k in range(replicas):
        eri[(slice(k, None, replicas),) * 4] = own
    return Hamiltonian.from_arrays(np.diag(energies.repeat(replicas)), eri, replicas * occupied)
