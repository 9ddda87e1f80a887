"""Levels from 3 up with all diagrams exact: whether a hard molecule can have that, and how."""

from functools import partial

import numpy as np

from ..api import Settings
from ..control import UNREFINED_ERROR
from ..dense import DenseEquations
from ..generated import GeneratedCosts, GeneratedEquations, GeneratedSolver, NewtonSolver
from ..hamiltonian import AmplitudesByRank, Integrals
from ._bounded_run import iterate_to_a_bound
from ._calculation import Calculation, NotConvergingError, Outcome
from ._plan import described_exact, described_triples, plan_triples_solver
from ._split import exact_cost, highest_exact_rank, is_about_the_sampler
from ._stages import wants_lambda
from ._stalled import NewtonTriples

# Of an iteration, at the default target: about 20 s on one core.
_AFFORDABLE_WORK = 3e11
_ITERATIONS = 30
# Trials for DIIS. Hard molecules stall with the first, and gain nothing beyond the second.
_FEWEST_TRIALS, _MOST_TRIALS = 4, 16
_KRYLOV_VECTORS = 40


def could_be_exact(integrals: Integrals, level: int, calculation: Calculation) -> bool:
    """Whether the options leave the choice open, and the memory and the budgets allow it."""
    settings, team = calculation.settings, calculation.team
    chosen = settings.exact_level or settings.semistochastic == "NEVER"
    if chosen or is_about_the_sampler(settings):
        return False
    if not 3 <= level <= highest_exact_rank(integrals, level, settings):
        return False
    nbytes, work = cost_of_all_exact(integrals, level, settings)
    finer = max(1.0, UNREFINED_ERROR / (settings.target_error or UNREFINED_ERROR))
    seconds = calculation.seconds_for(_ITERATIONS * work)
    in_time = work <= _AFFORDABLE_WORK * finer**2 and seconds <= calculation.seconds_left
    return team.world.from_first(in_time and nbytes <= calculation.memory.free)


def cost_of_all_exact(integrals: Integrals, level: int, settings: Settings) -> tuple[float, float]:
    """The least bytes, and the work of an iteration."""
    if level == 3:
        return exact_cost(integrals, 3, 3, settings)
    costs = GeneratedCosts(integrals, level, settings.threads)
    return costs.nbytes + _FEWEST_TRIALS * costs.bytes_of_vector, costs.work


def converge_exactly(
    integrals: Integrals, level: int, calculation: Calculation, later: int
) -> Outcome:
    """`later` are the bytes that a correction will add. It may raise NotConvergingError."""
    try:
        return _converge(integrals, level, calculation, later, newton=False)
    except NotConvergingError as failure:
        if not (_newton_is_possible(integrals, level, calculation) and calculation.hardness().hard):
            raise
        calculation.observer.note(f"{failure} with DIIS, so they start again with Newton steps.")
        calculation.checkpoint.abandon_amplitudes(failure.record)
    return _converge(integrals, level, calculation, later, newton=True)


def _newton_is_possible(integrals: Integrals, level: int, calculation: Calculation) -> bool:
    """It takes the generated equations, which at level 3 are far dearer than the usual ones."""
    settings = calculation.settings
    costs, beside = GeneratedCosts(integrals, level, settings.threads), 0
    if level == 3:
        beside = exact_cost(integrals, 4, 3, settings).nbytes
    fits = costs.nbytes + _FEWEST_TRIALS * costs.bytes_of_vector + beside <= calculation.memory.free
    return calculation.team.world.from_first(fits and (level > 3 or costs.work <= _AFFORDABLE_WORK))


def _converge(
    integrals: Integrals, level: int, calculation: Calculation, later: int, newton: bool
) -> Outcome:
    world = calculation.team.world
    if level == 3:
        solver = plan_triples_solver(integrals, calculation, later)
        if newton:
            steps = NewtonSolver(*_plan_generated(integrals, 3, calculation, _KRYLOV_VECTORS))
            outcome = iterate_to_a_bound(NewtonTriples(steps, solver.amplitudes), calculation)
        else:
            calculation.observer.note(described_triples(solver, calculation.memory))
            outcome = iterate_to_a_bound(solver, calculation)
        assert isinstance(solver.equations, DenseEquations)
        dense = (solver.equations, solver.depth) if wants_lambda(calculation.settings) else None
        outcome = outcome._replace(solution=solver.amplitudes, dense=dense)
        terms = solver.amplitudes.terms
    else:
        kind, most = (NewtonSolver, _KRYLOV_VECTORS) if newton else (GeneratedSolver, _MOST_TRIALS)
        generated = kind(*_plan_generated(integrals, level, calculation, most))
        calculation.observer.note(described_exact(calculation.memory))
        outcome, terms = iterate_to_a_bound(generated, calculation), generated.amplitudes.terms
    owned = partial(terms, share=(world.process, world.processes))
    return outcome._replace(amplitudes=AmplitudesByRank(owned, level, integrals.quasi_particles))


def _plan_generated(
    integrals: Integrals, level: int, calculation: Calculation, most: int
) -> tuple[GeneratedEquations, int]:
    """With the vectors that a solver may hold, of the `most` that it can use."""
    memory, team = calculation.memory, calculation.team
    costs = GeneratedCosts(integrals, level, calculation.settings.threads)
    vectors = (memory.free - costs.nbytes) / max(1, costs.bytes_of_vector)
    depth = team.world.from_first(int(np.clip(vectors, _FEWEST_TRIALS, most)))
    purpose = f"level {level} with all diagrams exact (DIAGCCMC_EXACT_LEVEL 3 would sample)"
    memory.check(purpose, costs.nbytes + depth * costs.bytes_of_vector)
    return GeneratedEquations(integrals, level, team), depth
