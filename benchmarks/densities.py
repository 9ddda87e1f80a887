"""What a dipole costs, whether its error bar covers the truth, and what Λ does for (Q)."""

import argparse
import time
from statistics import median
from typing import Any

import numpy as np
from _cases import SYSTEMS, diagccmc, hartree_fock, heading, row, run_parts
from calibration import statistics

# System, level, options. The truth is that of exact diagrams, or else the published one.
CALIBRATED = {
    "closed shell": ("h2o_6-31g", 3, {"exact_level": 2}),
    "open shell": ("oh_6-31g_rohf", 3, {"exact_level": 2}),
    "quadruples": ("h2o_6-31g_dipole", 4, {}),
}
HARD = {"C2": SYSTEMS["c2_6-31g"]} | {
    f"H2O, bonds × {stretch}": SYSTEMS["h2o_6-31g"]
    | {"geometry": "O\nH 1 {0}\nH 1 {0} 2 104.52".format(0.9572 * stretch)}
    for stretch in (1.5, 2)
}


def dipole(reference: Any, **options: Any) -> tuple[float, float]:
    """Along z, with its error, in atomic units."""
    import psi4

    diagccmc(reference, density=True, **options)
    if psi4.core.has_array_variable("DIAGCCMC DIPOLE"):
        return psi4.variable("DIAGCCMC DIPOLE")[2], psi4.variable("DIAGCCMC DIPOLE ERROR")[2]
    debye = psi4.constants.dipmom_au2debye
    return psi4.variable("DIAGCCMC DIPOLE Z") / debye, psi4.variable(
        "DIAGCCMC DIPOLE Z ERROR"
    ) / debye


def cost(arguments: argparse.Namespace) -> None:
    heading("System", "Level", "Energy: s", "With the dipole: s", "Ratio", "Dipole")
    for name, level in ("water", 3), ("h2co_cc-pvdz", 3), ("water", 4):
        reference, times = hartree_fock(SYSTEMS[name]), []
        for seed in range(arguments.repeats):
            alone, began = diagccmc(reference, level=level, seed=seed).cpu, time.process_time()
            value, error = dipole(reference, level=level, seed=seed)
            times.append((alone, time.process_time() - began))
        alone, both = map(median, zip(*times, strict=True))
        row(
            [
                name,
                level,
                f"{alone:.2f}",
                f"{both:.2f}",
                f"{both / alone:.1f}",
                f"{value:.4f} ± {error:.4f}",
            ]
        )


def calibration(arguments: argparse.Namespace) -> None:
    heading("Case", "System", "Level", "Median error", "Mean", "Spread", "Largest", "Beyond 4")
    for case in arguments.cases:
        name, level, options = CALIBRATED[case]
        reference, known = hartree_fock(SYSTEMS[name]), SYSTEMS[name].get("dipole_z")
        exact = (
            known[str(level)] if known else dipole(reference, level=level, density_error=1e-7)[0]
        )
        runs = [dipole(reference, level=level, seed=n, **options) for n in range(arguments.seeds)]
        values, errors = np.transpose(runs)
        row([case, name, level, f"{np.median(errors):.1e}", *statistics((values - exact) / errors)])


def quadruples(_: argparse.Namespace) -> None:
    heading("mEh beyond CCSDT, 6-31G", "(Q)", "(Q)Λ", "CCSDTQ")
    for label, system in HARD.items():
        reference, options = hartree_fock(system), {"level": 3, "target_error": 2e-6}
        triples = diagccmc(reference, **options).result.correlation_energy
        runs = [
            diagccmc(reference, correction=kind, **options) for kind in ("PERTURBATIVE", "LAMBDA")
        ]
        runs.append(diagccmc(reference, level=4, target_error=3e-5, seed=0))
        cells = (
            f"{1e3 * (r.correlation_energy - triples):.3f} ± {1e3 * r.error:.3f}"
            for r, _, _ in runs
        )
        row([label, *cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CALIBRATED, default=CALIBRATED)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=5)
    run_parts(parser, {part.__name__: part for part in (cost, calibration, quadruples)})
