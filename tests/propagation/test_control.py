"""When the controller believes a series."""

import numpy as np
import pytest

from psi4_diagccmc import Observer, Settings
from psi4_diagccmc.propagation._control import Controller, first_record
from psi4_diagccmc.propagation._equations import build_equations
from psi4_diagccmc.propagation._memory import MemoryBudget
from psi4_diagccmc.propagation._world import World
from tests.determinant_space import random_system


@pytest.mark.parametrize(
    ("largest_amplitude", "points", "ends"),
    [(0.05, 200, True), (0.5, 200, False), (0.5, 600, True)],
)
def test_with_large_amplitudes_white_noise_must_be_long(largest_amplitude, points, ends):
    hamiltonian = random_system(4, (2, 2), seed=3, gapped=True).hamiltonian()
    settings = Settings(timestep=0.5)
    equations = build_equations(hamiltonian, 2, settings, MemoryBudget(0), World())
    record = first_record(equations, settings, 0)
    record.largest_amplitude = largest_amplitude
    record.energies = np.random.default_rng(0).normal(-0.1, 1e-5, points).tolist()
    record.samples = [1] * points
    controller = Controller(equations, settings, record, Observer())
    controller.look()
    assert controller.outlook.sound
    assert controller.converged == ends
    averaged = points - controller.outlook.production.start
    assert controller.iterations_left == (0 if ends else 500 - averaged)
