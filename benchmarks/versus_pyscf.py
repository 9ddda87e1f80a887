"""Time and memory to a given precision, beside PySCF's deterministic coupled cluster.

Needs the extra `benchmark`. Every run has a process of its own, and none includes the SCF.
"""

import argparse
import time
from statistics import median
from typing import Any

from _cases import (
    EXACT,
    SYSTEMS,
    diagccmc,
    hartree_fock,
    heading,
    in_new_process,
    peak_megabytes,
    row,
)

# System, level, target errors. PySCF stops at level 4, and has no room for cc-pVTZ there.
CASES = {
    "water": ("h2o_cc-pvdz", 4, (1e-4, 1e-5)),
    "nitrogen": ("n2_cc-pvdz", 4, (1e-4, 1e-5)),
    "water-tz": ("h2o_cc-pvtz", 3, (1e-4,)),
    "water-triples": ("h2o_cc-pvdz", 3, (1e-4, 1e-5)),
}
BEYOND = {"water-5": ("h2o_cc-pvdz", 5, (1e-4,)), "water-tz-4": ("h2o_cc-pvtz", 4, (1e-4,))}


def ours(threads: int, name: str, **options: Any) -> dict[str, float]:
    result, cpu, wall = diagccmc(hartree_fock(SYSTEMS[name], threads), **options)
    energy = {"energy": result.correlation_energy, "error": result.error}
    return {"cpu": cpu, "wall": wall, "memory": peak_megabytes(), **energy}


def pyscf(threads: int, name: str, level: int, tolerance: float) -> list[dict[str, float]]:
    """The clocks, the peak memory and the energy after each iteration, until it has converged."""
    from pyscf import cc, gto, lib, scf

    lib.num_threads(threads)
    system = SYSTEMS[name]
    atoms = "\n".join(system["geometry"].splitlines()[1:-1])
    molecule = gto.M(atom=atoms, basis=system["basis"], verbose=0, max_memory=20_000)
    solver = {3: cc.RCCSDT, 4: cc.RCCSDTQ}[level](
        scf.RHF(molecule).run(conv_tol=1e-11), compact_tamps=False
    ).set_frozen()
    solver.set_einsum_backend("pytblis" if level == 4 else "numpy")
    # A small change of the energy alone can be an accident of DIIS, 3e-5 from the solution.
    solver.set(conv_tol=tolerance, conv_tol_normt=10 * tolerance, incore_complete=True)

    history, evaluate = [], solver.energy
    cpu, wall = time.process_time(), time.perf_counter()

    def recorded(*arguments: Any) -> float:
        energy = evaluate(*arguments)
        clocks = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall}
        history.append({**clocks, "memory": peak_megabytes(), "energy": float(energy)})
        return energy

    solver.energy = recorded
    solver.kernel()
    if not solver.converged:
        raise RuntimeError(f"PySCF did not converge for {name}.")
    return history


def cells(run: dict[str, float]) -> str:
    return f"{run['cpu']:.1f} / {run['wall']:.1f} / {run['memory']:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, *BEYOND], default=[*CASES])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    in_new_process("versus_pyscf", "ours", 1, name="h2o_6-31g", level=4)  # compiles

    measures = "CPU s / wall s / MB"
    heading(
        *("System", "Level", "Target", f"Ours: {measures}", f"PySCF: {measures}"),
        *("PySCF ÷ ours", "Exact energy", "Our energies", "Their distances, in errors"),
    )
    for case in arguments.cases:
        name, level, targets = (CASES | BEYOND)[case]
        system = {"threads": arguments.threads, "name": name, "level": level}
        history = []
        if case in CASES:
            history = in_new_process("versus_pyscf", "pyscf", **system, tolerance=min(targets) / 10)
        exact = EXACT.get((name, level), history[-1]["energy"] if history else None)
        for target in targets:
            runs = [
                in_new_process("versus_pyscf", "ours", **system, target_error=target, seed=seed)
                for seed in range(arguments.seeds)
            ]
            mine = {key: median(run[key] for run in runs) for key in ("cpu", "wall", "memory")}
            energies = ", ".join(f"{run['energy']:.6f}({run['error'] * 1e6:.0f})" for run in runs)
            beside, distances = ["", "", ""], ""
            if history:
                theirs = next(step for step in history if abs(step["energy"] - exact) <= target)
                ratios = " / ".join(f"{theirs[key] / mine[key]:.2f}" for key in mine)
                beside = [cells(theirs), ratios, f"{exact:.7f}"]
                distances = ", ".join(f"{(r['energy'] - exact) / r['error']:+.1f}" for r in runs)
            row([name, level, f"{target:.0e}", cells(mine), *beside, energies, distances])


if __name__ == "__main__":
    main()
