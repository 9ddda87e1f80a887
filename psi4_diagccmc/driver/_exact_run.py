"""The loop of a run that samples nothing: levels 1 and 2 with all diagrams exact."""

from itertools import islice
from math import isfinite

from ..api import NoEstimateError, Progress
from ..control import Production, Record
from ..dense import energy_bound, exact_iterations, jacobi_denominators
from ..propagation import Propagator
from ._calculation import Calculation, Outcome

# A residual of this norm leaves the energy within 1e-8.
_RESIDUAL, _ITERATIONS = 2e-9, 500


def iterate_exactly(propagator: Propagator, record: Record, calculation: Calculation) -> Outcome:
    """The solution is kept as the record's `earlier` estimate, so a resumed run has no work.

    Beneath a correction, the iterations end at the target, with the bound that exact triples give.
    """
    equations, world, maxiter = (
        propagator.equations,
        calculation.team.world,
        calculation.settings.maxiter,
    )
    exact = equations.exact
    assert exact
    calculation.checkpoint.create(record, propagator.amplitudes)
    corrected = calculation.settings.correction != "NONE"
    goal = calculation.settings.target_error * corrected
    if record.earlier and record.earlier.error > goal:
        record.earlier = None
    gaps = jacobi_denominators(exact, equations.orbitals.energies)
    start = exact.vector(*propagator.amplitudes.singles_and_doubles)
    iterations = exact_iterations(exact, equations.orbitals.energies, start)
    allowed = max(0, maxiter - record.iterations) if maxiter else _ITERATIONS
    advice = "Raise DIAGCCMC_MAXITER if set, or try DIAGCCMC_SEMISTOCHASTIC NEVER."
    for amplitudes, residual in islice(iterations, 0 if record.earlier else allowed):
        if not isfinite(residual):
            break
        before = propagator.energy
        propagator.load(exact.terms(amplitudes))
        calculation.interrupts.hold()
        record.energies.append(propagator.energy)
        record.samples.append(0)
        record.states.append(propagator.amplitudes.states[1:].tolist())
        done, energy, states = record.iterations, propagator.energy, sum(record.states[-1])
        calculation.observer.progress(
            Progress(done, energy, states, 0, calculation.elapsed(), None, None, None)
        )
        bound = exact.agreed(energy_bound(amplitudes, residual, gaps) + abs(energy - before))
        if residual < _RESIDUAL or bound < goal:
            record.earlier = Production(done - 1, done, energy, bound * (residual >= _RESIDUAL))
            break
        if any(world.from_all(calculation.must_stop())):
            advice = f"{calculation.why_stopped()}."
            break
        calculation.checkpoint.save_if_due(record, propagator.amplitudes)
    if not record.earlier:
        raise NoEstimateError(
            f"The exact iterations had not converged after {record.iterations} steps. {advice}",
            record.iterations,
        )
    return Outcome(record, record.earlier, None, (0.0,) * equations.level, solution=propagator)
