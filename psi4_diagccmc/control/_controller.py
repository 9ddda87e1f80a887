"""Steers a run: finds its estimate, refines it towards the target, and cures instabilities."""

from math import hypot, inf, log
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..amplitudes import Tally
from ..analysis import POINTS_TO_END, oscillates
from ..api import NoEstimateError, Observer, Settings
from ..diagrams.published import LARGEST_SPAWN
from ..propagation import Resolution
from ._flat_mode import Verdict
from ._jumps import (
    FINEST_JUMP,
    GRANULARITY_PER_JUMP,
    JUMP_PER_GRANULARITY,
    coarsest_jumps,
    rebalanced,
)
from ._large_amplitudes import LARGE_AMPLITUDE, SLOW_AMPLITUDES
from ._record import Production, Record
from ._scales import Scales
from ._series import BIAS_PER_ERROR
from ._stage import Stage, analyse_stage, correlation_time

# The preconditioned Jacobian has eigenvalues up to about 2, and a step is stable below 2 over that.
_PRECONDITIONED_STEP = 0.8
# With a large amplitude that step makes the energy ring, and this one is taken instead.
_CAUTIOUS_STEP = 0.5
# A step that is still unstable at 1/256 of its length is not the cause.
_MOST_SHORTENINGS = 8
# The share of the usual rate of decay that is left once slow modes have set in.
_SLOW_RATE = 0.6
# A stage is analysed again when it has grown by one part in this many, so analysis stays cheap.
_LOOKS_PER_LENGTH = 40
# Enough of the last energies for the test of oscillation.
_RECENT = 32
# A series is probably noise if its correlation time is within the first multiple of the expected
# one, and its length beyond the second.
_PLAUSIBLE_TIME, _PLAUSIBLE_LENGTH = 3, 8
# A refinement costs a new average, which a smaller factor than this does not repay.
_SMALLEST_REFINEMENT = 2
# Unrefined jumps give a small molecule this error in the shortest run. A run that wants less starts
# finer in proportion, up to a limit, which often saves it a refinement.
UNREFINED_ERROR, _LARGEST_HEAD_START = 1e-4, 10.0
# A refinement aims to reach the target in the shortest run, or in this many correlation times.
_AIM_TIMES = 16
# A budget of more iterations than this allows a jump that is finer in proportion.
_UNREFINED_ITERATIONS = 32
# The variance falls faster than the jump does, since more and more terms come out exactly.
_REFINEMENT_POWER, _LARGEST_REFINEMENT = 0.8, 16.0
# Past this, iterations get no finer: there are just more of them.
_MOST_SAMPLES = 2e8
# Noise biases the energy in proportion to its variance, by at most this factor, in 1/Eh.
BIAS_PER_VARIANCE = 10.0
# A flat mode may make up this share of the target, which leaves 87% of it to the noise.
_FLAT_SHARE = 0.5
# In this many correlation times, fast modes shrink by 1e-9: far below the slowest drift.
_DRIFT_WINDOW_TIMES = 12
# A stage that has not settled after this many correlation times has a mode that is too slow.
_STALLED = 100
# A stage that has not settled after this many correlation times never will.
_PATIENCE = 1500


class Outlook(NamedTuple):
    """What the present stage says so far."""

    production: Production
    sound: bool
    iterations_left: float
    """To reach the target as things are."""
    points_lacking: float
    """Before the run may end, whatever its error."""


def first_record(scales: Scales, settings: Settings, seed: int) -> Record:
    jumps = _unrefined_jumps(scales.level, settings)
    automatic = settings.precondition and settings.sampler == "VERTEX" and not settings.granularity
    if automatic and settings.target_error and not _has_budget(settings):
        jumps *= np.clip(settings.target_error / UNREFINED_ERROR, 1 / _LARGEST_HEAD_START, 1)
    timestep = settings.timestep or _automatic_timestep(scales, settings.precondition)
    return Record(seed, timestep, float(jumps[-1]), jumps)


def _unrefined_jumps(level: int, settings: Settings) -> Floats:
    jumps = coarsest_jumps(level)
    if settings.sampler == "CLUSTER":
        jumps[:] = settings.granularity * LARGEST_SPAWN or jumps.min()
    elif settings.granularity:
        jumps[:] = settings.granularity * JUMP_PER_GRANULARITY
    return jumps


def _has_budget(settings: Settings) -> bool:
    return bool(settings.maxiter or settings.max_time)


def _automatic_timestep(scales: Scales, precondition: bool) -> float:
    """In imaginary time, the step that just damps the highest excitation in one go."""
    if precondition:
        return _PRECONDITIONED_STEP
    return 1 / max(1.0, scales.highest_excitation)


class Controller:
    """Its decisions depend on the numbers alone, so that a seed repeats, unless time runs short."""

    def __init__(
        self, scales: Scales, settings: Settings, record: Record, observer: Observer
    ) -> None:
        self._scales, self._settings = scales, settings
        self._record, self._observer = record, observer
        self._next_look = 0
        self._last_steady = record.iterations
        self._unrefined_jump = float(_unrefined_jumps(scales.level, settings)[-1])
        self._finest_jump = FINEST_JUMP
        if settings.maxiter:
            # A budget of iterations should bound the work too.
            self._finest_jump = max(
                FINEST_JUMP, self._unrefined_jump * _UNREFINED_ITERATIONS / settings.maxiter
            )
        self.outlook: Outlook | None = None

    def resolution(self) -> Resolution:
        record, scales = self._record, self._scales
        ranks = np.arange(scales.level + 1)
        denominators = ranks * scales.typical_gap if self._settings.precondition else 1.0
        # A folded sample is shared between two amplitudes. A step above 1 gets no finer samples:
        # it is about to be shortened, and should not take long.
        epsilon = (1 + scales.folded) * record.jumps * denominators / min(record.timestep, 1.0)
        granularity = GRANULARITY_PER_JUMP * record.jumps
        if self._settings.granularity:
            granularity[:] = self._settings.granularity
        return Resolution(record.timestep, granularity * (ranks > scales.exact_rank), epsilon)

    @property
    def estimate(self) -> Production | None:
        """The best sound estimate, chosen by the work that went into it and not by its error."""
        present = self.outlook.production if self.outlook and self.outlook.sound else None
        return max(
            filter(None, [present, self._record.earlier]),
            key=lambda production: sum(self._record.samples[production.start : production.stop]),
            default=None,
        )

    @property
    def converged(self) -> bool:
        outlook, target = self.outlook, self._settings.target_error
        if not (outlook and outlook.sound):
            return False
        return 0 < target >= outlook.production.error and outlook.points_lacking <= 0

    @property
    def iterations_left(self) -> float:
        """A forecast, which is infinite while there is none."""
        if not self.outlook:
            return inf
        return max(self.outlook.iterations_left, self.outlook.points_lacking)

    @property
    def final_error(self) -> float | None:
        """What the run may end with, if it has an outlook."""
        error, settings = self.outlook and self.outlook.production.error, self._settings
        return error if _has_budget(settings) or not error else min(error, settings.target_error)

    @property
    def adrift(self) -> bool:
        """Whether to look for a flat mode. Imaginary time is left to take its own course."""
        record = self._record
        steady = record.iterations - self._last_steady < self.drift_window
        unresolved = record.flat_reach > self.flat_tolerance
        return self._settings.precondition and (unresolved or not steady)

    @property
    def stalled(self) -> bool:
        """Whether to look for slow modes to hasten."""
        record = self._record
        late = record.iterations - self._last_steady > _STALLED * self.expected_time
        return late and self._settings.precondition and not (record.at_saddle or record.hastened)

    @property
    def drift_window(self) -> int:
        """The iterations over which a drift is first measured."""
        return round(_DRIFT_WINDOW_TIMES * self.expected_time)

    @property
    def flat_tolerance(self) -> float:
        """The reach of a flat mode that need not be converged."""
        return _FLAT_SHARE * (self._settings.target_error or UNREFINED_ERROR)

    def advance(self, tally: Tally, largest_amplitude: float, iterations_affordable: float) -> None:
        """Take in the iteration that was just recorded, with its largest single or double."""
        record = self._record
        record.largest_amplitude = largest_amplitude
        if not self._settings.granularity:
            # Even selection cannot favour a rank: a finer jump for one costs attempts for all.
            by_rank = tally.by_rank * (self._settings.sampler != "CLUSTER")
            record.jumps = rebalanced(record.jumps, by_rank, tally.samples, record.coarsest_jump)
        automatic = self._settings.precondition and not self._settings.timestep
        if (
            automatic
            and record.largest_amplitude > LARGE_AMPLITUDE
            and record.timestep > _CAUTIOUS_STEP
        ):
            self._change_step(_CAUTIOUS_STEP, "The amplitudes are large")
        elif oscillates(np.array(record.energies[record.stage_start :][-_RECENT:])):
            self.shorten_step("The energy oscillates")
        elif record.iterations >= self._next_look:
            self.look(iterations_affordable)

    def look(self, iterations_affordable: float = 0.0) -> None:
        """Analyse the present stage, and refine it if that pays."""
        record, target = self._record, self._settings.target_error
        length = max(0, record.iterations - record.stage_start)
        self._next_look = record.iterations + 1 + length // _LOOKS_PER_LENGTH
        self.outlook = None
        stage = analyse_stage(record, self.expected_time, self._settings.precondition)
        if stage:
            production, points = stage.production, stage.points
            resolved = record.flat_reach <= self.flat_tolerance
            sound = stage.reliable and stage.steady
            room = target**2 - min(record.flat_reach, self.flat_tolerance) ** 2
            needed = points * production.error**2 / room if target else inf
            self.outlook = Outlook(
                production._replace(error=hypot(production.error, record.flat_reach)),
                sound,
                max(needed - points, 0 if sound else points / 2),
                stage.fewest_points - points,
            )
            # The spread of a series that is still on its way is not noise.
            plausible = (
                stage.correlation_time < _PLAUSIBLE_TIME * self.expected_time
                and points > _PLAUSIBLE_LENGTH * self.expected_time
            )
            if resolved and stage.steady and (stage.reliable or plausible):
                self._plan_refinement(stage, iterations_affordable)
                self._last_steady = record.iterations
        if record.iterations - self._last_steady > _PATIENCE * self.expected_time:
            self.shorten_step("The energy keeps drifting", most=1)

    def shorten_step(self, reason: str, most: int = _MOST_SHORTENINGS) -> None:
        record = self._record
        if record.shortenings >= most:
            raise NoEstimateError(
                f"{reason}, even with a timestep of {record.timestep:.3g}. The equations may have "
                "no stable solution here: try a higher DIAGCCMC_LEVEL, another reference, or a "
                "smaller DIAGCCMC_GRANULARITY.",
                record.iterations,
            )
        record.shortenings += 1
        self._change_step(record.timestep / 2, reason)

    def _change_step(self, timestep: float, reason: str) -> None:
        record = self._record
        if timestep < 1 and not self._settings.granularity:
            self._scale_jumps(timestep / record.timestep)  # The samples stay the same.
        record.timestep, record.earlier = timestep, None
        self._new_stage(f"{reason}: going on with the timestep shortened to {timestep:.3g}.")

    def hold_saddle(self) -> None:
        self._record.at_saddle, self._record.earlier = True, None
        self._new_stage(
            "A lower state makes the solution near the reference unstable. The run starts again "
            "from CCSD, with Newton steps along the unstable modes."
        )

    def hasten(self) -> None:
        record = self._record
        record.hastened, record.earlier = True, None
        if record.flat_reach > self.flat_tolerance:
            record.flat_reach = 0.0  # The gain converges that mode.
        self._new_stage("The energy settles slowly: going on with longer steps along slow modes.")

    def deepen(self, generations: int) -> None:
        self._record.earlier = None
        self._new_stage(f"Going on with {generations} generations of the top rank.")

    def heed_flat_mode(self, verdict: Verdict) -> None:
        """Count its reach in the error. The average starts again if the mode has changed it."""
        record, tolerance = self._record, self.flat_tolerance
        before, record.flat_reach = record.flat_reach, verdict.reach
        record.earlier = self.outlook = None
        self._next_look = record.iterations
        reach = f"A nearly flat mode may move the energy by {verdict.reach:.1e}"
        if verdict.leap:
            self._new_stage(f"{reach}: leaping along it.")
        elif not before or verdict.reach <= tolerance < before:
            self._new_stage(f"{reach}: that is added to the error.")

    def retreat(self) -> bool:
        """Undo some refinement for good, after memory ran out. False if there is none to undo."""
        record = self._record
        unrefined = self._unrefined_jump * min(1.0, record.timestep / _PRECONDITIONED_STEP)
        if not self._settings.precondition:
            unrefined = self._unrefined_jump / 2**record.shortenings
        if self._settings.granularity or record.coarsest_jump > 0.9 * unrefined:
            return False
        self._scale_jumps(2)
        self._finest_jump = record.coarsest_jump
        self._new_stage("The amplitudes outgrew the memory: going on with a coarser granularity.")
        return True

    @property
    def expected_time(self) -> float:
        """The correlation time of a double whose error shrinks by the share `rate` in each step."""
        rate = self._record.timestep
        if not self._settings.precondition:
            rate *= self._scales.lowest_double
        # Large amplitudes mean near-degeneracies, whose slow modes can hide under the fast noise.
        rate *= float(np.interp(self._record.largest_amplitude, SLOW_AMPLITUDES, (1.0, _SLOW_RATE)))
        return correlation_time(rate)

    def _plan_refinement(self, stage: Stage, affordable: float) -> None:
        assert self.outlook
        time = max(stage.correlation_time, self.expected_time)
        aim = max(POINTS_TO_END, _AIM_TIMES * time, stage.slow_points)
        factor, left = 1.0, self.outlook.iterations_left
        if self._settings.target_error and left > 2 * aim:
            factor = ((left + stage.points) / aim) ** _REFINEMENT_POWER
        # The bias goes as the variance, and the error that the stage will end with as its root.
        final_error = stage.production.error * min(1.0, stage.points / aim) ** 0.5
        excess = BIAS_PER_VARIANCE * stage.variance / (BIAS_PER_ERROR * final_error or inf)
        factor = max(factor, excess ** (2 * _REFINEMENT_POWER))
        self._refine(factor, affordable / (2 * aim))

    def _refine(self, factor: float, affordable: float) -> None:
        record, outlook = self._record, self.outlook
        assert outlook
        # With a budget, first secure an estimate to fall back on.
        if self._settings.granularity or (_has_budget(self._settings) and not outlook.sound):
            return
        factor = min(
            factor,
            _LARGEST_REFINEMENT,
            affordable,
            record.jumps[-1] / self._finest_jump,
            _MOST_SAMPLES / max(1, record.samples[-1]),
        )
        if factor < _SMALLEST_REFINEMENT:
            return
        record.earlier = self.estimate
        record.coarsest_jump = record.jumps[-1]
        self._scale_jumps(1 / factor)
        self._new_stage(f"Refining the granularity {factor:.1f} times for a smaller error.")
        self.outlook = outlook._replace(sound=False)  # for its forecast
        # The coarser noise takes a few steps to die away.
        record.stage_start += round(self.expected_time * log(factor) / 2)

    def _scale_jumps(self, factor: float) -> None:
        self._record.coarsest_jump *= factor
        self._record.jumps = self._record.jumps * factor

    def _new_stage(self, message: str) -> None:
        self._observer.note(message)
        self._record.stage_start = self._next_look = self._last_steady = self._record.iterations
        self.outlook = None
