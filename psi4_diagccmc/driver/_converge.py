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
from ._flatness import doubts_of_flatness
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
    return _Ways(integrals, level, calculation).take_the_first_that_works()


class _Ways:
    """Each gives None if it does not apply, or has no prospect of converging."""

    def __init__(self, integrals: Integrals, level: int, calculation: Calculation) -> None:
        self._integrals, self._level, self._calculation = integrals, level, calculation
        self._world, self._note = calculation.team.world, calculation.observer.note
        self._later = bytes_of_correction(integrals, level, calculation.settings)
        self._choose = partial(choose_exact_rank, integrals, level, calculation)
        self._exact_rank = self._world.on_first(self._choose)
        self._exact_has_failed = False

    def take_the_first_that_works(self) -> Outcome:
        automatic = self._calculation.settings.top_rank == "AUTO"
        exact = self._exact_rank == self._level >= 3 or (automatic and self._better_exact())
        if exact and (outcome := self._all_exact()):
            return outcome
        given = self._integrals, self._level, self._exact_rank, self._calculation
        way = self._world.on_first(partial(way_to_rebuild, *given))
        if way and (outcome := self._rebuilt(way)):
            return outcome
        if way and self._better_exact() and (outcome := self._all_exact()):
            return outcome
        outcome, calculation = converge_sparse(*self._in_steps()), self._calculation
        doubts = doubts_of_flatness(self._integrals, outcome, calculation)
        if not doubts and self._exact_has_failed and calculation.hardness().hard:
            doubts = (
                "The exact iterations did not converge, so the amplitudes were sampled. The "
                "equations may have several solutions, or none that is stable.",
            )
        return outcome._replace(doubts=doubts)

    def _better_exact(self) -> bool:
        calculation = self._calculation
        if self._exact_has_failed or not could_be_exact(self._integrals, self._level, calculation):
            return False
        if hard := calculation.hardness().hard:
            self._note(f"This is a hard molecule to sample: {calculation.hardness()}.")
        return hard

    def _all_exact(self) -> Outcome | None:
        calculation = self._share(self._level)
        try:
            return converge_exactly(self._integrals, self._level, calculation, self._later)
        except NotConvergingError as failure:
            self._note(f"{failure}, so they are sampled.")
            calculation.checkpoint.abandon_amplitudes(failure.record)
        self._exact_rank = self._world.on_first(partial(self._choose, highest=2))
        self._exact_has_failed = True
        return None

    def _rebuilt(self, way: str) -> Outcome | None:
        calculation = self._calculation
        if not (obstacle := obstacle_to_rebuilding(calculation.hardness())):
            try:
                with calculation.memory.released_on_failure():
                    if way == IN_BATCHES:
                        return converge_rebuilt(self._integrals, self._level, calculation)
                    return converge_sparse(*self._in_steps(), rebuilt=True)
            except NotConvergingError as failure:
                obstacle = str(failure)
                calculation.checkpoint.abandon_amplitudes(failure.record)
        self._note(f"{obstacle}, so the top rank is kept instead.")
        return None

    def _in_steps(self) -> tuple[Integrals, int, int, Calculation, int]:
        """What `converge_sparse` takes."""
        rank = self._exact_rank
        return self._integrals, self._level, rank, self._share(rank), self._later

    def _share(self, exact_rank: int) -> Calculation:
        """What a later stage leaves to the amplitudes."""
        beneath = beneath_density if self._calculation.settings.density else beneath_correction
        return beneath(self._integrals, self._level, self._calculation, exact_rank)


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
