"""The mean of a correlated series, with its standard error."""

from __future__ import annotations

from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ._spectrum import cosine_coefficients, weigh_spectra

# An error bar is reliable when the series has this many points and correlation times, and when the
# error's own uncertainty, one standard deviation, is within this factor.
FEWEST_POINTS = 24
_FEWEST_CORRELATION_TIMES = 10
_LARGEST_DOUBT = 1.5
# A run ends by itself only with this many. The series that count as reliable sooner are those that
# happen to look fast: in NH, their errors are too small by a factor of 1.6.
POINTS_TO_END = 48


class Estimate(NamedTuple):
    mean: float
    error: float
    """One standard error of the mean."""
    correlation_time: float
    """The points that are worth one independent point, 1 + 2 Σ ρ_k: 1 for white noise."""
    reliable: bool
    """Whether the series is long enough for its error to be trusted."""


def mean_and_error(series: Floats, expected_time: float = 1.0) -> Estimate:
    """Estimate the mean of a stationary series, which must be finite and not empty.

    The error is the posterior mean of √(S(0)/n) over the noise spectra S that fit the series. A
    best fit would be too small just when a run stops for its small error. A posterior does not
    depend on why the series ended, and it is wide, so larger, wherever a fit could be that wrong.
    Fewer than 4 points give an infinite error, unless they are all the same.

    Now and then a short stretch of a slow series looks like a fast one, and nothing in it can show
    that. `expected_time` is a correlation time that the caller knows from the step: the estimate
    is reliable only once it is long enough for that too. It does not change the error.
    """
    series = np.asarray(series, dtype=np.float64)
    n = len(series)
    if n == 0 or not np.isfinite(series).all():
        raise ValueError("A series needs at least one point, and only finite ones.")
    spread = float(np.ptp(series))
    if spread == 0 and n > 1:
        return Estimate(float(series[0]), 0.0, 1.0, n >= FEWEST_POINTS)
    mean = float(series.mean())
    if n < 4:
        return Estimate(mean, inf, 1.0, False)

    scaled = (series - mean) / spread
    probability, at_zero, _, freedom = weigh_spectra(cosine_coefficients(scaled))
    # Given its shape, the scale of S is the fitted one times ν/χ²_ν: its mean is ν/(ν - 2) times
    # larger, as for Student's t, and its logarithm has a variance of about 2/ν.
    error = spread * float(probability @ np.sqrt(at_zero)) * sqrt(freedom / (freedom - 2) / n)
    logs = np.log(at_zero)
    typical = float(probability @ logs)
    doubt = sqrt(probability @ (logs - typical) ** 2 + 2 / freedom) / 2
    time = float(np.exp(typical) / scaled.var(ddof=1))
    # A slow series has had a chance to look faster than it is at every doubling of its length, so
    # the correlation times that it needs grow with the logarithm.
    slowest = max(time, expected_time)
    times = _FEWEST_CORRELATION_TIMES * max(1, log(slowest))
    long_enough = n >= max(FEWEST_POINTS, times * slowest)
    return Estimate(mean, error, time, long_enough and doubt <= log(_LARGEST_DOUBT))
