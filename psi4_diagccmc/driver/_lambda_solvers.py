"""Iterate the Λ of exact amplitudes, starting from those, with a bound after each iteration."""

from collections.abc import Iterator

import numpy as np

from ..amplitudes import Amplitudes
from ..control import LambdaRecord
from ..dense import (
    CcsdtSolver,
    DenseAmplitudes,
    DenseEquations,
    LambdaEquations,
    energy_bound,
    exact_iterations,
    jacobi_denominators,
)
from ..propagation import Propagator
from ._calculation import Calculation


class LambdaWithTriples:
    def __init__(
        self,
        of_t: DenseEquations,
        depth: int,
        t: DenseAmplitudes,
        stage: LambdaRecord,
        calculation: Calculation,
    ) -> None:
        self.equations = LambdaEquations(of_t, calculation.must_stop)
        self.equations.take(t.t1, t.t2, t.t3)
        own = {"irreps": of_t.spaces.irreps, "singles": t.t1, "doubles": t.t2, "triples": t.t3}
        fits = stage.start and np.array_equal(stage.start["irreps"], own["irreps"])
        stage.start = {
            name: stage.start[name].astype(array.dtype, copy=False) if fits else array.copy()
            for name, array in own.items()
        }
        _, l1, l2, l3 = stage.start.values()
        self.multipliers = DenseAmplitudes(t.embeddings, t.triples, l1, l2, l3)
        self._solver = CcsdtSolver(self.equations, self.multipliers, depth)
        self._must_stop = calculation.must_stop

    def bounds(self) -> Iterator[float]:
        self._solver.start(self._must_stop)
        while True:
            yield self._solver.iterate(self._must_stop)


class LambdaWithoutTriples:
    def __init__(self, of_t: Propagator) -> None:
        exact, self._of_t = of_t.equations.exact, of_t
        assert exact
        assert isinstance(exact.equations, DenseEquations)
        self.equations, self._vector = (
            LambdaEquations(exact.equations),
            exact.vector_of(of_t.amplitudes),
        )
        self.equations.take(*exact.dense(self._vector))
        self._exact = exact.with_equations(self.equations)

    @property
    def multipliers(self) -> Amplitudes:
        return self._of_t.stored(self._exact.terms(self._vector))

    def bounds(self) -> Iterator[float]:
        energies = self._of_t.equations.orbitals.energies
        gaps = jacobi_denominators(self._exact, energies)
        for vector, residual in exact_iterations(self._exact, energies, self._vector):
            self._vector = vector
            yield self._exact.agreed(energy_bound(vector, residual, gaps))
