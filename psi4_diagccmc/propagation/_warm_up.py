"""Compiles the default sampler's kernels all at once, so that no later run stops for one."""

from contextlib import closing

import numpy as np

from .._compile import completion_mark
from .._team import Team
from ..amplitudes._parcels import packed
from ..amplitudes._random import random_streams
from ..amplitudes._store import by_owner, split_at_rank
from ..hamiltonian._integrals import Hamiltonian
from ._equations import build_equations
from ._memory import MemoryBudget
from ._settings import Settings
from ._step import Propagator
from ._tuning import Resolution
from ._world import World


def compile_kernels() -> None:
    """Unless the cache has them, take a few steps that use every kernel, in a toy system."""
    done = completion_mark()
    if done.exists():
        return
    level, memory, world = 3, MemoryBudget(0), World()
    toy = Hamiltonian.from_arrays(np.diag([-1.0, -1.0, 1.0, 1.0]), np.full((4,) * 4, 0.05), 2)
    equations = build_equations(toy, level, Settings(semistochastic="NEVER"), memory, world)
    resolution = Resolution(0.5, np.full(level + 1, 1e-3), np.full(level + 1, 1e-3))
    with closing(Team(2)) as team:
        propagator = Propagator(equations, team, world, memory)
        for stream in random_streams(0, (), level):
            propagator.step(resolution, stream, lambda: False)
    # These two are for MPI.
    _, higher = split_at_rank(propagator.cluster.stored_here(1), 0)
    packed([by_owner(higher, 2)], 2, here=range(1))
    done.touch()
