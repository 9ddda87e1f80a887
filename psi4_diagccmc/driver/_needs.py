"""The memory that a calculation needs beside its integrals, before it has them."""

import numpy as np

from ..amplitudes import ENTRY
from ..api import Settings
from ..hamiltonian import Integrals
from ._all_exact import cost_of_all_exact
from ._correction_plan import bytes_of_correction
from ._split import exact_cost, highest_exact_rank, is_about_the_sampler


def bytes_to_solve(outline: Integrals, settings: Settings) -> float:
    """With the usual split, and without the sampled amplitudes, which cannot be foreseen."""
    level = min(settings.level, outline.highest_rank)
    highest = highest_exact_rank(outline, level, settings)
    exact_rank = min(highest, settings.exact_level or (3 if level == 3 else 2))
    if exact_rank > 3:
        return cost_of_all_exact(outline, level, settings)[0]
    if not settings.exact_level and is_about_the_sampler(settings):
        exact_rank = min(exact_rank, 2)
    by_default = level < 3 and settings.correction == "NONE" and settings.semistochastic == "AUTO"
    if settings.semistochastic == "NEVER" or (by_default and not settings.exact_level):
        exact_rank = 0
    nbytes: float = bytes_of_correction(outline, level, settings)
    if exact_rank:
        nbytes += exact_cost(outline, level, exact_rank, settings).nbytes
    if exact_rank < level:
        share = np.bincount(outline.irreps[0]).max() / outline.orbitals
        # <pq||rs> for p < q and r < s, as spin and symmetry allow, at the peak of their tables.
        nbytes += 1.5 * outline.orbitals**4 * share * 3 * (ENTRY.itemsize + 8)
    return nbytes
