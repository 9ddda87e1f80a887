"""Measures how hard a molecule is, for the choices and the bounds that depend on it."""

from ..control import Hardness
from ..dense import DenseCosts, DenseEquations, survey
from ..hamiltonian import Integrals
from ..runtime import MemoryBudget, Team


def measure_hardness(integrals: Integrals, team: Team, memory: MemoryBudget) -> Hardness:
    """It takes about 20 iterations of exact CCSD. All processes call this together."""
    nbytes = DenseCosts(integrals, integrals.closed_shell, team.threads).exact_ccsd().nbytes
    if team.world.from_first(nbytes > memory.free):
        return Hardness()
    return Hardness(*survey(DenseEquations(integrals, team, integrals.closed_shell, rank=2)))
