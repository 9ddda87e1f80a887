"""Repulsion integrals over the pairs of basis functions that overlap."""

from typing import Any

import numpy as np
from psi4 import core

from .._arrays import Floats

# Far below what the solver counts as zero, so that the zeros of the point group stay zeros.
_SCHWARZ_CUTOFF = 1e-13


class BasisPairs:
    """The pairs of basis functions whose integrals matter, shell pair by shell pair.

    Pair k is (first[k], second[k]). Within one shell both orders appear; between two, only one.
    """

    def __init__(self, basis: Any) -> None:
        self._quartet = core.MintsHelper(basis).ao_eri_shell
        self.functions: int = basis.nbf()
        starts = [basis.shell_to_basis_function(shell) for shell in range(basis.nshell())]
        shells = np.split(np.arange(self.functions), starts[1:])

        # |(mn|rs)| <= bound[m, n] bound[r, s]
        self.bound = np.zeros((self.functions, self.functions))
        largest = {}
        for m, rows in enumerate(shells):
            for n, columns in enumerate(shells[: m + 1]):
                block = np.sqrt(np.abs(np.einsum("ijij->ij", self._integrals(m, n, m, n))))
                self.bound[np.ix_(rows, columns)] = block
                largest[m, n] = block.max()
        self.bound = np.maximum(self.bound, self.bound.T)

        # Largest first: the partners that matter to a pair are then the start of the list.
        cutoff = _SCHWARZ_CUTOFF / self.bound.max()
        self._shell_pairs = sorted(
            (pair for pair in largest if largest[pair] > cutoff), key=lambda pair: -largest[pair]
        )
        self._largest = np.array([largest[pair] for pair in self._shell_pairs])
        grids = [np.meshgrid(shells[m], shells[n], indexing="ij") for m, n in self._shell_pairs]
        self.first, self.second = (np.concatenate([g[i].ravel() for g in grids]) for i in (0, 1))
        self._offsets = np.cumsum([0, *(grid[0].size for grid in grids)])

    def __len__(self) -> int:
        return len(self.first)

    def _integrals(self, m: int, n: int, r: int, s: int) -> Floats:
        block: Floats = self._quartet(m, n, r, s).np
        return block

    def fill(self, matrix: Floats) -> None:
        """Write (pair | pair) into the lower triangle of a matrix of zeros."""
        integrals, offsets = self._integrals, self._offsets
        for index, (m, n) in enumerate(self._shell_pairs):
            partners = np.count_nonzero(
                self._largest[: index + 1] * self._largest[index] > _SCHWARZ_CUTOFF
            )
            if not partners:
                break
            rows = matrix[offsets[index] : offsets[index + 1], : offsets[partners]]
            shape = (len(rows), -1)
            blocks = [integrals(m, n, r, s).reshape(shape) for r, s in self._shell_pairs[:partners]]
            np.concatenate(blocks, axis=1, out=rows)
