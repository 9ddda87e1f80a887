"""Answers that owe nothing to the package: they start from Psi4's orbitals and integrals."""

from functools import reduce
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np
import psi4

from tests import determinant_space

_MOST_TRIALS, _RESIDUAL = 120, 3e-6


class State(NamedTuple):
    energy: float
    """Of correlation."""
    weight: float
    """Of the reference."""
    dipole: np.ndarray
    """Less that of the reference."""


def active_system(wfn: Any) -> determinant_space.System:
    orbitals, mints = _active_orbitals(wfn), psi4.core.MintsHelper(wfn.basisset())
    eri, core = mints.ao_eri().np, mints.ao_kinetic().np + mints.ao_potential().np
    filled = [subset("AO", "OCC").to_array() for subset in (wfn.Ca_subset, wfn.Cb_subset)]
    densities = [c @ c.T for c in filled]
    coulomb = np.tensordot(eri, sum(densities))
    fock = [
        c.T @ (core + coulomb - np.tensordot(eri, d, [(1, 3), (0, 1)])) @ c
        for c, d in zip(orbitals, densities, strict=True)
    ]
    blocks = [
        reduce(lambda x, spin: np.tensordot(x, orbitals[spin], (0, 0)), spins, eri)
        for spins in [(0, 0, 0, 0), (0, 0, 1, 1), (1, 1, 1, 1)]
    ]
    occupied = tuple(c.shape[1] - wfn.frzcpi().sum() for c in filled)
    return determinant_space.System(np.array(fock), np.array(blocks), occupied)


def full_ci(wfn: Any) -> State | None:
    """The state that has most of the reference, by Davidson's method, for up to four electrons.

    A state is a tensor with an axis for each electron. None if it does not converge.
    """
    system = active_system(wfn)
    spins = [spin for spin, count in enumerate(system.occupied) for _ in range(count)]
    hamiltonian, antisymmetric = _hamiltonian(system, spins), _antisymmetriser(spins)
    start = np.zeros((system.orbitals,) * len(spins))
    filled = tuple(p for count in system.occupied for p in range(count))
    start[filled] = 1
    gaps = reduce(np.add.outer, [system.fock[spin].diagonal() for spin in spins])
    gaps = np.maximum(gaps - gaps[filled], 0.3)

    trials, images = np.empty((2, _MOST_TRIALS, start.size))
    small, new = np.zeros((_MOST_TRIALS, _MOST_TRIALS)), start
    for n in range(_MOST_TRIALS):
        new = antisymmetric(new).ravel()
        for _ in range(2):
            new -= (trials[:n] @ new) @ trials[:n]
        trials[n] = new / np.linalg.norm(new)
        images[n] = antisymmetric(hamiltonian(trials[n].reshape(start.shape))).ravel()
        small[n, : n + 1] = trials[: n + 1] @ images[n]
        energies, vectors = np.linalg.eigh(small[: n + 1, : n + 1])
        root = abs(vectors[0]).argmax()
        state = vectors[:, root] @ trials[: n + 1]
        residual = vectors[:, root] @ images[: n + 1] - energies[root] * state
        if np.linalg.norm(residual) < _RESIDUAL / 10:
            dipoles = (_dipole(wfn, spins, own.reshape(start.shape)) for own in (state, trials[0]))
            return State(energies[root] - small[0, 0], vectors[0, root] ** 2, np.subtract(*dipoles))
        new = residual.reshape(start.shape) / gaps
    return None


def _active_orbitals(wfn: Any) -> list[np.ndarray]:
    return [
        np.hstack([subset("AO", name).to_array() for name in ("ACTIVE_OCC", "ACTIVE_VIR")])
        for subset in (wfn.Ca_subset, wfn.Cb_subset)
    ]


def _hamiltonian(system: determinant_space.System, spins: list[int]) -> Any:
    """Right once it is antisymmetrised, since one term stands for all with the same spins."""
    eri = dict(zip([(0, 0), (0, 1), (1, 1)], system.eri, strict=True))
    eri[1, 0] = eri[0, 1].transpose(2, 3, 0, 1)
    one_body = system.fock.copy()
    for spin, count in enumerate(system.occupied):
        one_body[spin] += np.einsum("piiq->pq", eri[spin, spin][:, :count, :count])
        for other, n in enumerate(system.occupied):
            one_body[spin] -= np.einsum("pqii->pq", eri[spin, other][:, :, :n, :n])
    alike: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    for bodies in 1, 2:
        for axes in combinations(range(len(spins)), bodies):
            alike.setdefault(tuple(spins[k] for k in axes), []).append(axes)

    def apply(state: np.ndarray) -> np.ndarray:
        total = np.zeros_like(state)
        for own, (axes, *others) in alike.items():
            operator, legs = (eri[own], (1, 3)) if own[1:] else (one_body[own[0]], (1,))
            term = np.tensordot(operator, state, (legs, axes))
            total += (1 + len(others)) * np.moveaxis(term, range(len(axes)), axes)
        return total

    return apply


def _antisymmetriser(spins: list[int]) -> Any:
    orders = [own for own in permutations(range(len(spins))) if [spins[k] for k in own] == spins]
    signs = [(-1) ** sum(p > q for p, q in combinations(order, 2)) for order in orders]
    pairs = list(zip(signs, orders, strict=True))
    return lambda state: sum(sign * state.transpose(order) for sign, order in pairs) / len(pairs)


def _dipole(wfn: Any, spins: list[int], state: np.ndarray) -> np.ndarray:
    operators = np.array([x.np for x in psi4.core.MintsHelper(wfn.basisset()).ao_dipole()])
    orbitals, dipole = _active_orbitals(wfn), np.zeros(3)
    for axis, spin in enumerate(spins):
        natural = orbitals[spin] @ np.moveaxis(state, axis, 0).reshape(len(state), -1)
        dipole += np.tensordot(operators, natural @ natural.T)
    return dipole
