"""Time, traffic and balance of one calculation on several numbers of MPI ranks.

    scripts/with-psi4 python benchmarks/mpi_scaling.py --ranks 1 2 --seeds 5
    scripts/with-psi4 python benchmarks/mpi_scaling.py --ranks 2 3 4 8 --seeds 1

The case is H2O/cc-pVDZ CCSDTQ with a frozen core, one thread on each rank. The times mean
something only on an idle machine with a core for every rank. Bytes and shares hold anywhere.
"""

import argparse
import json
import os
import subprocess
import sys

import numpy as np
from _cases import EXACT, SYSTEMS, diagccmc, hartree_fock, heading, row, warm_up

CASE, LEVEL = "h2o_cc-pvdz", 4


def measure(target: float, seeds: int) -> None:
    """On every rank of a job. The first prints one line of JSON for each seed."""
    from psi4_diagccmc.propagation._launch import current_world

    world = current_world()
    warm_up()
    reference = hartree_fock(SYSTEMS[CASE])
    for seed in range(1, seeds + 1):
        before = world.bytes_sent
        result, _, seconds = diagccmc(reference, level=LEVEL, target_error=target, seed=seed)
        owned = world.from_all(len(result.amplitudes[LEVEL].values))
        figures = {
            "seconds": seconds,
            "iterations": result.iterations,
            "samples": result.samples,
            "bytes": sum(world.from_all(world.bytes_sent - before)),
            "states": sum(owned),
            "largest_share": max(owned) / sum(owned),
            "deviation": abs(result.correlation_energy - EXACT[CASE, LEVEL]) / result.error,
        }
        if world.process == 0:
            print(json.dumps(figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--target", type=float, default=3e-5, help="the standard error, in Eh")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(arguments.target, arguments.seeds)

    heading(
        *("Ranks", "Seconds", "Speed-up", "Speed-up per sample", "Iterations"),
        *("Samples per iteration", "MB sent per iteration", "Bytes per sample", "Quadruples"),
        *("Largest share", "Largest deviation"),
    )
    first = None
    for ranks in arguments.ranks:
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        job = [sys.executable, __file__, "--measure", *sys.argv[1:]]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([*launcher, *job], env=environment, text=True)
        runs = [json.loads(line) for line in printed.splitlines()]
        mean = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
        worst = {name: max(run[name] for run in runs) for name in runs[0]}
        first = first or mean
        speed_up = first["seconds"] / mean["seconds"]
        row(
            [
                ranks,
                f"{mean['seconds']:.2f}",
                f"{speed_up:.2f}",
                f"{speed_up * mean['samples'] / first['samples']:.2f}",
                f"{mean['iterations']:.0f}",
                f"{mean['samples'] / mean['iterations']:,.0f}",
                f"{mean['bytes'] / mean['iterations'] / 1e6:.1f}",
                f"{mean['bytes'] / mean['samples']:.1f}",
                f"{mean['states']:,.0f}",
                f"{worst['largest_share']:.1%}",
                f"{worst['deviation']:.1f} σ",
            ]
        )


if __name__ == "__main__":
    main()
