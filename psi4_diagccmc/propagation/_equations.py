"""Splits the residual into an exact and a sampled part, and builds what each needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..amplitudes._alias import ENTRY
from ..diagrams._ccsd import ccsd_footprint
from ..diagrams._cluster_sampler import ClusterSampler
from ..diagrams._exact import ExactPart
from ..diagrams._sampler import Sampler
from ..diagrams._vertex_sampler import VertexSampler
from ..hamiltonian._index_sets import EMPTY_SET
from ..hamiltonian._integrals import Hamiltonian
from ..hamiltonian._listing import TWO_BODY, count_vertices
from ..hamiltonian._spin_orbitals import SpinOrbitals, spin_orbitals
from ..hamiltonian._vertices import Vertices, vertex_tables
from ._importance import orbital_importance
from ._memory import MemoryBudget
from ._settings import Settings
from ._tuning import coarsest_jumps
from ._update import Denominators, typical_gap
from ._world import World

# Multiply-adds that BLAS does in the time of one sample, roughly.
_WORK_PER_SAMPLE = 600


class Equations(NamedTuple):
    orbitals: SpinOrbitals
    level: int
    sampler: Sampler | None
    """None if all diagrams are exact."""
    exact: ExactPart | None
    """The CCSD diagrams, if they are not sampled."""
    denominators: Denominators
    importance: Floats
    """The weight g_q of each creator in what the sampler takes and gives."""
    folded: bool
    """Whether spin-flip symmetry is used."""
    ccsd: Callable[[], ExactPart | None]
    """The CCSD diagrams for a look at the solution: `exact`, or else built now if they fit."""

    @property
    def exact_rank(self) -> int:
        return min(2, self.level) if self.exact else 0


def build_equations(
    hamiltonian: Hamiltonian, level: int, settings: Settings, memory: MemoryBudget, world: World
) -> Equations:
    orbitals = spin_orbitals(hamiltonian)
    memory.require("the integrals", orbitals.repulsion.nbytes)
    exact_bytes, exact_work = ccsd_footprint(hamiltonian)
    use_exact = settings.semistochastic == "ALWAYS"

    # A granularity of the user's is the same for all amplitudes, and so is even selection.
    even = settings.granularity or settings.sampler == "CLUSTER"
    importance = np.ones(len(orbitals.fock)) if even else orbital_importance(orbitals, level)

    sampler: Sampler | None = None
    if level > 2 or not use_exact:
        count = count_vertices(orbitals)
        size = count * (ENTRY.itemsize + 8)
        memory.require("the vertices", size, peak=3 * size)
        vertices = vertex_tables(orbitals, count, importance)
        if settings.semistochastic == "AUTO" and level > 2:
            pays = exact_work < _WORK_PER_SAMPLE * _samples_for_triples(orbitals, vertices)
            use_exact = world.from_first(pays and exact_bytes < memory.free / 2)
        exact_rank = 2 if use_exact else 0
        if settings.sampler == "CLUSTER":
            memory.require("the vertices of DIAGCCMC_SAMPLER CLUSTER", size, peak=3 * size)
            sampler = ClusterSampler(orbitals, vertices, level, exact_rank)
        else:
            sampler = VertexSampler(vertices, level, exact_rank)

    exact = None
    if use_exact:
        memory.require("the exact CCSD diagrams (DIAGCCMC_SEMISTOCHASTIC ALWAYS)", exact_bytes)
        exact = ExactPart(hamiltonian, level, (world.process, world.processes))
    # Imaginary time keeps the two spins apart, as published: it may then break their symmetry.
    # The exact diagrams of a closed shell rely on that symmetry.
    folded = hamiltonian._closed_shell and (settings.precondition or use_exact)
    denominators = Denominators.of(orbitals, settings.precondition)

    def ccsd() -> ExactPart | None:
        if exact or not world.from_first(exact_bytes < memory.free / 2):
            return exact
        memory.require("the CCSD equations", exact_bytes)
        return ExactPart(hamiltonian, level, (world.process, world.processes))

    return Equations(orbitals, level, sampler, exact, denominators, importance, folded, ccsd)


def _samples_for_triples(orbitals: SpinOrbitals, vertices: Vertices) -> float:
    """A guess at the samples of an iteration: first-order doubles that spawn triples."""
    gap, total = typical_gap(orbitals), vertices.rows.total[TWO_BODY]
    one_leg = total[slice(*vertices.sets.first_of_size[1:3])]
    weight = total[EMPTY_SET] / (2 * gap) * 4 * np.sum(one_leg) / max(1, len(one_leg))
    return float(weight / (3 * gap * coarsest_jumps(3).min()))
