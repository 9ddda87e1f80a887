"""The time of one sample, and the cost of a run: its error squared times its CPU seconds.

Both cover whole iterations of the averaged stretch, on one thread: drawing, signs, accumulation,
the update, the exact part if there is one, and the analysis.
"""

import argparse
import time
from statistics import median

from _cases import SYSTEMS, hartree_fock, heading, row, warm_up

from psi4_diagccmc import Observer, Progress, Settings, solve
from psi4_diagccmc.plugin._integrals import active_space
from psi4_diagccmc.plugin._orbitals import orbitals_of

# System, level, DIAGCCMC_SEMISTOCHASTIC, target error.
CASES = [
    ("ne_cc-pvdz", 3, "NEVER", 1e-5),
    ("ne_cc-pvdz", 4, "NEVER", 1e-5),
    ("h2o_cc-pvdz", 3, "NEVER", 2e-5),
    ("h2o_cc-pvdz", 4, "NEVER", 2e-5),
    ("ne_cc-pvdz", 3, "AUTO", 1e-6),
    ("ne_cc-pvdz", 4, "AUTO", 2e-6),
    ("h2o_cc-pvdz", 3, "AUTO", 1e-5),
    ("n2_cc-pvdz", 3, "AUTO", 1e-5),
    ("h2o_cc-pvdz", 4, "AUTO", 1e-5),
    ("h2o_cc-pvtz", 3, "AUTO", 3e-5),
]


class Clock(Observer):
    def __init__(self) -> None:
        self.readings = [time.process_time()]

    def progress(self, progress: Progress) -> None:
        self.readings.append(time.process_time())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warm_up()
    heading("System", "Level", "Semistochastic", "Target", "ns a sample", "Cost, Eh² s")
    for name, level, mode, target in CASES:
        reference = hartree_fock(SYSTEMS[name])
        hamiltonian = active_space(reference, orbitals_of(reference), 2**31).hamiltonian
        times, costs = [], []
        for seed in range(arguments.seeds):
            clock = Clock()
            settings = Settings(level=level, semistochastic=mode, target_error=target, seed=seed)
            result = solve(hamiltonian, settings, clock)
            start, stop = result.production_start, result.production_stop
            seconds = clock.readings[stop] - clock.readings[start]
            times.append(1e9 * seconds / (stop - start) / result.samples_per_iteration)
            costs.append(result.error**2 * seconds)
        row([name, level, mode, f"{target:.0e}", f"{median(times):.0f}", f"{median(costs):.1e}"])


if __name__ == "__main__":
    main()
