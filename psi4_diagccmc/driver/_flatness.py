"""Warns of a sampled run that a flat mode may have left short of the solution."""

from ..dense import DenseCosts
from ..hamiltonian import Integrals
from ._calculation import Calculation, Outcome
from ._split import WORK_PER_SAMPLE

# The survey's iterations of CCSD may take this share of the work of the samples, or about a second.
_ITERATIONS, _SHARE, _NEGLIGIBLE_WORK = 20, 0.2, 1e10


def doubts_of_flatness(
    integrals: Integrals, outcome: Outcome, calculation: Calculation
) -> tuple[str, ...]:
    """A run follows one such mode to its end, and two electrons have no more than that."""
    record = outcome.record
    if min(integrals.highest_rank, sum(integrals.occupied)) <= 2 or len(record.jumps) <= 2:
        return ()
    work = _ITERATIONS * DenseCosts(integrals, integrals.closed_shell).exact_ccsd().work
    cheap = work <= max(_NEGLIGIBLE_WORK, _SHARE * WORK_PER_SAMPLE * sum(record.samples))
    sampled, drifted = calculation.team.world.from_first((any(record.samples), record.flat_reach))
    if not (sampled and (drifted or (cheap and calculation.hardness().flat))):
        return ()
    return (
        "Other states lie very close to the reference's. Sampled amplitudes can creep towards the "
        "solution too slowly for the run to notice, so the error bar may not cover the miss. "
        "Check it with all diagrams exact (DIAGCCMC_EXACT_LEVEL), or with another reference.",
    )
