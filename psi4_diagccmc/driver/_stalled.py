"""A second try, by Newton steps, at exact amplitudes for which DIIS has stalled."""

from collections.abc import Callable

import numpy as np

from ..dense import DenseAmplitudes
from ..generated import NewtonSolver


class NewtonTriples:
    """Keeps CCSDT's own layout up to date, for the checkpoint and the later stages."""

    energy: float

    def __init__(self, solver: NewtonSolver, amplitudes: DenseAmplitudes) -> None:
        self._solver, self.amplitudes, self.start = solver, amplitudes, solver.start

    def iterate(self, must_stop: Callable[[], bool]) -> float:
        bound, own = self._solver.iterate(must_stop), self.amplitudes
        for embedding, t in zip(own.embeddings, (own.t1, own.t2, own.t3), strict=True):
            if pieces := [*self._solver.amplitudes.terms(embedding.rank)]:
                t[:] = embedding.to_dense(embedding.vector(np.concatenate(pieces)))
        self.energy = self._solver.energy
        return bound
