"""The solver's entry: from a Hamiltonian and settings to a result."""

import secrets
from collections.abc import Callable, Mapping
from contextlib import closing
from itertools import islice
from time import perf_counter
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._compile import CompileWatch
from .._errors import NoEstimateError
from .._team import Team
from ..analysis._plot import plot_convergence
from ..hamiltonian._integrals import Hamiltonian
from ._amplitudes import AmplitudesByRank
from ._control import first_record
from ._diis import ccsd_iterations
from ._equations import Equations, build_equations
from ._interrupts import deferred_signals
from ._memory import MemoryBudget
from ._record import Production, Record
from ._result import Excitations, Observer, Progress, Result
from ._run import Run
from ._settings import Settings
from ._step import Propagator
from ._world import World

# Above this, the equations often have several solutions, and the one reached may be unstable.
_LARGE_AMPLITUDE = 0.5
# A residual of this norm leaves the energy within 1e-8.
_EXACT_RESIDUAL, _EXACT_ITERATIONS = 2e-9, 500


class _Outcome(NamedTuple):
    record: Record
    production: Production
    ended_by: str | None = None
    """None if the target was reached."""
    granularity: tuple[float, ...] = ()


def solve(
    hamiltonian: Hamiltonian, settings: Settings | None = None, observer: Observer | None = None
) -> Result:
    """Solve the coupled cluster equations by sampling their connected diagrams.

    Raises InputError for a request that cannot be run, and NoEstimateError for a run that ends
    without a sound estimate.
    """
    settings, observer, world = settings or Settings(), observer or Observer(), World()
    started = perf_counter()
    watch = CompileWatch(lambda: observer.note("Compiling the kernels. Later runs reuse them."))
    seed = world.from_first(secrets.randbits(31) if settings.seed is None else settings.seed)
    level = min(settings.level, hamiltonian._highest_rank)
    if level < settings.level:
        observer.note(
            f"Level {settings.level} is lowered to {level}, the highest excitation that the active "
            "electrons and orbitals allow."
        )

    def elapsed() -> float:
        """Compiling does not count against the user's budget."""
        return perf_counter() - started - watch.seconds

    warnings = []
    amplitudes: Mapping[int, Excitations] = {}
    if level == 0:
        record = Record(seed, 0.0, 0.0, np.zeros(1), energies=[0.0], samples=[0], states=[[]])
        outcome = _Outcome(record, Production(0, 1, 0.0, 0.0))
    else:
        # Each thread of ours may call BLAS, whose own threads would only get in the way.
        with watch.installed(), threadpool_limits(1), closing(Team(settings.threads)) as team:
            memory = MemoryBudget(settings.memory)
            equations = build_equations(hamiltonian, level, settings, memory, world)
            observer.note(_described(equations))
            propagator = Propagator(equations, team, world, memory)
            record = first_record(equations, settings, seed)
            method = _sample if equations.sampler else _iterate_exactly
            outcome = method(propagator, settings, record, observer, elapsed)
        amplitudes = AmplitudesByRank(propagator.cluster, hamiltonian._quasi_particles)
        if propagator.largest_amplitude > _LARGE_AMPLITUDE:
            warnings.append(
                f"The largest amplitude is {propagator.largest_amplitude:.2f}, so the reference is "
                "poor. The equations may have several solutions, and a longer run may drift from "
                "this one to another."
            )
    if outcome.ended_by:
        short = f", above the target of {settings.target_error:g}" if settings.target_error else ""
        warnings.append(
            f"{outcome.ended_by}, at an error of {outcome.production.error:.1e}{short}."
        )
    for warning in warnings:
        observer.warn(warning)
    result = _result(outcome, level, tuple(warnings), amplitudes, perf_counter() - started)
    if settings.plot and world.process == 0:
        plot_convergence(
            settings.plot, result.energy_series, result.state_series, result.production_start
        )
    return result


def _described(equations: Equations) -> str:
    if not equations.sampler:
        return "All diagrams are summed exactly."
    if equations.exact:
        return "The CCSD diagrams are summed exactly, and the rest are sampled."
    return "The diagrams of all ranks are sampled."


def _sample(
    propagator: Propagator,
    settings: Settings,
    record: Record,
    observer: Observer,
    elapsed: Callable[[], float],
) -> _Outcome:
    run = Run(propagator, settings, record, observer, elapsed)
    run.start_afresh(from_ccsd=True)
    with deferred_signals() as signals:
        ended_by = run.proceed(lambda: bool(signals))
    if ended_by:
        run.controller.look()
    production = run.controller.estimate
    if run.controller.converged:
        assert run.controller.outlook
        ended_by, production = None, run.controller.outlook.production
    if production is None:
        lacking = "enough settled iterations" if run.controller.outlook else "equilibrated"
        raise NoEstimateError(
            f"{ended_by} after {record.iterations} iterations, before the run had {lacking}, "
            "so there is no sound estimate. Allow it more.",
            record.iterations,
        )
    granularity = tuple(run.controller.resolution().granularity[1:].tolist())
    return _Outcome(record, production, ended_by, granularity)


def _iterate_exactly(
    propagator: Propagator,
    settings: Settings,
    record: Record,
    observer: Observer,
    elapsed: Callable[[], float],
) -> _Outcome:
    equations, world = propagator.equations, propagator.world
    assert equations.exact
    iterations = ccsd_iterations(equations.exact, equations.orbitals.energies, world)
    for amplitudes, residual in islice(iterations, settings.maxiter or _EXACT_ITERATIONS):
        if not np.isfinite(residual) or world.from_first(0 < settings.max_time <= elapsed()):
            break
        propagator.load(equations.exact.terms(amplitudes * (world.process == 0)))
        record.energies.append(propagator.energy)
        record.samples.append(0)
        record.states.append(propagator.cluster.states[1:].tolist())
        observer.progress(
            Progress(
                record.iterations,
                propagator.energy,
                sum(record.states[-1]),
                0,
                elapsed(),
                *[None] * 3,
            )
        )
        if residual < _EXACT_RESIDUAL:
            production = Production(
                record.iterations - 1, record.iterations, propagator.energy, 0.0
            )
            return _Outcome(record, production, None, (0.0,) * equations.level)
    raise NoEstimateError(
        f"The exact iterations had not converged after {record.iterations} steps. Raise "
        "DIAGCCMC_MAXITER or DIAGCCMC_MAX_TIME if set, or try DIAGCCMC_SEMISTOCHASTIC NEVER.",
        record.iterations,
    )


def _result(
    outcome: _Outcome,
    level: int,
    warnings: tuple[str, ...],
    amplitudes: Mapping[int, Excitations],
    wall_time: float,
) -> Result:
    record, (start, stop, mean, error), ended_by, granularity = outcome
    states = np.array(record.states, np.int64)
    return Result(
        correlation_energy=mean,
        error=error,
        converged=ended_by is None,
        level=level,
        seed=record.seed,
        iterations=record.iterations,
        samples=sum(record.samples),
        samples_per_iteration=float(np.mean(record.samples[start:stop])),
        states_by_rank=tuple(states[start:stop].mean(axis=0).tolist()),
        timestep=record.timestep,
        granularity=granularity,
        energy_series=np.array(record.energies),
        state_series=states,
        production_start=start,
        production_stop=stop,
        wall_time=wall_time,
        warnings=warnings,
        amplitudes=amplitudes,
    )
