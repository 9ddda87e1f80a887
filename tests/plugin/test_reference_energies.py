"""Energies against deterministic coupled cluster."""

import psi4
import pytest

from .cases import ENTRIES, assert_meets, both_modes, deterministic, entry, run, set_up_entry


def is_large(case):
    name, level = case["name"], case["level"]
    return (
        name in ("h2o_cc-pvtz", "n2_cc-pvdz") or level > 4 or (name == "h2o_cc-pvdz" and level > 2)
    )


@pytest.mark.parametrize(
    ("name", "level"),
    [
        pytest.param(case["name"], case["level"], marks=[pytest.mark.slow] * is_large(case))
        for case in ENTRIES
    ],
)
def test_reference_energy(name, level):
    case = set_up_entry(name, level)
    if "sto-3g" in name:  # Stretched bonds, which would be solved exactly.
        psi4.set_options({"diagccmc_top_rank": "KEEP"})
    _, error = run(diagccmc_level=level, diagccmc_exact_level=2 * (level == 3))
    assert psi4.variable("CURRENT REFERENCE ENERGY") == pytest.approx(case["scf_energy"], abs=1e-7)
    assert psi4.variable("DIAGCCMC CONVERGED") == 1
    assert error > 0
    assert_meets(psi4.variable("DIAGCCMC CORRELATION ENERGY"), error, case["correlation_energy"])


@both_modes
@pytest.mark.parametrize("name", ["h2o_6-31g", "oh_6-31g_uhf", "oh_6-31g_rohf"])
def test_level_2_is_psi4s_ccsd(name, mode):
    set_up_entry(name)
    exact = deterministic("ccsd")
    energy, error = run("diagccsd", diagccmc_semistochastic=mode)
    assert (error == 0) == (mode == "ALWAYS")
    assert_meets(energy, error, exact)


def test_level_1_adds_nothing_to_hartree_fock():
    case = set_up_entry("h2o_6-31g")
    assert_meets(*run("diagccmc(1)"), case["scf_energy"])


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("h2o_6-31g", 2),
        ("h2o_6-31g", 3),
        ("h2o_6-31g", 4),
        pytest.param("co_1.4_sto-3g", 5, marks=pytest.mark.slow),
        pytest.param("n2_1.6_sto-3g", 6, marks=pytest.mark.slow),
    ],
)
def test_each_level_is_told_from_the_one_below(name, level):
    exact = set_up_entry(name, level)["correlation_energy"]
    below = entry(name, level - 1)["correlation_energy"] if level > 2 else 0.0
    target = min(1e-4, abs(exact - below) / 10)
    _, error = run(diagccmc_level=level, diagccmc_target_error=target)
    correlation = psi4.variable("DIAGCCMC CORRELATION ENERGY")
    assert_meets(correlation, error, exact, target)
    assert abs(correlation - below) > 4 * error
