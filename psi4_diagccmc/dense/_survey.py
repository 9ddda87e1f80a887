"""How hard a molecule is, from its CCSD equations.

A change δΩ in the residual moves the amplitudes by J⁻¹ δΩ. Ordinary molecules have the eigenvalues
of J/D between about 0.3 and 2. One near 0 belongs to a state close to the reference's, and its mode
magnifies all that a sampled run leaves out: noise, transients, and the feedback of higher ranks.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..hamiltonian import SMALLEST_DENOMINATOR
from ._diis import Diis
from ._embedding import embeddings
from ._equations import DenseEquations
from ._iterations import SUBSPACE

# Of |T|, for the last step. Ordinary molecules need a fifth of the steps.
_TOLERANCE, _MOST_STEPS = 1e-3, 50
# A mode at 0.1 stands out after these, even if T has only a thousandth of it.
_KRYLOV_VECTORS = 12
_DIFFERENCE = 1e-5


class Survey(NamedTuple):
    softest: float
    """The lowest eigenvalue of J/D among the modes that T has; 0 if CCSD does not converge."""
    largest: float
    """Of the CCSD amplitudes."""


def survey(equations: DenseEquations) -> Survey:
    """All processes call this together."""
    layouts, agreed = equations.layouts, equations.team.world.from_first
    gaps = np.concatenate([layout.outer_sum(*equations.energies) for layout in layouts])
    gaps = gaps.clip(SMALLEST_DENOMINATOR)

    def step_at(t: Floats) -> Floats:
        vertices = equations.singles_and_doubles(*np.split(t, [layouts[0].size]))
        return np.asarray(-np.concatenate([vertices["r1"], vertices["r2"]]) / gaps)

    t, diis = np.zeros_like(gaps), Diis(SUBSPACE, agreed)
    for _ in range(_MOST_STEPS):
        length, size = agreed(tuple(map(np.linalg.norm, (step := step_at(t), t))))
        if length <= _TOLERANCE * size or not isfinite(length):
            break
        diis.extrapolate(t + step, step, t)
    if not length <= _TOLERANCE * size:
        return Survey(0.0, 0.0)

    basis, projected = np.zeros((_KRYLOV_VECTORS, len(t))), np.zeros((_KRYLOV_VECTORS,) * 2)
    vector, count = t / (size or 1), 0
    # A small remainder is the error of the differences, and has none of the molecule's symmetry.
    while count < _KRYLOV_VECTORS and (norm := agreed(np.linalg.norm(vector))) > 1e-3:
        basis[count], projected[count, count - 1] = vector / norm, norm * (count > 0)
        vector = (step - step_at(t + _DIFFERENCE * basis[count])) / _DIFFERENCE
        projected[:, count] = basis @ vector
        vector, count = vector - projected[:, count] @ basis, count + 1
    softest = np.linalg.eigvals(projected[:count, :count]).real.min(initial=1.0)
    t[layouts[0].size :] /= embeddings(equations, 2)[1].packing
    return agreed(Survey(float(softest), float(abs(t).max(initial=0.0))))
