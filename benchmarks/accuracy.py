"""Checks that speed is not bought with bias."""

import argparse

import numpy as np
from _cases import ENTRIES, EXACT, SYSTEMS, diagccmc, hartree_fock, heading, row, run_parts

# From MRCC, in Table 3 of Scott et al., J. Phys. Chem. Lett. 10, 925 (2019).
NEON = {5: -0.192106, 6: -0.192106}
# System, level, target error: the cases of versus_pyscf.py.
TIMED = [
    ("h2o_cc-pvdz", 4, 1e-4),
    ("h2o_cc-pvdz", 4, 1e-5),
    ("n2_cc-pvdz", 4, 1e-4),
    ("n2_cc-pvdz", 4, 1e-5),
    ("h2o_cc-pvtz", 3, 1e-4),
    ("h2o_cc-pvdz", 3, 1e-4),
    ("h2o_cc-pvdz", 3, 1e-5),
]
# System, level, granularities.
COARSE = [
    ("h2o_6-31g", 2, (4e-3, 16e-3, 32e-3)),
    ("h2o_6-31g", 4, (4e-3, 16e-3)),
    ("n2_1.6_sto-3g", 4, (2e-3, 8e-3)),
]


def sampled(level: int) -> dict[str, int]:
    """With the triples sampled."""
    return {"level": level, "exact_level": 2 if level > 2 else 0}


def over_seeds(cases: list[int], seeds: int) -> None:
    heading("System", "Level", "Target", f"Mean of {seeds} − exact", "Its error", "Distance")
    for name, level, target in (TIMED[case] for case in cases):
        reference = hartree_fock(SYSTEMS[name])
        runs = [
            diagccmc(reference, **sampled(level), target_error=target, seed=s) for s in range(seeds)
        ]
        miss = np.mean([run.result.correlation_energy for run in runs]) - EXACT[name, level]
        error = np.linalg.norm([run.result.error for run in runs]) / seeds
        row([name, level, f"{target:.0e}", f"{miss:+.1e}", f"{error:.1e}", f"{miss / error:+.1f}"])


def against_granularity(iterations: int) -> None:
    """Granularities far coarser than any automatic one, at which the bias can be seen."""
    heading("System", "Level", "Granularity", "Noise σ", "Bias", "Bias/σ², 1/Eh")
    for name, level, granularities in COARSE:
        reference = hartree_fock(SYSTEMS[name])
        options = {"semistochastic": "NEVER", "target_error": 0, "maxiter": iterations, "seed": 0}
        for granularity in granularities:
            result = diagccmc(reference, level=level, granularity=granularity, **options).result
            noise = result.energy_series[result.production_start :].std()
            bias, error = result.correlation_energy - EXACT[name, level], result.error
            figures = (
                f"{bias:+.1e} ± {error:.0e}",
                f"{bias / noise**2:+.1f} ± {error / noise**2:.1f}",
            )
            row([name, level, granularity, f"{noise:.1e}", *figures])


def references() -> None:
    heading("System", "Level", "Wall s to 5e-5", "Error", "Distance")
    known = {
        (e["name"], e["level"]): e["correlation_energy"] for e in ENTRIES if "tz" not in e["basis"]
    }
    known |= {("ne_cc-pvdz", level): energy for level, energy in NEON.items()}
    for (name, level), exact in known.items():
        options = sampled(level) if level < 4 else {"level": level}
        result, _, wall = diagccmc(
            hartree_fock(SYSTEMS[name]), **options, target_error=5e-5, seed=0
        )
        distance = (result.correlation_energy - exact) / result.error
        row([name, level, f"{wall:.1f}", f"{result.error:.1e}", f"{distance:+.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", type=int, default=range(len(TIMED)))
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--iterations", type=int, default=1500)
    parts = {
        "seeds": lambda arguments: over_seeds(arguments.cases, arguments.seeds),
        "granularity": lambda arguments: against_granularity(arguments.iterations),
        "references": lambda _: references(),
    }
    run_parts(parser, parts)


if __name__ == "__main__":
    main()
