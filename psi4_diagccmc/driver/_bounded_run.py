"""The loop of the levels from 3 up with all diagrams exact."""

import numpy as np

from ..api import NoEstimateError, Progress
from ..control import Convergence, Production, Record
from ..dense import CcsdtSolver, DenseAmplitudes
from ..generated import GeneratedSolver
from ..runtime import StoppedError
from ._calculation import Calculation, NotConvergingError, Outcome
from ._stalled import NewtonTriples

# What rounding leaves uncertain in the energy, in Eh, by the bytes of a number in T3. In single
# precision, that is the 7th digit of the triples' energy, which is under 0.2 Eh where T3 fits.
ROUNDING = {4: 2e-8, 8: 1e-12}

Solver = CcsdtSolver | GeneratedSolver | NewtonTriples


def iterate_to_a_bound(solver: Solver, calculation: Calculation) -> Outcome:
    """The last sound estimate is kept as the record's `earlier` one."""
    checkpoint, amplitudes = calculation.checkpoint, solver.amplitudes
    level = len(amplitudes.states)
    record = checkpoint.begin(Record(calculation.seed, 1.0, 0.0, np.zeros(level + 1)), level)
    checkpoint.load_dense(amplitudes)
    checkpoint.create(record, amplitudes)
    # Diverging amplitudes overflow, which is noticed by their bound.
    with calculation.interrupts.deferred(calculation.team.world), np.errstate(all="ignore"):
        try:
            ended_by = _iterate(solver, record, calculation)
        except StoppedError:
            ended_by = calculation.why_stopped()
        checkpoint.finish(record, amplitudes)
        if not record.earlier:
            raise NoEstimateError(
                f"{ended_by} after {record.iterations} iterations, before the exact "
                f"{_ranks(level)} were close enough for a bound on their error. Allow it more.",
                record.iterations,
            )
    return Outcome(
        record, record.earlier, ended_by, (0.0,) * level, largest_amplitude=amplitudes.largest
    )


def _ranks(level: int) -> str:
    return "triples" if level == 3 else "amplitudes"


def _iterate(solver: Solver, record: Record, calculation: Calculation) -> str | None:
    """Returns None at the target, and otherwise what ended the run."""
    settings, amplitudes = calculation.settings, solver.amplitudes
    rounding = ROUNDING[amplitudes.t3.itemsize if isinstance(amplitudes, DenseAmplitudes) else 8]
    goal, started = max(settings.target_error, 2 * rounding), False
    begun = record.iterations > record.stage_start
    convergence = Convergence(goal, begun=begun, sound=bool(record.earlier))
    while not (record.earlier and record.earlier.error <= goal):
        if 0 < settings.maxiter <= record.iterations:
            return calculation.out_of_iterations()
        if not started:
            solver.start(calculation.must_stop)
            started = True
        calculation.checkpoint.save_if_due(record, amplitudes)
        began = calculation.elapsed()
        bound = solver.iterate(calculation.must_stop) + rounding
        calculation.interrupts.hold()
        convergence.add(bound, calculation.team.world.from_first(amplitudes.largest))
        if convergence.hopeless:
            ranks = _ranks(len(amplitudes.states))
            raise NotConvergingError(record, f"The exact {ranks} do not converge")

        record.energies.append(solver.energy)
        record.samples.append(0)
        record.states.append(amplitudes.states)
        done, now = record.iterations, calculation.elapsed()
        estimate = Production(done - 1, done, solver.energy, bound)
        record.earlier = estimate if convergence.sound else None
        mean, error = (solver.energy, bound) if record.earlier else (None, None)
        left = convergence.iterations_left * (now - began)
        calculation.observer.progress(
            Progress(done, solver.energy, sum(amplitudes.states), 0, now, mean, error, left)
        )
    reached = not 0 < settings.target_error < record.earlier.error
    return None if reached else "The precision of the arithmetic ended"
