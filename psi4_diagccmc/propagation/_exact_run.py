"""The loop of a run that samples nothing: levels 1 and 2 with all diagrams exact."""

from itertools import islice
from math import isfinite

from .._errors import NoEstimateError
from ._diis import ccsd_iterations
from ._job import Job, Outcome
from ._record import Production, Record
from ._result import Progress
from ._step import Propagator

# A residual of this norm leaves the energy within 1e-8.
_RESIDUAL, _ITERATIONS = 2e-9, 500


def iterate_exactly(propagator: Propagator, record: Record, job: Job) -> Outcome:
    """The solution is kept as the record's `earlier` estimate, so a resumed run has no work."""
    equations, world, maxiter = propagator.equations, propagator.world, job.settings.maxiter
    exact = equations.exact
    assert exact
    job.checkpoint.create(record, propagator.cluster)
    start = exact.vector(*propagator.cluster.singles_and_doubles)
    iterations = ccsd_iterations(exact, equations.orbitals.energies, world, start)
    allowed = max(0, maxiter - record.iterations) if maxiter else _ITERATIONS
    advice = "Raise DIAGCCMC_MAXITER if set, or try DIAGCCMC_SEMISTOCHASTIC NEVER."
    for amplitudes, residual in islice(iterations, 0 if record.earlier else allowed):
        if not isfinite(residual):
            break
        propagator.load(exact.terms(amplitudes * (world.process == 0)))
        job.interrupts.hold()
        record.energies.append(propagator.energy)
        record.samples.append(0)
        record.states.append(propagator.cluster.states[1:].tolist())
        done, energy, states = record.iterations, propagator.energy, sum(record.states[-1])
        job.observer.progress(Progress(done, energy, states, 0, job.elapsed(), None, None, None))
        if residual < _RESIDUAL:
            record.earlier = Production(done - 1, done, energy, 0.0)
            break
        if any(world.from_all(job.must_stop())):
            advice = f"{job.why_stopped(world)}."
            break
        job.checkpoint.save_if_due(record, propagator.cluster)
    if not record.earlier:
        raise NoEstimateError(
            f"The exact iterations had not converged after {record.iterations} steps. {advice}",
            record.iterations,
        )
    return Outcome(record, record.earlier, None, (0.0,) * equations.level)
