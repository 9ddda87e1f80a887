"""From the outcome of a run to its result, with every reason to doubt it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..analysis import plot_convergence
from ..api import Result
from ..control import AMBIGUOUS_AMPLITUDE, BIAS_PER_VARIANCE
from ..hamiltonian import Integrals
from ._calculation import Calculation, Corrected, Outcome


def report(
    outcome: Outcome, integrals: Integrals, level: int, calculation: Calculation, wall_time: float
) -> Result:
    warnings = tuple(_warnings(outcome, calculation))
    for warning in warnings:
        calculation.observer.warn(warning)
    result = _result(outcome, level, warnings, wall_time)
    if outcome.density:
        density, errors, observable_errors, _ = outcome.density
        filled = [np.diag(np.arange(integrals.orbitals) < count) for count in integrals.occupied]
        result = dataclasses.replace(
            result,
            density=density + filled,
            density_error=errors,
            _observable_errors=observable_errors,
        )
    if plot := calculation.settings.plot:
        start, stop = result.production_start, result.production_stop
        series = result.energy_series[:stop], result.state_series[:stop]
        stage = outcome.correction and outcome.correction.stage
        rounds = np.array([stage.means, stage.errors]) if stage else None
        calculation.team.world.on_first(
            lambda: plot_convergence(plot, *series, start, result.uncorrected_error, rounds)
        )
    return result


def _warnings(outcome: Outcome, calculation: Calculation) -> Iterator[str]:
    if outcome.largest_amplitude > AMBIGUOUS_AMPLITUDE:
        sampled = any(outcome.record.samples)
        drift = ", and a longer run may drift from this one to another" * sampled
        yield (
            f"The largest amplitude is {outcome.largest_amplitude:.2f}, so the reference is "
            f"poor. The equations may have several solutions{drift}."
        )
    yield from outcome.doubts
    start, stop, _, error = outcome.production
    error = outcome.correction.whole_error if outcome.correction else error
    bias = BIAS_PER_VARIANCE * float(np.var(outcome.record.energies[start:stop]))
    if bias > error > 0:
        yield (
            f"The noise may bias the energy by up to {bias:.1e}, which is more than its error. "
            "Set a smaller DIAGCCMC_GRANULARITY, or leave it automatic and allow a longer run."
        )
    if outcome.ended_by:
        target = calculation.settings.target_error
        short = f", above the target of {target:g}" if 0 < target < error else ""
        yield f"{outcome.ended_by}, at an error of {error:.1e}{short}."
    if calculation.checkpoint.failure:
        yield calculation.checkpoint.failure


def _result(outcome: Outcome, level: int, warnings: tuple[str, ...], wall_time: float) -> Result:
    record, (start, stop, mean, error) = outcome.record, outcome.production
    correction = outcome.correction or Corrected(0.0, 0.0, error)
    drawn = correction.stage.samples[-1] if correction.stage else 0
    states = np.array(record.states, np.int64)
    return Result(
        correlation_energy=mean + correction.energy,
        error=correction.whole_error,
        converged=outcome.ended_by is None and outcome.density_reached,
        level=level,
        seed=record.seed,
        iterations=record.iterations,
        samples=sum(record.samples) + drawn,
        samples_per_iteration=float(np.mean(record.samples[start:stop])),
        states_by_rank=tuple(states[start:stop].mean(axis=0).tolist()),
        timestep=record.timestep,
        granularity=outcome.granularity,
        energy_series=np.array(record.energies),
        state_series=states,
        production_start=start,
        production_stop=stop,
        wall_time=wall_time,
        warnings=warnings,
        amplitudes=outcome.amplitudes or {},
        correction=correction.energy,
        correction_error=correction.error,
        uncorrected_error=error,
        variant_a=correction.variant_a,
    )
