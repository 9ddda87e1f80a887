"""What the iterations of one stage say: an estimate, and how long it must be to be believed."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..analysis import (
    FEWEST_POINTS,
    POINTS_TO_END,
    drifts,
    lagrangians,
    mean_and_error,
    production_start,
    slowest_time,
)
from ._large_amplitudes import SLOW_AMPLITUDES
from ._record import Production, Record

# A mode is slow if its eigenvalue μ of the preconditioned Jacobian is below the first of these:
# the shortest run then sees it relax only a few times. Below the second, a run does not wait for
# it, since a symmetry can make μ zero. The Lagrangian still counts its noise.
_SLOW_EIGENVALUE, _SLOWEST_EIGENVALUE = 0.3, 0.1
# The mean of this many correlation times has 95% of the variance S(0)/n of the error bar.
_SLOW_TIMES = 10
# A long transient means slow modes, and a late cut may have picked a stretch that only looks level.
_AVERAGED_PER_LEFT_OUT = 2.5
# A short series that looks less correlated than the step allows is probably a fluke, and its error
# too small. It needs more points, as the square of the shortfall, within these bounds.
_POINTS_IF_TOO_FAST = 64, 144


class Stage(NamedTuple):
    production: Production
    """Its error is that of the noise alone."""
    variance: float
    correlation_time: float
    reliable: bool
    steady: bool
    fewest_points: float
    """In the average, before the run may end on it."""
    slow_points: float
    """What a slow mode asks for of those; 0 if there is none."""

    @property
    def points(self) -> int:
        return self.production.stop - self.production.start


def correlation_time(rate: float) -> float:
    """Of a mode whose error shrinks by the share `rate` in each step."""
    return max(1.0, 2 / rate - 1)


def fewest_points(start: int, time: float, expected_time: float) -> float:
    """In an average that leaves out `start` points, and shows this correlation time."""
    least: float = POINTS_TO_END
    if time < expected_time:
        least = float(np.clip(least * (expected_time / time) ** 2, *_POINTS_IF_TOO_FAST))
    return max(_AVERAGED_PER_LEFT_OUT * start, least)


def analyse_stage(record: Record, expected_time: float, preconditioned: bool) -> Stage | None:
    """None while the transient has not ended."""
    energies = np.array(record.energies[record.stage_start :])
    if record.flat_reach > 0 and len(energies) >= FEWEST_POINTS:
        spread = float(energies.std())
        # Whatever such a series does is lost in the part of the error that the flat mode makes.
        if spread < record.flat_reach:
            whole = Production(record.stage_start, record.iterations, energies.mean(), spread)
            return Stage(whole, spread**2, expected_time, True, True, 0, 0)
    start = production_start(energies)
    if start is None:
        return None

    # In imaginary time the fast modes are spread so widely that N is no guide.
    slow_time = _slow_time(record, energies[start:]) if preconditioned else 0.0
    # A transient in the slow mode is hidden as its noise is.
    start = max(start, round(min(slow_time, len(energies) / (_SLOW_TIMES + 1))))
    series = energies[start:]
    mean, error, time, reliable = mean_and_error(series, expected_time)
    # With a gain along some modes, a step no longer measures Ω.
    if preconditioned and not (record.at_saddle or record.hastened):
        error = max(error, _error_of_lagrangian(record, series))
    slow_points = _SLOW_TIMES * slow_time
    return Stage(
        Production(record.stage_start + start, record.iterations, mean, error),
        float(series.var()),
        time,
        reliable,
        not drifts(series),
        max(fewest_points(start, time, expected_time), slow_points),
        slow_points,
    )


def _near_degenerate(record: Record) -> bool:
    """A mode's amplitude is its coupling over its eigenvalue: if slow, it is large or unfelt."""
    return record.largest_amplitude > SLOW_AMPLITUDES[1]


def _with_norms(record: Record, series: Floats) -> tuple[Floats, Floats]:
    """The last energies with their norms, which the iterations of an old checkpoint lack."""
    norms = np.array(record.weighted_norms[-len(series) :])
    return series[len(series) - len(norms) :], norms


def _slow_time(record: Record, series: Floats) -> float:
    """The correlation time of the slow mode that the run must wait for; 0 if there is none."""
    series, norms = _with_norms(record, series)
    if len(norms) < FEWEST_POINTS:
        return 0.0
    time = slowest_time(series, norms, masked=_near_degenerate(record))
    if time < correlation_time(record.timestep * _SLOW_EIGENVALUE):
        return 0.0
    return min(time, correlation_time(record.timestep * _SLOWEST_EIGENVALUE))


def _error_of_lagrangian(record: Record, series: Floats) -> float:
    known, norms = _with_norms(record, series)
    if len(norms) < FEWEST_POINTS:
        return 0.0
    values = lagrangians(known, norms, record.timestep)
    return float(mean_and_error(values).error * (len(values) / len(series)) ** 0.5)
