"""The active-space Hamiltonian, as the solver takes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._errors import InputError

# Smaller integrals count as zero. This is also what finds the zeros of the point group.
NEGLIGIBLE = 1e-10


class QuasiParticles(NamedTuple):
    """The spin orbitals in the order that fixes all signs: holes, then particles.

    Each of the two is sorted by orbital, then spin, so in a closed shell q and q ^ 1 are the two
    spins of one orbital.
    """

    holes: int
    orbital: Integers
    spin: Integers


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Fock matrices and two-electron integrals over real active orbitals, the occupied ones first.

    Build one with `from_arrays`. The fields are private: the repulsion integrals are one symmetric
    matrix over orbital pairs, (pq|rs) = _repulsion[_pair[spin_pq][p, q], _pair[spin_rs][r, s]].
    Its row 0 is zero and stands for every negligible pair, so localised orbitals take little room.
    """

    _fock: tuple[Floats, Floats]
    _occupied: tuple[int, int]
    _pair: tuple[Integers, Integers]
    _repulsion: Floats

    @classmethod
    def from_arrays(
        cls,
        fock: Floats | Sequence[Floats],
        eri: Floats | Sequence[Floats],
        occupied: int | Sequence[int],
    ) -> Hamiltonian:
        """Take dense arrays over n orbitals.

        fock: (n, n), or one for each spin. It need not be diagonal.
        eri: (pq|rs) in chemists' order, (n, n, n, n), or its alpha-alpha, alpha-beta and beta-beta
            blocks.
        occupied: the number of occupied orbitals, or one for each spin.
        """
        focks = _spin_blocks("fock", fock, dimensions=2, blocks=2)
        eris = _spin_blocks("eri", eri, dimensions=4, blocks=3)
        n = len(focks[0])
        if len(eris[0]) != n:
            raise InputError(f"fock has {n} orbitals, but eri has {len(eris[0])}.")
        counts = np.asarray(occupied)
        whole = counts.dtype.kind in "iu" and counts.shape in ((), (2,))
        if not whole or counts.min() < 0 or counts.max() > n:
            raise InputError(f"occupied must be one or two integers from 0 to {n}: got {occupied}.")
        for block in focks:
            _require_symmetry("fock", block, (1, 0))
        for block in eris:
            _require_symmetry("eri, in chemists' order,", block, (1, 0, 2, 3), (0, 1, 3, 2))
        for block in eris[::2]:
            _require_symmetry("eri, in chemists' order,", block, (2, 3, 0, 1))

        p, q = np.tril_indices(n)
        pair = np.zeros((n, n), np.int32)
        pair[p, q] = pair[q, p] = 1 + np.arange(len(p))
        packed = [block[p, q][:, p, q] for block in eris]
        if len(packed) == 1:
            pairs, repulsion = (pair, pair), packed[0]
        else:
            pairs = (pair, pair + len(p))
            repulsion = np.block([[packed[0], packed[1]], [packed[1].T, packed[2]]])
        alpha, beta = np.broadcast_to(counts, 2).tolist()
        return cls((focks[0], focks[-1]), (alpha, beta), pairs, np.pad(repulsion, (1, 0)))

    @property
    def _closed_shell(self) -> bool:
        """Whether exchanging the two spins changes nothing."""
        return (
            self._occupied[0] == self._occupied[1]
            and np.array_equal(*self._pair)
            and np.array_equal(*self._fock)
        )

    @property
    def _quasi_particles(self) -> QuasiParticles:
        orbital, spin = np.divmod(np.arange(2 * len(self._fock[0])), 2)
        virtual = orbital >= np.array(self._occupied)[spin]
        order = np.argsort(virtual, kind="stable")
        return QuasiParticles(sum(self._occupied), orbital[order], spin[order])

    @property
    def _highest_rank(self) -> int:
        """The highest excitation that the electrons and the virtual orbitals allow."""
        return sum(min(n, len(self._fock[0]) - n) for n in self._occupied)


def _spin_blocks(
    name: str, given: Floats | Sequence[Floats], dimensions: int, blocks: int
) -> list[Floats]:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"The spin blocks of {name} must have one shape.") from None
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real numbers.")
    square = array.shape[-1:] * dimensions
    if array.ndim == 0 or array.shape not in (square, (blocks, *square)):
        raise InputError(
            f"{name} must have {dimensions} axes of one length, or be {blocks} such arrays: "
            f"got shape {array.shape}."
        )
    array = array.astype(np.float64, copy=False)
    return [array] if array.ndim == dimensions else list(array)


def _require_symmetry(name: str, array: Floats, *permutations: tuple[int, ...]) -> None:
    for axes in permutations:
        if not np.allclose(array, array.transpose(axes), rtol=0, atol=1e-8):
            raise InputError(f"{name} must be symmetric under the transposition {axes}.")
