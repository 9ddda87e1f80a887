"""What one call of the solver works with, and what it hands back."""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from .._arrays import Words
from ..amplitudes import Amplitudes
from ..api import Excitations, Observer, Settings
from ..checkpoint import Checkpoint
from ..control import CorrectionRecord, DensityEstimate, Hardness, Production, Record
from ..dense import DenseAmplitudes, DenseEquations
from ..density import Observables, SampledLambda
from ..propagation import Gain, Propagator, Resolution
from ..runtime import Interrupts, MemoryBudget, Team

# Of one rather slow core.
_WORK_PER_SECOND = 8e9


class Calculation(NamedTuple):
    settings: Settings
    seed: int
    observer: Observer
    elapsed: Callable[[], float]
    checkpoint: Checkpoint
    interrupts: Interrupts
    team: Team
    memory: MemoryBudget
    observables: Observables
    hardness: Callable[[], Hardness]
    """Measured at its first call, which all processes make together."""
    share_of_time: float = 1.0
    """Of the time budget. A later stage needs the rest."""

    @property
    def seconds_left(self) -> float:
        return (self.share_of_time * self.settings.max_time or inf) - self.elapsed()

    def with_share_of_the_rest(self, share: float) -> "Calculation":
        if not self.settings.max_time:
            return self
        less = (1 - share) * max(0.0, self.seconds_left) / self.settings.max_time
        return self._replace(share_of_time=self.share_of_time - less)

    def seconds_for(self, work: float) -> float:
        """A guess, for so many multiply-adds of BLAS."""
        return work / (_WORK_PER_SECOND * self.team.workers[0].everyone)

    def must_stop(self) -> bool:
        """As this process sees it: the others may not agree yet."""
        return bool(self.interrupts.received) or self.seconds_left <= 0

    def out_of_iterations(self) -> str:
        return f"The budget of {self.settings.maxiter} iterations (DIAGCCMC_MAXITER) ended"

    def why_stopped(self) -> str:
        if any(self.team.world.from_all(self.interrupts.received)):
            self.observer.note("Stopping on a signal.")
            return "A signal stopped the run"
        return f"The budget of {self.settings.max_time:g} s (DIAGCCMC_MAX_TIME) ended"


class NotConvergingError(Exception):
    """A way to the amplitudes has no prospect of converging, so another has to be taken."""

    def __init__(self, record: Record, reason: str) -> None:
        super().__init__(reason)
        self.record = record


class Replicas(NamedTuple):
    """Sets of sampled amplitudes, which go on from the last ones with noise of their own."""

    first: Amplitudes
    propagator: Propagator
    resolution: Resolution
    gain: Gain | None
    correlation_time: float

    def advanced(self, start: Amplitudes, stream: Words, calculation: Calculation) -> Amplitudes:
        """One step on. It raises as `Propagator.step` does."""
        self.propagator.amplitudes = start
        self.propagator.step(self.resolution, stream, calculation.must_stop, self.gain)
        calculation.interrupts.hold()
        return self.propagator.amplitudes

    def sampled_lambda(self, calculation: Calculation) -> SampledLambda:
        equations, (team, memory) = (
            self.propagator.equations,
            (calculation.team, calculation.memory),
        )
        return SampledLambda(equations, self.first, self.gain, team, memory)


class Corrected(NamedTuple):
    energy: float
    error: float
    whole_error: float
    """Of the energy with its correction."""
    stage: CorrectionRecord | None = None
    variant_a: tuple[float, float] | None = None


class Outcome(NamedTuple):
    record: Record
    production: Production
    ended_by: str | None = None
    """None if the target was reached."""
    granularity: tuple[float, ...] = ()
    amplitudes: Mapping[int, Excitations] | None = None
    largest_amplitude: float = 0.0
    solution: DenseAmplitudes | Propagator | Replicas | None = None
    """For a later stage: exact triples, the propagator of exact CCSD, or sampled amplitudes."""
    dense: tuple[DenseEquations, int] | None = None
    """While Λ is to come: the equations of exact triples, and the trials that DIIS may hold."""
    multipliers: DenseAmplitudes | Amplitudes | None = None
    """An exact Λ."""
    density: DensityEstimate | None = None
    density_reached: bool = True
    correction: Corrected | None = None
    doubts: tuple[str, ...] = ()

    @property
    def held(self) -> Amplitudes | DenseAmplitudes:
        """The amplitudes that a later stage leaves in the checkpoint."""
        solution = self.solution
        assert solution
        if isinstance(solution, DenseAmplitudes):
            return solution
        return solution.first if isinstance(solution, Replicas) else solution.amplitudes
