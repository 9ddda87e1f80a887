"""Only plugin/ knows Psi4, and each folder imports only from those below it."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from .cases import ROOT

PACKAGE = ROOT / "psi4_diagccmc"
LAYERS = ["plugin", "propagation", "diagrams", "hamiltonian", "amplitudes", "analysis"]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imports(path):
    """Each imported name, split at its dots."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*source.split("."), alias.name] for alias in node.names)


def depth(name):
    """The modules beside the folders, such as _errors, lie below them all."""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in MODULES} == {PACKAGE.name, *LAYERS}


@pytest.mark.parametrize("layer", [*LAYERS, PACKAGE.name])
def test_imports_go_downwards(layer):
    for path in (path for path in MODULES if path.parent.name == layer):
        for top, *rest in imports(path):
            assert top not in ("psi4", "qcengine") or layer == "plugin", path
            if top == PACKAGE.name:
                assert rest[0] in LAYERS or rest[0].startswith("_"), path
                assert depth(rest[0]) >= depth(layer), path


def test_solver_runs_without_psi4():
    script = """
import sys
sys.modules["psi4"] = None
import numpy as np
from psi4_diagccmc import Hamiltonian, Settings, solve

eri = np.zeros((2, 2, 2, 2))
eri[0, 1, 0, 1] = eri[1, 0, 0, 1] = eri[0, 1, 1, 0] = eri[1, 0, 1, 0] = 0.2
hamiltonian = Hamiltonian.from_arrays(np.diag([-0.5, 0.5]), eri, 1)
print(solve(hamiltonian, Settings(semistochastic="always")).correlation_energy)
"""
    energy = float(subprocess.check_output([sys.executable, "-c", script]))
    # Two determinants, 2 (1 + K) apart and coupled by K.
    assert energy == pytest.approx(1.2 - (1.2**2 + 0.2**2) ** 0.5, abs=1e-7)
