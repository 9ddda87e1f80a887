"""The loop of a stochastic run: step, record, steer, until the target or a budget is reached."""

from collections.abc import Callable
from itertools import islice
from math import inf, isfinite

import numpy as np

from .._arrays import Words
from ..amplitudes._random import random_streams
from ._control import Controller
from ._diis import ccsd_iterations
from ._memory import OutOfRoomError
from ._record import Record
from ._result import Observer, Progress
from ._settings import Settings
from ._step import Propagator, RunawayError, StoppedError

# No physical solution has such an amplitude.
_RUNAWAY_AMPLITUDE = 8.0
# CCSD is a sound start if it converges this far this soon, with no amplitude above the last figure.
_START_RESIDUAL, _START_ITERATIONS, _START_AMPLITUDE = 1e-3, 20, 0.4


class Run:
    def __init__(
        self,
        propagator: Propagator,
        settings: Settings,
        record: Record,
        observer: Observer,
        elapsed: Callable[[], float],
    ) -> None:
        self._propagator, self._settings, self._record = propagator, settings, record
        self._observer, self._elapsed = observer, elapsed
        self._world = propagator.world
        self.controller = Controller(propagator.equations, settings, record, observer)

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
                    self._observer.note("Starting from the CCSD amplitudes.")
                    terms = equations.exact.terms(amplitudes * (self._world.process == 0))
                    break
        propagator.load(terms)

    def proceed(self, interrupted: Callable[[], bool]) -> str | None:
        """Iterate. Returns None at the target, and otherwise what ended the run."""
        settings, record, controller = self._settings, self._record, self.controller

        def must_stop() -> bool:
            return interrupted() or 0 < settings.max_time <= self._elapsed()

        controller.look()
        while not controller.converged:
            if 0 < settings.maxiter <= record.iterations:
                return f"The budget of {settings.maxiter} iterations (DIAGCCMC_MAXITER) ended"
            try:
                self._iterate(must_stop)
            except RunawayError:
                controller.shorten_step("The amplitudes diverged, so the run starts again")
                self.start_afresh(from_ccsd=False)
            except OutOfRoomError as shortage:
                if not controller.retreat():
                    return (
                        f"The amplitudes outgrew the memory ({shortage}, use more MPI ranks, or "
                        "set a larger DIAGCCMC_GRANULARITY)"
                    )
            except StoppedError:
                if self._world.sum(np.array([float(interrupted())]))[0]:
                    return "A signal stopped the run"
                return f"The budget of {settings.max_time:g} s (DIAGCCMC_MAX_TIME) ended"
        return None

    def _iterate(self, must_stop: Callable[[], bool]) -> None:
        propagator, record, controller = self._propagator, self._record, self.controller
        began, before = self._elapsed(), propagator.cluster.norms[:3].sum()
        label = (record.iterations, record.shortenings, self._world.process)
        (stream,) = random_streams(record.seed, label, 1)
        tally = propagator.step(controller.resolution(), stream, must_stop)

        # Even the first steps from T = 0 at most double Σ|t|. Catch more than that early, since
        # the samples grow with its fourth power.
        after = propagator.cluster.norms[:3].sum()
        soaring = before > 0.1 and after > max(2.5 * before, 2.0) and record.iterations > 0
        if soaring or not (isfinite(after) and propagator.largest_amplitude < _RUNAWAY_AMPLITUDE):
            raise RunawayError
        record.energies.append(propagator.energy)
        record.samples.append(tally.samples)
        record.states.append(propagator.cluster.states[1:].tolist())

        now = self._elapsed()
        seconds = max(now - began, 1e-9)
        affordable = inf
        if self._settings.max_time:
            affordable = self._world.from_first((self._settings.max_time - now) / seconds)
        controller.advance(tally, affordable)

        outlook = controller.outlook
        known = (None, None, None)
        if outlook:
            left = max(0.0, outlook.iterations_left) * seconds
            known = (*outlook.production[2:], left if isfinite(left) else None)
        states = sum(record.states[-1])
        self._observer.progress(
            Progress(record.iterations, propagator.energy, states, tally.samples, now, *known)
        )
