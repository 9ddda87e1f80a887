"""Do the error bars cover the truth? (estimate - exact)/error over many seeds.

Its mean should be 0, its spread 1, and its tails no heavier than Student's. Exits with 1 if a
case is outside the bounds.
"""

import argparse
import sys
from statistics import median

import numpy as np
from _cases import EXACT, SYSTEMS, diagccmc, hartree_fock, heading, row
from scipy import stats

# The shortest run has 10 correlation times, so its error has about this many degrees of freedom.
FREEDOM = 9

# System, level, target error, other options.
CASES = {
    "closed shell": ("h2o_6-31g", 3, 1e-4, {"exact_level": 2}),
    "open shell": ("oh_6-31g_rohf", 3, 1e-4, {"exact_level": 2}),
    "quadruples": ("ne_cc-pvdz", 4, 1e-4, {}),
    "stretched bond": ("n2_1.6_sto-3g", 5, 3e-4, {"top_rank": "KEEP"}),
    "N2, level 4": ("n2_1.6_sto-3g", 4, 1e-4, {"top_rank": "KEEP"}),
    "N2, level 6": ("n2_1.6_sto-3g", 6, 1e-4, {"top_rank": "KEEP"}),
    "CO, level 4": ("co_1.4_sto-3g", 4, 1e-4, {"top_rank": "KEEP"}),
    "CO, level 6": ("co_1.4_sto-3g", 6, 1e-4, {"top_rank": "KEEP"}),
    "CO, further": ("co_1.6_sto-3g", 6, 1e-4, {"top_rank": "KEEP"}),
    "localised": ("h2o_6-31g", 2, 1e-4, {"localize": True}),
    "cluster sampler": ("be_cc-pvdz", 2, 1e-4, {"sampler": "CLUSTER"}),
    "stopped by the target": ("oh_6-31g_uhf", 2, 2.5e-5, {}),
    "refined": ("h2o_6-31g", 2, 1e-5, {}),
    "rebuilt, water": ("h2o_cc-pvdz", 4, 1e-4, {"top_rank": "REBUILD"}),
    "rebuilt, finer": ("h2o_cc-pvdz", 4, 1e-5, {"top_rank": "REBUILD"}),
    "rebuilt, C2": ("c2_6-31g", 4, 2e-4, {"top_rank": "REBUILD"}),
    "rebuilt, ethylene": ("c2h4_6-31g", 4, 1e-4, {"top_rank": "REBUILD"}),
    "rebuilt, open shell": ("oh_6-31g_rohf", 4, 1e-5, {"top_rank": "REBUILD"}),
    "rebuilt triples": ("oh_6-31g_uhf", 3, 1e-5, {"top_rank": "REBUILD"}),
}


def bounds(seeds: int) -> tuple[float, float, float]:
    """On |mean| and on the spread: ±0.3 and 0.85 to 1.15 at 200 seeds, and wider for fewer."""
    slack = max(0.0, seeds**-0.5 - 200**-0.5)
    return 0.3 + 4 * slack, 0.85 - 3 * slack, 1.15 + 3 * slack


def most_outliers(seeds: int) -> int:
    """The runs beyond 4 errors that Student's t exceeds in under one case in a hundred."""
    return int(stats.binom.ppf(0.99, seeds, 2 * stats.t.sf(4, FREEDOM)))


def statistics(z: np.ndarray) -> list[object]:
    outliers = np.count_nonzero(abs(z) > 4)
    return [f"{z.mean():+.2f}", f"{z.std(ddof=1):.2f}", f"{abs(z).max():.1f}", outliers]


def is_calibrated(z: np.ndarray) -> bool:
    largest_mean, least_spread, most_spread = bounds(len(z))
    centred, spread = abs(z.mean()) <= largest_mean, least_spread <= z.std(ddof=1) <= most_spread
    return centred and spread and np.count_nonzero(abs(z) > 4) <= most_outliers(len(z))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    heading(
        *("Case", "System", "Level", "Target", "Median error", "Median iterations"),
        *("Mean", "Spread", "Largest", "Beyond 4"),
    )
    calibrated = True
    for case in arguments.cases:
        name, level, target, options = CASES[case]
        reference = hartree_fock(SYSTEMS[name])
        results = [
            diagccmc(reference, level=level, target_error=target, seed=seed, **options).result
            for seed in range(arguments.seeds)
        ]
        z = np.array([(r.correlation_energy - EXACT[name, level]) / r.error for r in results])
        error, iterations = median(r.error for r in results), median(r.iterations for r in results)
        sizes = f"{target:.1e}", f"{error:.1e}", f"{iterations:.0f}"
        row([case, name, level, *sizes, *statistics(z)])
        calibrated &= is_calibrated(z)
    sys.exit(0 if calibrated else 1)


if __name__ == "__main__":
    main()
