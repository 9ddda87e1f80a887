"""The exact ranks beneath a rebuilt one: CCSD or CCSDT, with a constant added to the residuals."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

import numpy as np

from .._arrays import Floats, Reals, Words
from ..amplitudes import Amplitudes
from ..control import LambdaRecord
from ..dense import CcsdtSolver, Collector, DenseAmplitudes, DenseEquations, exact_iterations
from ..propagation import Propagator
from ._bounded_run import ROUNDING
from ._calculation import Calculation
from ._lambda_solvers import LambdaWithoutTriples, LambdaWithTriples

# CCSD costs little, so each of its iterations here is this many steps.
_STEPS_OF_CCSD = 3


class LowerRanks(Protocol):
    rounding: float
    """What the arithmetic leaves uncertain in the energy."""

    @property
    def held(self) -> Amplitudes | DenseAmplitudes: ...

    @property
    def states(self) -> list[int]: ...

    @property
    def largest(self) -> float: ...

    def owned(self) -> Callable[[int], Iterable[Words]]:
        """Gives this process's share of a rank. It can be pickled, with a result."""

    def collector(self) -> Collector: ...

    def lambda_solver(self) -> LambdaWithTriples | LambdaWithoutTriples | None:
        """None if it would not fit in memory."""

    def add_to_residuals(self, low: Floats, high: Reals) -> None:
        """Sums in the layout of a `Collector`, in place of the earlier ones."""

    def iterate(self) -> float:
        """Returns the energy. It may raise StoppedError."""


class ExactTriples:
    def __init__(self, solver: CcsdtSolver, calculation: Calculation) -> None:
        self._solver, self._calculation, self.held = solver, calculation, solver.amplitudes
        self.rounding = ROUNDING[self.held.t3.itemsize]
        self.states, self._started = self.held.states, False
        self._converter = Collector(self.held.embeddings[:2], self.held.triples, self.held.t3[:0])

    @property
    def largest(self) -> float:
        return self.held.largest

    def owned(self) -> Callable[[int], Iterable[Words]]:
        world = self._calculation.team.world
        return partial(self.held.terms, share=(world.process, world.processes))

    def collector(self) -> Collector:
        return Collector(self.held.embeddings[:2], self.held.triples, self.held.t3)

    def lambda_solver(self) -> LambdaWithTriples | None:
        equations, calculation = self._solver.equations, self._calculation
        assert isinstance(equations, DenseEquations)
        # It takes about as much as the amplitudes did.
        if calculation.team.world.from_first(2 * calculation.memory.peak > calculation.memory.free):
            return None
        return LambdaWithTriples(
            equations, self._solver.depth, self.held, LambdaRecord(), calculation
        )

    def add_to_residuals(self, low: Floats, high: Reals) -> None:
        self._solver.add_to_residuals(*self._converter.as_residuals(low, high))

    def iterate(self) -> float:
        if not self._started:
            self._solver.start(self._calculation.must_stop)
            self._started = True
        self._solver.iterate(self._calculation.must_stop)
        return self._solver.energy


class ExactDoubles:
    rounding = ROUNDING[8]

    def __init__(self, propagator: Propagator) -> None:
        assert propagator.equations.exact
        self._propagator, self._exact = propagator, propagator.equations.exact
        self._restart(0.0)

    @property
    def held(self) -> Amplitudes:
        return self._propagator.amplitudes

    @property
    def states(self) -> list[int]:
        return list(self.held.states[1:3].tolist())

    @property
    def largest(self) -> float:
        return float(self.held.largest[:3].max())

    def owned(self) -> Callable[[int], Iterable[Words]]:
        return self.held.owned()

    def collector(self) -> Collector:
        return Collector(self._exact.embeddings, None, np.empty(0))

    def lambda_solver(self) -> LambdaWithoutTriples:
        return LambdaWithoutTriples(self._propagator)

    def add_to_residuals(self, low: Floats, high: Reals) -> None:
        self._restart(self._exact.embedded(self._exact.dense(low)))

    def iterate(self) -> float:
        for _ in range(_STEPS_OF_CCSD):
            vector, _ = next(self._steps)
        self._propagator.load(self._exact.terms(vector))
        return self._exact.agreed(self._propagator.energy)

    def _restart(self, source: Floats | float) -> None:
        energies, start = (
            self._propagator.equations.orbitals.energies,
            self._exact.vector_of(self.held),
        )
        self._steps = exact_iterations(self._exact, energies, start, source)
