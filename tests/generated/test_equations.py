"""The generated equations against determinant space."""

from contextlib import closing

import numpy as np
import pytest

from psi4_diagccmc.generated import GeneratedEquations, GeneratedSolver, _equations
from psi4_diagccmc.runtime import Team
from tests import determinant_space as oracle
from tests.terms import to_dict, to_terms

CASES = {"RHF": ((3, 3), True), "UHF": ((3, 2), False), "ROHF": ((4, 2), True)}


@pytest.mark.parametrize("level", [2, 3, 4, 5, 6])
@pytest.mark.parametrize(("irreps", "threads"), [(1, 1), (4, 3)])
@pytest.mark.parametrize("case", CASES)
def test_the_residual(case, irreps, threads, level, monkeypatch):
    monkeypatch.setattr(_equations, "_LEAST_WORK", 0)
    monkeypatch.setattr(_equations, "_WORK_PER_NUMBER", 0)
    occupied, restricted = CASES[case]
    system = oracle.with_irreps(oracle.random_system(6, occupied, 1, restricted), 2, irreps)
    level = min(level, system.integrals().highest_rank)
    given = oracle.random_amplitudes(system, level, seed=3)
    with closing(Team(threads)) as team:
        equations = GeneratedEquations(system.integrals(), level, team)
        packed = GeneratedSolver(equations, depth=1).amplitudes
        packed.add([to_terms(given)])
        energy, packed.vector = equations.residual(packed.vector)

    pieces = [terms for rank in range(1, level + 1) for terms in packed.terms(rank)]
    found, expected = to_dict(np.concatenate(pieces)), oracle.residual(system, given, level)
    assert found.keys() == given.keys()
    found[()] = energy
    assert [found[m] for m in expected] == pytest.approx([*expected.values()], rel=0, abs=1e-11)
