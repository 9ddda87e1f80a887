"""All that a run has seen and decided: with the amplitudes, enough to resume it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ._correction import CorrectionRecord
from ._rebuilding import RebuildingRecord


class Production(NamedTuple):
    """A sound estimate: the mean energy of the iterations from `start` to before `stop`."""

    start: int
    stop: int
    mean: float
    error: float


@dataclass
class LambdaRecord:
    """What the stage of Λ has seen."""

    iterations: int = 0
    fineness: float = 1.0
    """How much finer the samples are than those of the energy."""
    densities: list[Floats] = field(default_factory=list)
    """The upper triangles of both spins, for each sampled iteration at this fineness."""
    start: dict[str, NDArray[Any]] = field(default_factory=dict)
    """An exact Λ in its dense layouts, with the irreps that fix those, to resume from."""

    def add(self, density: Floats) -> None:
        p, q = np.triu_indices(density.shape[1])
        self.densities.append(density[:, p, q].ravel())


@dataclass
class Record:
    seed: int
    timestep: float
    coarsest_jump: float
    jumps: Floats
    """By rank, from 0."""
    stage_start: int = 0
    """The first iteration since the timestep or the coarsest jump last changed."""
    shortenings: int = 0
    """How often the timestep was halved."""
    largest_amplitude: float = 0.0
    """In the last iteration."""
    at_saddle: bool = False
    """Whether the solution was found unstable, and is held."""
    hastened: bool = False
    """Whether the steps along the slowest modes are lengthened."""
    flat_reach: float = 0.0
    """How far a nearly flat mode may yet move the energy. It is part of the error."""
    earlier: Production | None = None
    """The estimate of a coarser stage, in case a budget ends before this stage has one."""
    energies: list[float] = field(default_factory=list)
    samples: list[int] = field(default_factory=list)
    states: list[list[int]] = field(default_factory=list)
    """For each iteration, from rank 1."""
    weighted_norms: list[float] = field(default_factory=list)
    """½ Σ D t² of the singles and doubles, for the last iterations: old checkpoints have none."""
    correction: CorrectionRecord | None = None
    lambda_correction: CorrectionRecord | None = None
    variant_a: CorrectionRecord | None = None
    """Beside an ROHF `correction`, which is variant B."""
    multipliers: LambdaRecord | None = None
    rebuilding: RebuildingRecord | None = None

    @property
    def iterations(self) -> int:
        return len(self.energies)
