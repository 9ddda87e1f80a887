"""The loop of a stochastic run: step, record, steer, until the target or a budget is reached."""

from collections.abc import Callable
from itertools import islice
from math import inf, isfinite
from typing import NamedTuple

from .._arrays import Words
from .._errors import NoEstimateError
from ..amplitudes._random import random_streams
from ._control import Controller
from ._diis import ccsd_iterations
from ._job import Job, Outcome
from ._memory import OutOfRoomError
from ._record import Record
from ._result import Progress
from ._step import Propagator, RunawayError, StoppedError
from ._tuning import Resolution
from ._world import Anything

# No physical solution has such an amplitude.
_RUNAWAY_AMPLITUDE = 8.0
# CCSD is a sound start if it converges this far this soon, with no amplitude above the last figure.
_START_RESIDUAL, _START_ITERATIONS, _START_AMPLITUDE = 1e-3, 20, 0.4


class _Plan(NamedTuple):
    """All that the processes need to know of the controller's decisions."""

    converged: bool
    resolution: Resolution
    shortenings: int


def sample(propagator: Propagator, record: Record, job: Job) -> Outcome:
    run = Run(propagator, record, job)
    if not job.checkpoint.stored:
        run.start_afresh(from_ccsd=True)
    job.checkpoint.create(record, propagator.cluster)
    try:
        ended_by = run.proceed()
    except NoEstimateError:
        # The controller gave up, so a resumed run must not average what came before.
        record.stage_start, record.earlier = record.iterations, None
        raise
    return propagator.world.on_first(lambda: run.outcome(ended_by))


class Run:
    def __init__(self, propagator: Propagator, record: Record, job: Job) -> None:
        self._propagator, self._record, self._job = propagator, record, job
        self._world = propagator.world
        self._controller = Controller(propagator.equations, job.settings, record, job.observer)

    def start_afresh(self, from_ccsd: bool) -> None:
        """Begin at T = 0, or at the CCSD amplitudes if they are exact and sound."""
        propagator, equations = self._propagator, self._propagator.equations
        terms: Words = propagator.cluster.shards[0].terms[:0]
        if from_ccsd and equations.exact:
            iterations = ccsd_iterations(equations.exact, equations.orbitals.energies, self._world)
            for amplitudes, residual in islice(iterations, _START_ITERATIONS):
                if not abs(amplitudes).max() < _START_AMPLITUDE:
                    break
                if residual < _START_RESIDUAL:
                    self._job.observer.note("Starting from the CCSD amplitudes.")
                    terms = equations.exact.terms(amplitudes * (self._world.process == 0))
                    break
        propagator.load(terms)

    def proceed(self) -> str | None:
        """Iterate. Returns None at the target, and otherwise what ended the run."""
        job, record, controller = self._job, self._record, self._controller
        maxiter = job.settings.maxiter
        self._decide(controller.look)
        while not self._plan.converged:
            if 0 < maxiter <= record.iterations:
                return f"The budget of {maxiter} iterations (DIAGCCMC_MAXITER) ended"
            job.checkpoint.save_if_due(record, self._propagator.cluster)
            try:
                self._iterate()
            except RunawayError:
                self.start_afresh(from_ccsd=False)
                reason = "The amplitudes diverged, so the run starts again"
                self._decide(controller.shorten_step, reason)
            except OutOfRoomError as shortage:
                if not self._decide(controller.retreat):
                    return (
                        f"The amplitudes outgrew the memory ({shortage}, use more MPI ranks, or "
                        "set a larger DIAGCCMC_GRANULARITY)"
                    )
            except StoppedError:
                return job.why_stopped(self._world)
        return None

    def outcome(self, ended_by: str | None) -> Outcome:
        """For the first process only."""
        record, controller = self._record, self._controller
        if ended_by:
            controller.look()
        production = controller.estimate
        if controller.converged:
            assert controller.outlook
            ended_by, production = None, controller.outlook.production
        if production is None:
            lacking = "enough settled iterations" if controller.outlook else "equilibrated"
            raise NoEstimateError(
                f"{ended_by} after {record.iterations} iterations, before the run had {lacking}, "
                "so there is no sound estimate. Allow it more.",
                record.iterations,
            )
        granularity = tuple(controller.resolution().granularity[1:].tolist())
        return Outcome(record, production, ended_by, granularity)

    def _decide(self, action: Callable[..., Anything], *arguments: object) -> Anything:
        """Only the first process steers, since clocks and rounding may differ between them."""
        controller = self._controller

        def planned() -> tuple[Anything, _Plan]:
            answer = action(*arguments)
            plan = _Plan(controller.converged, controller.resolution(), self._record.shortenings)
            return answer, plan

        answer, self._plan = self._world.on_first(planned)
        return answer

    def _iterate(self) -> None:
        propagator, record, job = self._propagator, self._record, self._job
        began, before = job.elapsed(), propagator.cluster.norms[:3].sum()
        label = (record.iterations, self._plan.shortenings, self._world.process)
        (stream,) = random_streams(record.seed, label, 1)
        tally = propagator.step(self._plan.resolution, stream, job.must_stop)
        job.interrupts.hold()

        # Even the first steps from T = 0 at most double Σ|t|. Catch more than that early, since
        # the samples grow with its fourth power.
        after = propagator.cluster.norms[:3].sum()
        soaring = before > 0.1 and after > max(2.5 * before, 2.0) and record.iterations > 0
        if soaring or not (isfinite(after) and propagator.largest_amplitude < _RUNAWAY_AMPLITUDE):
            raise RunawayError
        record.energies.append(propagator.energy)
        record.samples.append(tally.samples)
        record.states.append(propagator.cluster.states[1:].tolist())

        now, max_time = job.elapsed(), job.settings.max_time
        seconds = max(now - began, 1e-9)
        affordable = (max_time - now) / seconds if max_time else inf
        self._decide(self._controller.advance, tally, affordable)

        outlook = self._controller.outlook
        known: tuple[float | None, float | None, float | None] = (None, None, None)
        if outlook:
            left = max(0.0, outlook.iterations_left) * seconds
            known = (*outlook.production[2:], left if isfinite(left) else None)
        states = sum(record.states[-1])
        job.observer.progress(
            Progress(record.iterations, propagator.energy, states, tally.samples, now, *known)
        )
