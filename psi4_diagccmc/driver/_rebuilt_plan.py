"""Builds what a run with a rebuilt top rank needs, and claims its memory."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from .._arrays import Words
from ..amplitudes import key_words
from ..control import FEWEST_SAMPLES, Record
from ..hamiltonian import AmplitudesByRank, Integrals, spin_orbitals
from ..propagation import Propagator, orbital_importance
from ..rebuilding import Batches
from ._calculation import Calculation, Outcome
from ._lower_ranks import ExactDoubles, ExactTriples, LowerRanks
from ._plan import plan_equations, plan_triples_solver, plan_vertices
from ._rebuilt_run import RebuiltRun
from ._top_rank import bytes_of_batches

# In a batch of this size, even benzene's strata take little of the time.
_LARGEST_BATCH = 2e7
# For each word of a term and each sample of a batch: in every thread, and to sum up the last one.
_BYTES_PER_SAMPLE, _BYTES_AT_THE_END = 8, 24


def converge_rebuilt(integrals: Integrals, level: int, calculation: Calculation) -> Outcome:
    """For level 3 or 4. Raises NotConvergingError if the top rank has to be kept instead."""
    settings, memory, team = calculation.settings, calculation.memory, calculation.team
    checkpoint, orbitals = calculation.checkpoint, spin_orbitals(integrals)
    importance = orbital_importance(orbitals, level)
    memory.require("the batches of the top rank", bytes_of_batches(integrals, level, settings))
    lower: LowerRanks
    if level == 4:
        vertices = plan_vertices(orbitals, importance, memory)
        solver = plan_triples_solver(integrals, calculation, 0)
        record = checkpoint.begin(
            Record(calculation.seed, 1.0, 0.0, np.zeros(5)), 3, "REBUILD", in_batches=True
        )
        checkpoint.load_dense(solver.amplitudes)
        lower, name, claimed = ExactTriples(solver, calculation), "CCSDT", memory.peak
    else:
        equations = plan_equations(integrals, level, 2, settings, memory, team)
        assert equations.vertices
        vertices, importance = equations.vertices, equations.importance
        propagator = Propagator(equations, team, memory)
        record = checkpoint.begin(
            Record(calculation.seed, 1.0, 0.0, np.zeros(4)), 2, "REBUILD", in_batches=True
        )
        if checkpoint.stored:
            propagator.load_pieces(checkpoint.stored_terms())
        lower, name, claimed = ExactDoubles(propagator), "CCSD", memory.claimed
    calculation.observer.note(
        f"The {name} diagrams are summed exactly, and the top rank is rebuilt from them in each "
        f"iteration. That needs about {claimed / 2**20:.0f} MiB, and more as the batches grow."
    )

    per_sample = (team.threads * _BYTES_PER_SAMPLE + _BYTES_AT_THE_END) * (
        key_words(len(importance)) + 1
    )
    room = (memory.free + memory.claimed - claimed) / per_sample
    largest = team.world.from_first(float(np.clip(room, FEWEST_SAMPLES, _LARGEST_BATCH)))
    batches = Batches(
        integrals, vertices, importance, [lower.collector() for _ in team.workers], level, team
    )
    outcome = RebuiltRun(integrals, lower, batches, largest, record, calculation).outcome()
    terms = partial(_of_rank, lower.owned(), batches.top_rank(), level)
    return outcome._replace(amplitudes=AmplitudesByRank(terms, level, integrals.quasi_particles))


def _of_rank(
    lower: Callable[[int], Iterable[Words]], top: Words, level: int, rank: int
) -> Iterable[Words]:
    return [top] if rank == level else lower(rank)
