"""Chooses the size of a sample and the granularity, rank by rank.

Both follow from the *jump* of a rank: how far one sample moves a typical amplitude of that rank.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats

# Automatic runs start here. Coarser jumps save nothing, since their noise then spawns more samples.
COARSEST_JUMP = 5e-5
FINEST_JUMP = 1e-10
# The jump for a granularity that the user has set, as a share of it.
JUMP_PER_GRANULARITY = 0.25
# Automatic rounding to two jumps halves the states of a noisy rank, and adds next to no noise.
GRANULARITY_PER_JUMP = 2.0
# Below this many samples an iteration is no cheaper, and rare diagrams could go unseen.
FEWEST_SAMPLES = 5000
# The energy feels the low ranks most, and they take few samples. Each gets at least this share of
# the busiest rank's, which is within a small factor of the best split whatever that is.
_SHARE = 0.15
_WIDEST_RATIO = 100.0
# Smaller corrections are not made, so that the jumps come to rest.
_TOLERANCE = 1.5


class Resolution(NamedTuple):
    """How finely an iteration works. The arrays are by rank, from 0."""

    timestep: float
    granularity: Floats
    sizes: Floats
    """ε: what one sample adds to the residual of this rank."""


def rebalanced(jumps: Floats, samples: Floats, total: int, coarsest: float) -> Floats:
    """Jumps that share out the samples well, given how many each rank got with the present ones."""
    weights = samples * jumps
    weights[1:3] = weights[1:3].sum()  # Singles and doubles go together.
    top = max(FINEST_JUMP, min(coarsest, jumps[-1] * max(total / FEWEST_SAMPLES, 0.1)))
    wanted = np.full_like(jumps, top)
    below = slice(int(np.argmax(weights)))
    if weights.any():
        wanted[below] *= np.clip(weights[below] / (_SHARE * weights.max()), 1 / _WIDEST_RATIO, 1)
    off = abs(np.log(wanted / jumps)) > np.log(_TOLERANCE)
    return np.where(off, wanted, jumps)
