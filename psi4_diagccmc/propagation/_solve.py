"""The solver's entry: from a Hamiltonian and settings to a result."""

import secrets
from collections.abc import Mapping
from contextlib import closing
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from .._compile import CompileWatch
from .._errors import NoEstimateError
from .._team import Team
from ..analysis._plot import plot_convergence
from ..hamiltonian._integrals import Hamiltonian
from ._agreement import common_hamiltonian, common_settings
from ._amplitudes import AmplitudesByRank
from ._checkpoint import Checkpoint
from ._checkpoint_format import Arrays, Contents
from ._control import BIAS_PER_VARIANCE, first_record
from ._equations import Equations, build_equations
from ._exact_run import iterate_exactly
from ._interrupts import deferred_signals
from ._job import Job, Outcome
from ._launch import current_world
from ._memory import MemoryBudget, keep_freed_scratch
from ._record import Production, Record
from ._result import Excitations, Observer, Result
from ._run import sample
from ._settings import Settings
from ._step import Propagator
from ._warm_up import compile_kernels
from ._world import World

# Above this, the equations often have several solutions, and the one reached may be unstable.
_LARGE_AMPLITUDE = 0.5


def solve(
    hamiltonian: Hamiltonian, settings: Settings | None = None, observer: Observer | None = None
) -> Result:
    """Solve the coupled cluster equations by sampling their connected diagrams.

    Raises InputError for a request that cannot be run, and NoEstimateError for a run that ends
    without a sound estimate. Under mpiexec every process must call it, and only the first one's
    observer hears of the run.
    """
    world = current_world()
    with world.together():
        settings = common_settings(settings or Settings(), world)
        hamiltonian = common_hamiltonian(hamiltonian, world)
        return solve_together(hamiltonian, settings, observer or Observer(), world, {})


def chosen_seed(settings: Settings, stored: Contents | None, world: World) -> int:
    if settings.seed is not None:
        return settings.seed
    return stored.record.seed if stored else world.from_first(secrets.randbits(31))


def solve_together(
    hamiltonian: Hamiltonian, settings: Settings, observer: Observer, world: World, origin: Arrays
) -> Result:
    """For processes that have the very same Hamiltonian and settings."""
    observer = Observer() if world.process else observer
    started = perf_counter()
    watch = CompileWatch(lambda: observer.note("Compiling the kernels. Later runs reuse them."))
    level = min(settings.level, hamiltonian._highest_rank)
    if level < settings.level:
        observer.note(
            f"Level {settings.level} is lowered to {level}, the highest excitation that the active "
            "electrons and orbitals allow."
        )

    def elapsed() -> float:
        """Compiling does not count against the user's budget."""
        return perf_counter() - started - watch.seconds

    checkpoint = Checkpoint(hamiltonian, level, settings, origin, world, observer)
    settings, seed = (
        checkpoint.settings_to_resume(),
        chosen_seed(settings, checkpoint.stored, world),
    )
    warnings = []
    amplitudes: Mapping[int, Excitations] = {}
    if level == 0:
        record = Record(seed, 0.0, 0.0, np.zeros(1), energies=[0.0], samples=[0], states=[[]])
        checkpoint.create(checkpoint.begin(record, exact_rank=0), None)
        outcome = Outcome(record, Production(0, 1, 0.0, 0.0))
    else:
        # Each thread of ours may call BLAS, whose own threads would only get in the way.
        with watch.installed(), threadpool_limits(1), closing(Team(settings.threads)) as team:
            compile_kernels()
            keep_freed_scratch()
            memory = MemoryBudget(settings.memory)
            equations = build_equations(hamiltonian, level, settings, memory, world)
            observer.note(_described(equations))
            propagator = Propagator(equations, team, world, memory)
            record = checkpoint.begin(first_record(equations, settings, seed), equations.exact_rank)
            if checkpoint.stored:
                propagator.load_pieces(checkpoint.stored_terms())
            with deferred_signals(world) as interrupts:
                job = Job(settings, observer, elapsed, checkpoint, interrupts)
                ending = _run_and_save(propagator, record, job)
        if isinstance(ending, NoEstimateError):
            raise ending
        outcome = ending
        amplitudes = AmplitudesByRank(propagator.cluster, hamiltonian._quasi_particles)
        if propagator.largest_amplitude > _LARGE_AMPLITUDE:
            warnings.append(
                f"The largest amplitude is {propagator.largest_amplitude:.2f}, so the reference is "
                "poor. The equations may have several solutions, and a longer run may drift from "
                "this one to another."
            )
    start, stop, _, error = outcome.production
    bias = BIAS_PER_VARIANCE * float(np.var(outcome.record.energies[start:stop]))
    if bias > error > 0:
        warnings.append(
            f"The noise may bias the energy by up to {bias:.1e}, which is more than its error. "
            "Set a smaller DIAGCCMC_GRANULARITY, or leave it automatic and allow a longer run."
        )
    if outcome.ended_by:
        short = f", above the target of {settings.target_error:g}" if settings.target_error else ""
        warnings.append(
            f"{outcome.ended_by}, at an error of {outcome.production.error:.1e}{short}."
        )
    if checkpoint.failure:
        warnings.append(checkpoint.failure)
    for warning in warnings:
        observer.warn(warning)
    wall_time = world.from_first(perf_counter() - started)
    result = _result(outcome, level, tuple(warnings), amplitudes, wall_time)
    if plot := settings.plot:
        series = result.energy_series[:stop], result.state_series[:stop]
        world.on_first(lambda: plot_convergence(plot, *series, result.production_start))
    return result


def _run_and_save(propagator: Propagator, record: Record, job: Job) -> Outcome | NoEstimateError:
    """The error is returned, since a signal that was held back comes first."""
    method = sample if propagator.equations.sampler else iterate_exactly
    try:
        outcome = method(propagator, record, job)
    except NoEstimateError as error:
        job.checkpoint.finish(record, propagator.cluster)
        return error
    job.checkpoint.finish(record, propagator.cluster)
    return outcome


def _described(equations: Equations) -> str:
    if not equations.sampler:
        return "All diagrams are summed exactly."
    if equations.exact:
        return "The CCSD diagrams are summed exactly, and the rest are sampled."
    return "The diagrams of all ranks are sampled."


def _result(
    outcome: Outcome,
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
