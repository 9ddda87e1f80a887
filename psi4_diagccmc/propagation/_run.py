"""The loop of a stochastic run: step, record, steer, until the target or a budget is reached."""

from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple

from .._arrays import Words
from .._errors import NoEstimateError
from ..amplitudes._random import random_streams
from ._control import Controller
from ._diis import MODERATE_AMPLITUDE, moderate_solution
from ._job import Job, Outcome
from ._memory import OutOfRoomError
from ._record import Record
from ._result import Progress
from ._runaway import RunawayError, RunawayWatch
from ._saddle import Saddle, find_saddle
from ._step import Propagator, StoppedError
from ._tuning import Resolution
from ._world import Anything

# CCSD is a good start if it converges this far this soon.
_START_RESIDUAL, _START_ITERATIONS = 1e-3, 20


class _Plan(NamedTuple):
    """All that the processes need to know of the controller's decisions."""

    converged: bool
    resolution: Resolution
    shortenings: int


def sample(propagator: Propagator, record: Record, job: Job) -> Outcome:
    run = Run(propagator, record, job)
    if not job.checkpoint.stored:
        run.start_afresh()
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
        self._watch = RunawayWatch(propagator)
        self._saddle: Saddle | None = None
        # Imaginary time is meant to find the lowest solution.
        self._may_seek_saddle = job.settings.precondition

    def start_afresh(self) -> None:
        """Begin at the CCSD amplitudes if they are exact and sound, and otherwise at T = 0."""
        exact, orbitals = self._propagator.equations.exact, self._propagator.equations.orbitals
        if exact is None:
            return
        amplitudes = moderate_solution(
            exact, orbitals.energies, self._world, _START_RESIDUAL, _START_ITERATIONS
        )
        if amplitudes is not None:
            self._job.observer.note("Starting from the CCSD amplitudes.")
            self._restart(exact.terms(amplitudes))

    def _restart(self, terms: Words) -> None:
        self._propagator.load(self._brought_once(terms))
        self._watch = RunawayWatch(self._propagator)

    def _brought_once(self, terms: Words) -> Words:
        return terms[:0] if self._world.process else terms

    def _seek_saddle(self) -> bool:
        """True if the solution turns out to be unstable. Looks only once."""
        if not self._may_seek_saddle:
            return False
        self._may_seek_saddle = False
        self._saddle = find_saddle(self._propagator.equations, self._world)
        return self._saddle is not None

    def _recover(self, diverged: bool) -> None:
        """Deal with amplitudes that have grown large."""
        found = self._seek_saddle()
        if not (found or diverged):
            return
        saddle, nothing = self._saddle, self._propagator.cluster.shards[0].terms[:0]
        self._restart(saddle.exact.terms(saddle.amplitudes) if saddle else nothing)
        if found:
            self._decide(self._controller.hold_saddle)
        else:
            reason = "The amplitudes diverged, so the run starts again"
            self._decide(self._controller.shorten_step, reason)

    def proceed(self) -> str | None:
        """Iterate. Returns None at the target, and otherwise what ended the run."""
        job, record, controller = self._job, self._record, self._controller
        maxiter = job.settings.maxiter
        if record.at_saddle:
            self._seek_saddle()
        self._decide(controller.look)
        while not self._plan.converged:
            if 0 < maxiter <= record.iterations:
                return f"The budget of {maxiter} iterations (DIAGCCMC_MAXITER) ended"
            job.checkpoint.save_if_due(record, self._propagator.cluster)
            try:
                self._iterate()
                if self._propagator.largest_amplitude > MODERATE_AMPLITUDE:
                    self._recover(diverged=False)
            except RunawayError:
                self._recover(diverged=True)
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
        began, before = job.elapsed(), propagator.cluster.singles_and_doubles
        label = (record.iterations, self._plan.shortenings, self._world.process)
        (stream,) = random_streams(record.seed, label, 1)
        tally = propagator.step(self._plan.resolution, stream, job.must_stop)
        job.interrupts.hold()
        if self._saddle:
            propagator.add(
                self._brought_once(
                    self._saddle.correction(before, propagator.cluster.singles_and_doubles)
                )
            )
        self._watch.check()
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
            left = self._controller.iterations_left * seconds
            known = (*outlook.production[2:], left if isfinite(left) else None)
        states = sum(record.states[-1])
        job.observer.progress(
            Progress(record.iterations, propagator.energy, states, tally.samples, now, *known)
        )
