"""Whether a sampled top rank is kept or rebuilt, by what fits and what is faster."""

import numpy as np

from ..api import Settings
from ..corrections import CorrectionCosts, Definition
from ..dense import DenseCosts, precision_for
from ..hamiltonian import Integrals
from ._calculation import Calculation
from ._split import exact_cost, is_about_the_sampler, suits_batches

IN_BATCHES, IN_STEPS = "in batches", "in steps"
"""Above exact ranks, or in each step of a sampled run, which works for any but is slow."""

# By level: with fewer excitations in the top rank, its noise cancels so well that keeping it wins.
_FEWEST_TO_REBUILD = {3: 3e6, 4: 1e5}
# Of a thread's index of partners, and for each double in it.
_BYTES_OF_INDEX, _BYTES_PER_DOUBLE = 2**25, 400


def way_to_rebuild(
    integrals: Integrals, level: int, exact_rank: int, calculation: Calculation
) -> str | None:
    """None if the top rank is kept. `exact_rank` is what a run that keeps it would have."""
    settings, memory = calculation.settings, calculation.memory
    if level < 3 or exact_rank == level or settings.top_rank == "KEEP":
        return None
    possible = (
        level <= 4 and suits_batches(settings) and (settings.exact_level or level) >= level - 1
    )
    nbytes = 0
    if possible:
        nbytes = exact_cost(integrals, level - 1, level - 1, settings).nbytes
        # The vertices and the samples need about half as much again.
        nbytes = int(1.5 * (nbytes + bytes_of_batches(integrals, level, settings)))
    fits = nbytes < memory.free or bool(settings.exact_level)
    if settings.top_rank == "REBUILD":
        return IN_BATCHES if possible and fits else IN_STEPS
    if not possible or is_about_the_sampler(settings):
        return None
    if DenseCosts(integrals, integrals.closed_shell).states(level) < _FEWEST_TO_REBUILD[level]:
        return None
    if nbytes < memory.free:
        return IN_BATCHES
    calculation.observer.note(
        "Rebuilding the top rank would be faster, but needs "
        f"{(memory.claimed + nbytes) / 2**20:.0f} MiB, which is more than `memory`."
    )
    return None


def bytes_of_batches(integrals: Integrals, level: int, settings: Settings) -> int:
    """Beside their samples: each thread's partners and sums, and the tables of the pull."""
    costs = DenseCosts(integrals, integrals.closed_shell)
    itemsize = np.dtype(precision_for(settings.target_error)).itemsize
    nbytes = settings.threads * (_BYTES_OF_INDEX + _BYTES_PER_DOUBLE * costs.states(2))
    pulls = CorrectionCosts(integrals, Definition.of(integrals, level, with_lambda=True))
    nbytes += pulls.nbytes(itemsize, top_residual=True)
    if level > 3:
        nbytes += (settings.threads + 4) * itemsize * costs.triples_size()
    return int(nbytes)
