"""What the stage of a correction has seen, and what that says."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..analysis import FEWEST_POINTS, POINTS_TO_END, mean_and_error

# Samples are skewed, so a few of them tend to give too small a mean and too small an error at once.
# With this many, the mean of z is within 0.1 of zero.
FEWEST_ATTEMPTS = 16384
# The variance is itself a mean, of squares. A run ends only when so many effective draws,
# (Σx²)²/Σx⁴, make it up: it is then known to 20%. Beyond the second, it waits no longer.
_EFFECTIVE_SQUARES, _LONGEST_WAIT = 25, 64 * FEWEST_ATTEMPTS
# A round aims this far beyond the attempts that seem to be needed, so that it is seldom followed by
# one that stops at a lucky error.
_MARGIN = 1.03


class Estimate(NamedTuple):
    mean: float
    error: float


@dataclass
class CorrectionRecord:
    """Exact amplitudes give independent samples, or a full sum. Sampled ones give a series."""

    base_iterations: int
    """Those that made the amplitudes."""
    batches: int = 0
    """Random streams that are used up."""
    attempts: int = 0
    total: float = 0.0
    squares: float = 0.0
    bounds: float = 0.0
    """The sum, over the attempts, of the bound on the amplitudes that each was made with."""
    parts: int = 0
    """Of the full sum, so far."""
    partial_sum: float = 0.0
    complete: bool = False
    series: list[float] = field(default_factory=list)
    samples: list[int] = field(default_factory=list)
    """After each round, as the next two are."""
    means: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    fourth_powers: float = 0.0
    """Of the independent samples. A checkpoint of format 2 or 3 has none."""

    @property
    def rounds(self) -> int:
        return len(self.samples)

    def carried_to(self, base_iterations: int) -> "CorrectionRecord":
        """For amplitudes that may have been iterated further. Independent samples stay good."""
        if base_iterations == self.base_iterations:
            return self
        if self.series or self.parts or self.complete:
            return CorrectionRecord(base_iterations, self.batches)
        return replace(self, base_iterations=base_iterations)

    def add_samples(self, attempts: int, sums: Sequence[float], bound: float) -> None:
        """`sums` are those of their first, second and fourth powers."""
        self.attempts += attempts
        self.total, self.squares = self.total + sums[0], self.squares + sums[1]
        self.fourth_powers += sums[2]
        self.bounds += attempts * bound

    def end_round(self, samples: int, estimate: Estimate | None) -> None:
        self.samples.append(samples + (self.samples[-1] if self.samples else 0))
        self.means.append(estimate.mean if estimate else np.nan)
        self.errors.append(estimate.error if estimate else np.nan)

    def bound(self, present: float) -> float:
        """On what the unconverged amplitudes do to the whole energy."""
        sampled = self.attempts and not self.complete
        return max(present, self.bounds / self.attempts) if sampled else present

    @property
    def of_samples(self) -> Estimate | None:
        if self.complete:
            return Estimate(self.partial_sum, 0.0)
        if self.attempts < FEWEST_ATTEMPTS:
            return None
        mean = self.total / self.attempts
        return Estimate(
            mean, sqrt(max(0.0, self.squares / self.attempts - mean**2) / self.attempts)
        )

    def attempts_left(self, goal: float) -> float:
        if not (estimate := self.of_samples):
            return FEWEST_ATTEMPTS - self.attempts
        if not goal:
            return inf
        if estimate.error <= goal:
            return self.attempts_for_tail
        more = ceil(self.attempts * (_MARGIN * (estimate.error / goal) ** 2 - 1))
        return max(more, self.attempts_for_tail)

    @property
    def attempts_for_tail(self) -> int:
        """Those still needed before a few large samples no longer decide the error."""
        lacking = _EFFECTIVE_SQUARES * self.fourth_powers / (self.squares**2 or inf) - 1
        if lacking <= 0 or self.attempts >= _LONGEST_WAIT:
            return 0
        return ceil(self.attempts * min(max(lacking, _MARGIN - 1), 3))

    @property
    def may_end(self) -> bool:
        """Whether the error is known well enough for that."""
        return len(self.series) >= POINTS_TO_END if self.series else not self.attempts_for_tail

    def of_series(self, expected_time: float) -> Estimate | None:
        if len(self.series) < FEWEST_POINTS:
            return None
        mean, error, _, reliable = mean_and_error(np.array(self.series), expected_time)
        return Estimate(mean, error) if reliable else None
