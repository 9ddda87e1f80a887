"""Builds what the exact and the sampled diagrams need, and claims its memory."""

from functools import cache

import numpy as np

from .._arrays import Floats
from ..amplitudes import ENTRY
from ..api import Settings
from ..control import Scales
from ..dense import (
    CcsdtSolver,
    DenseAmplitudes,
    DenseCosts,
    DenseEquations,
    ExactPart,
    precision_for,
)
from ..diagrams import Sampler
from ..diagrams.published import ClusterSampler
from ..diagrams.vertex import VertexSampler
from ..hamiltonian import (
    SMALLEST_DENOMINATOR,
    Integrals,
    SpinOrbitals,
    Vertices,
    count_vertices,
    spin_orbitals,
    typical_gap,
    vertex_tables,
)
from ..propagation import Denominators, Equations, orbital_importance
from ..runtime import MemoryBudget, Team
from ._calculation import Calculation
from ._split import exact_cost
from ._stages import wants_lambda

_EXACT_CCSD = "the exact CCSD diagrams (DIAGCCMC_SEMISTOCHASTIC ALWAYS)"
_EXACT_TRIPLES = "the exact triples (DIAGCCMC_EXACT_LEVEL 2 would sample them)"
_CORRECTION = "the tables of the correction"
# The share of exact CCSD's memory that only its iterations need.
_FREED = 0.4
# Trials of T3 for DIIS. More than this save no iteration in ordinary molecules.
_MOST_TRIALS = 5
_BYTES_PER_VERTEX = ENTRY.itemsize + 8


def plan_equations(
    integrals: Integrals,
    level: int,
    exact_rank: int,
    settings: Settings,
    memory: MemoryBudget,
    team: Team,
    later: int = 0,
    rebuilt: bool = False,
) -> Equations:
    """`later` are the bytes that a correction will add."""
    orbitals, world, ccsd_rank = spin_orbitals(integrals), team.world, min(2, level)
    if exact_rank:
        purpose = _EXACT_TRIPLES if exact_rank == 3 else _EXACT_CCSD
        nbytes = exact_cost(integrals, level, exact_rank, settings).nbytes
        memory.require(purpose, nbytes)
        later -= int(_FREED * nbytes) * (exact_rank == level)
    memory.check(_CORRECTION, later)

    # A granularity of the user's is the same for all amplitudes, and so is even selection.
    even = settings.granularity or settings.sampler == "CLUSTER"
    importance = np.ones(len(orbitals.fock)) if even else orbital_importance(orbitals, level)

    sampler: Sampler | None = None
    vertices = None
    if level > exact_rank:
        vertices = plan_vertices(orbitals, importance, memory)
        if settings.sampler == "CLUSTER":
            nbytes = len(vertices.rows.entries) * _BYTES_PER_VERTEX
            memory.require("the vertices of DIAGCCMC_SAMPLER CLUSTER", nbytes, peak=3 * nbytes)
            sampler = ClusterSampler(orbitals, vertices, level - rebuilt, exact_rank)
        else:
            sampler = VertexSampler(vertices, level - rebuilt, exact_rank)

    exact = None
    if exact_rank:
        dense = DenseEquations(integrals, team, integrals.closed_shell, exact_rank)
        exact = ExactPart(dense, exact_rank, precision_for(settings.target_error))
    # Imaginary time keeps the two spins apart, as published: it may then break their symmetry.
    # The exact diagrams of a closed shell rely on that symmetry.
    folded = integrals.closed_shell and bool(settings.precondition or exact)
    denominators = Denominators.of(orbitals, settings.precondition)

    @cache
    def ccsd() -> ExactPart | None:
        if exact:
            return ExactPart(exact.equations, ccsd_rank)
        # Sampled amplitudes need not stay a singlet, so neither may these.
        nbytes = DenseCosts(integrals, False, team.threads).exact_ccsd().nbytes
        if not world.from_first(nbytes < memory.free / 2):
            return None
        memory.require("the CCSD equations", nbytes)
        return ExactPart(DenseEquations(integrals, team, adapted=False, rank=2), ccsd_rank)

    return Equations(
        orbitals, level, sampler, vertices, exact, denominators, importance, folded, ccsd, rebuilt
    )


def plan_vertices(orbitals: SpinOrbitals, importance: Floats, memory: MemoryBudget) -> Vertices:
    count = count_vertices(orbitals)
    memory.require("the vertices", count * _BYTES_PER_VERTEX, peak=3 * count * _BYTES_PER_VERTEX)
    return vertex_tables(orbitals, count, importance)


def plan_triples_solver(integrals: Integrals, calculation: Calculation, later: int) -> CcsdtSolver:
    settings, memory, team = calculation.settings, calculation.memory, calculation.team
    nbytes = exact_cost(integrals, 3, 3, settings).nbytes
    memory.check(_EXACT_TRIPLES, nbytes)
    equations = DenseEquations(integrals, team, integrals.closed_shell)
    amplitudes = DenseAmplitudes.zeros(equations, precision_for(settings.target_error))
    # The newest trial takes the place of the residual, if one process holds all of it.
    trial, alone = amplitudes.t3.nbytes // team.world.processes + 1, team.world.processes == 1
    depth = int(np.clip((memory.free - nbytes) / trial + alone, 1, _MOST_TRIALS))
    memory.check(_EXACT_TRIPLES, nbytes + (depth - alone) * trial * (depth > 1))
    memory.check(_CORRECTION, amplitudes.t3.nbytes * (1 + wants_lambda(settings)) + later)
    return CcsdtSolver(equations, amplitudes, team.world.from_first(depth))


def scales_of(equations: Equations) -> Scales:
    orbitals, level = equations.orbitals, equations.level
    holes, particles = map(np.sort, np.split(orbitals.energies, [orbitals.holes]))
    return Scales(
        level,
        equations.exact_rank,
        equations.folded,
        typical_gap(orbitals),
        max(SMALLEST_DENOMINATOR, float(2 * (holes[0] + particles[0]))),
        float(holes[-level:].sum() + particles[-level:].sum()),
    )


def described_triples(solver: CcsdtSolver, memory: MemoryBudget) -> str:
    cramped = solver.depth < _MOST_TRIALS - 1
    return described_exact(memory) + " With more `memory`, they would converge sooner." * cramped


def described(equations: Equations, memory: MemoryBudget) -> str:
    if not equations.sampler:
        return described_exact(memory)
    split = "The diagrams of all ranks are sampled."
    if equations.exact:
        split = f"The {equations.exact.name} diagrams are summed exactly, and the rest are sampled."
    if equations.level > 2:
        fate = (
            "rebuilt in each iteration"
            if equations.rebuilt
            else "kept from one iteration to the next"
        )
        split += f" The top rank is {fate}."
    return f"{split} That needs about {memory.peak / 2**20:.0f} MiB, and more as the states grow."


def described_exact(memory: MemoryBudget) -> str:
    return f"All diagrams are summed exactly, in about {max(1, memory.peak / 2**20):.0f} MiB."
