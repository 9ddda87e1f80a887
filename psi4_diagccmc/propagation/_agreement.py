"""Makes sure that all processes work on the very same problem."""

import dataclasses
import zlib

import numpy as np

from .._errors import InputError
from ..hamiltonian._integrals import Hamiltonian
from ._settings import Settings
from ._world import World

# Two SCFs of one system agree far better than this on the Fock matrix's eigenvalues.
_SAME_ENERGY = 1e-3


def require_same(what: str, value: object, world: World) -> None:
    values = world.from_all(value)
    for process, other in enumerate(values):
        if other != values[0]:
            raise InputError(
                f"All MPI ranks share one calculation, but rank {process} has another {what} "
                "than rank 0. Give them the same input."
            )


def common_settings(settings: Settings, world: World) -> Settings:
    """The first process's. Its seed, files and resources hold for all, and the rest must agree."""
    if world.processes > 1:
        for name, value in dataclasses.asdict(settings).items():
            if name not in ("seed", "checkpoint", "plot", "threads", "memory"):
                require_same(f"DIAGCCMC_{name.upper()}", value, world)
    return world.from_first(settings)


def common_hamiltonian(hamiltonian: Hamiltonian, world: World) -> Hamiltonian:
    """The first process's. Even a last digit can reorder the vertices that the work is split by."""
    if world.processes == 1:
        return hamiltonian
    size = len(hamiltonian._fock[0]), hamiltonian._occupied
    require_same("number of orbitals or electrons", size, world)
    energies = world.from_all(np.linalg.eigvalsh(np.array(hamiltonian._fock)))
    differs = not np.allclose(energies[world.process], energies[0], rtol=0, atol=_SAME_ENERGY)
    require_same("Hamiltonian", differs, world)
    arrays = *hamiltonian._fock, *hamiltonian._pair, hamiltonian._repulsion
    checksums = tuple(zlib.crc32(np.ascontiguousarray(array).data) for array in arrays)
    if len(set(world.from_all(checksums))) == 1:
        return hamiltonian
    return world.from_first(hamiltonian)
