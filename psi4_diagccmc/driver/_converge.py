"""The first stage of a calculation: the amplitudes of one level."""

from functools import partial
from typing import Any

import numpy as np

from ..api import NoEstimateError
from ..control import Production, Record, first_record, obstacle_to_rebuilding
from ..hamiltonian import AmplitudesByRank, Integrals
from ..propagation import Propagator
from ..rebuilding import RebuildingPropagator
from ..runtime import keep_freed_scratch, warn_of_slow_setup
from ._all_exact import converge_exactly, could_be_exact
from ._calculation import Calculation, NotConvergingError, Outcome
from ._correction_plan import beneath_correction, bytes_of_correction
from ._exact_run import iterate_exactly
from ._plan import described, plan_equations, scales_of
from ._rebuilt_plan import converge_rebuilt
from ._sampled_run import iterate_by_sampling
from ._split import choose_exact_rank
from ._stages import beneath_density
from ._top_rank import IN_BATCHES, way_to_rebuild
from ._warm_up import compile_kernels


def converge(integrals: Integrals, level: int, calculation: Calculation) -> Outcome:
    """Plan the run, then iterate until it has its estimate."""
    checkpoint, team = calculation.checkpoint, calculation.team
    if level == 0:
        series: dict[str, Any] = {"energies": [0.0], "samples": [0], "states": [[]]}
        record = Record(calculation.seed, 0.0, 0.0, np.zeros(1), **series)
        checkpoint.create(checkpoint.begin(record, exact_rank=0), None)
        return Outcome(record, Production(0, 1, 0.0, 0.0))

    compile_kernels()
    warn_of_slow_setup(team, calculation.observer)
    keep_freed_scratch()
    calculation.memory.require("the integrals", integrals.nbytes)
    choose = partial(choose_exact_rank, integrals, level, calculation)
    exact_rank = team.world.on_first(choose)
    later = bytes_of_correction(integrals, level, calculation.settings)
    beneath = beneath_density if calculation.settings.density else beneath_correction
    share = partial(beneath, integrals, level, calculation)
    possible = exact_rank < level and could_be_exact(integrals, level, calculation)
    if possible and calculation.hardness().hard:
        calculation.observer.note(f"This is a hard molecule to sample: {calculation.hardness()}.")
        exact_rank = level
    if exact_rank == level >= 3:
        try:
            return converge_exactly(integrals, level, share(level), later)
        except NotConvergingError as failure:
            calculation.observer.note(f"{failure}, so they are sampled.")
            checkpoint.abandon_amplitudes(failure.record)
        exact_rank = team.world.on_first(partial(choose, highest=2))
    way = team.world.on_first(partial(way_to_rebuild, integrals, level, exact_rank, calculation))
    if way and (obstacle := obstacle_to_rebuilding(calculation.hardness())):
        calculation.observer.note(f"{obstacle}, so the top rank is kept instead.")
    elif way:
        try:
            with calculation.memory.released_on_failure():
                if way == IN_BATCHES:
                    return converge_rebuilt(integrals, level, calculation)
                return converge_sparse(
                    integrals, level, exact_rank, share(exact_rank), later, rebuilt=True
                )
        except NotConvergingError as failure:
            calculation.observer.note(f"{failure}, so the top rank is kept instead.")
            checkpoint.abandon_amplitudes(failure.record)
    return converge_sparse(integrals, level, exact_rank, share(exact_rank), later)


def converge_sparse(
    integrals: Integrals,
    level: int,
    exact_rank: int,
    calculation: Calculation,
    later: int = 0,
    rebuilt: bool = False,
) -> Outcome:
    """`later` are the bytes that a correction will add."""
    settings, checkpoint, team = calculation.settings, calculation.checkpoint, calculation.team
    equations = plan_equations(
        integrals, level, exact_rank, settings, calculation.memory, team, later, rebuilt
    )
    propagator = (RebuildingPropagator if rebuilt else Propagator)(
        equations, team, calculation.memory
    )
    calculation.observer.note(described(equations, calculation.memory))
    fresh = first_record(scales_of(equations), settings, calculation.seed)
    record = checkpoint.begin(fresh, equations.exact_rank, "REBUILD" if rebuilt else "KEEP")
    if checkpoint.stored:
        propagator.load_pieces(checkpoint.stored_terms())

    iterate = iterate_by_sampling if equations.sampler else iterate_exactly
    with calculation.interrupts.deferred(team.world):
        try:
            outcome = iterate(propagator, record, calculation)
        except NoEstimateError:
            checkpoint.finish(record, propagator.amplitudes)
            raise
        checkpoint.finish(record, propagator.amplitudes)
    return outcome._replace(
        amplitudes=AmplitudesByRank(
            propagator.amplitudes.owned(), level, integrals.quasi_particles
        ),
        largest_amplitude=float(propagator.amplitudes.largest.max()),
    )
