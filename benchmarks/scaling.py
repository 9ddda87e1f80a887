"""How the time grows with the size of a localised system, and falls with the threads."""

import argparse
from statistics import median

from _cases import SYSTEMS, diagccmc, hartree_fock, heading, row, warm_up

GRANULARITY = 1e-4


def helium_chain(atoms: int) -> dict[str, object]:
    geometry = "".join(f"He 0 0 {3.0 * k}\n" for k in range(atoms))
    return {"geometry": geometry, "basis": "cc-pvdz", "freeze_core": False}


def water_row(molecules: int) -> dict[str, object]:
    """Parallel molecules, stacked 3 Å apart."""
    atoms = [line.split() for line in SYSTEMS["h2o_6-31g"]["geometry"].splitlines()[1:-1]]
    geometry = "".join(
        f"{element} {3.0 * k} {y} {z}\n" for k in range(molecules) for element, _, y, z in atoms
    )
    return {"geometry": geometry, "basis": "6-31g", "freeze_core": True}


def size(name: str, systems: dict[int, dict[str, object]], level: int) -> None:
    heading(name, "ms an iteration", "States", "Samples an iteration", "Time ratio", "State ratio")
    first = None
    for count, system in systems.items():
        reference = hartree_fock(system)
        options = {"level": level, "localize": True, "granularity": GRANULARITY, "seed": 0}
        # The same run, cut at two lengths: the difference is free of set-up and equilibration.
        short = diagccmc(reference, **options, target_error=1.0).result
        extra = max(20, int(1.5 * short.iterations / short.wall_time))
        long = diagccmc(
            reference, **options, target_error=0, maxiter=short.iterations + extra
        ).result
        seconds = (long.wall_time - short.wall_time) / extra
        first = first or (seconds, long.states)
        ratios = f"{seconds / first[0]:.1f}", f"{long.states / first[1]:.1f}"
        counts = f"{long.states:,.0f}", f"{long.samples_per_iteration:,.0f}"
        row([count, f"{1e3 * seconds:.1f}", *counts, *ratios])


def threads(seeds: int) -> None:
    heading("Target", "Wall s, 1 thread", "2 threads", "Speed-up", "Speed-up in samples a second")
    for target in 1e-4, 1e-5:
        walls, rates = {1: [], 2: []}, {1: [], 2: []}
        for seed in range(seeds):
            for count in walls:
                reference = hartree_fock(SYSTEMS["h2o_cc-pvdz"], count)
                result, _, wall = diagccmc(reference, level=4, target_error=target, seed=seed)
                walls[count].append(wall)
                rates[count].append(result.samples / wall)
        one, two = map(median, walls.values())
        gain = median(rates[2]) / median(rates[1])
        row([f"{target:.0e}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{gain:.2f}"])


def main() -> None:
    parts = {
        "helium": lambda: size("He atoms", {n: helium_chain(n) for n in (4, 8, 16)}, 4),
        "water": lambda: size("H2O molecules", {n: water_row(n) for n in (1, 2, 3, 4)}, 3),
        "threads": lambda: threads(arguments.seeds),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warm_up()
    for part in arguments.parts:
        parts[part]()


if __name__ == "__main__":
    main()
