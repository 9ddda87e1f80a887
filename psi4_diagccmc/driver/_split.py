"""Which ranks are summed exactly, by what fits and what is faster."""

import dataclasses

import numpy as np

from ..api import Settings
from ..checkpoint import Contents
from ..control import FEWEST_SAMPLES, UNREFINED_ERROR, coarsest_jumps
from ..dense import Cost, DenseCosts, precision_for
from ..hamiltonian import Integrals, spin_orbitals, typical_gap
from ._calculation import Calculation
from ._stages import wants_correction, wants_lambda

# Multiply-adds that BLAS does in the time of one sample, roughly.
WORK_PER_SAMPLE = 600
# Exact triples take about 6 iterations, and the shortest sampled run 40. Sampled triples also
# spawn up to 8 times their first guess, since their noise feeds itself.
_SAMPLED_PER_EXACT_ITERATION = 8 * 40 / 6
# Above level 3, exact triples save about this share of the samples.
_SHARE_OF_TRIPLES = 0.25
# Legs that are looked at to tell the size of a typical vertex.
_LEGS = 8


def is_about_the_sampler(settings: Settings) -> bool:
    """Such options mean nothing to exact triples, so those are not chosen for them."""
    usual = settings.sampler == "VERTEX" and settings.precondition and settings.target_error
    unusual = settings.granularity or settings.timestep or not usual
    return bool(unusual) and settings.correction == "NONE"


def suits_batches(settings: Settings) -> bool:
    """Whether no option asks for steps of the sampler, or for a stage that needs them."""
    later = settings.density or settings.correction != "NONE"
    sampler = settings.sampler != "VERTEX" or settings.semistochastic == "NEVER"
    return settings.precondition and not (
        later or sampler or settings.granularity or settings.timestep
    )


def resumed(settings: Settings, level: int, stored: Contents | None) -> Settings:
    """A run keeps its first split: with other resources, another choice would end its average."""
    same_way = stored and (suits_batches(settings) or not stored.method.in_batches)
    if stored and same_way and settings.top_rank == "AUTO" and stored.method.exact_rank < level:
        settings = dataclasses.replace(settings, top_rank=stored.method.top_rank)
    if not stored or level <= 2 or settings.exact_level or settings.semistochastic == "NEVER":
        return settings
    if exact_rank := stored.method.exact_rank:
        unsampled = exact_rank == level and is_about_the_sampler(settings)
        return dataclasses.replace(settings, exact_level=0 if unsampled else exact_rank)
    never = settings.semistochastic == "AUTO"
    return dataclasses.replace(settings, semistochastic="NEVER") if never else settings


def highest_exact_rank(integrals: Integrals, level: int, settings: Settings) -> int:
    """Ranks above the triples are exact only in a run that wants nothing but their energy."""
    alone = not (settings.density or wants_correction(integrals, level, settings))
    return level if alone and not 0 < settings.exact_level < level else min(level, 3)


def choose_exact_rank(
    integrals: Integrals, level: int, calculation: Calculation, highest: int | None = None
) -> int:
    """The diagrams within this rank are summed exactly; 0 if all are sampled."""
    settings, memory = calculation.settings, calculation.memory
    if not highest:
        highest = highest_exact_rank(integrals, level, settings)
        if highest < min(settings.exact_level, level):
            calculation.observer.note(
                "Beneath a sampled rank, a correction or a density, only the diagrams up to "
                "CCSDT can be exact. The others are sampled."
            )
    if settings.exact_level:
        return min(settings.exact_level, highest)
    always = settings.semistochastic == "ALWAYS"
    corrected = settings.correction != "NONE"
    if settings.semistochastic == "NEVER":
        return 0
    if level < 3:
        fits = exact_cost(integrals, level, 2, settings).nbytes < memory.free
        second_stage = corrected or (settings.density and not is_about_the_sampler(settings))
        return level * (always or (second_stage and fits))

    sampling = WORK_PER_SAMPLE * _samples_per_iteration(integrals)
    asks_to_sample = is_about_the_sampler(settings) or (level, settings.top_rank) == (3, "REBUILD")
    if highest >= 3 and not asks_to_sample:
        nbytes, work = exact_cost(integrals, level, 3, settings)
        finer = max(1.0, UNREFINED_ERROR / (settings.target_error or UNREFINED_ERROR))
        saved = _SAMPLED_PER_EXACT_ITERATION if level == 3 else _SHARE_OF_TRIPLES
        # Above level 3, the vertices and the higher ranks need as much again.
        needed = nbytes * (1 if level == 3 else 2)
        if work < saved * finer * sampling or (corrected and level == 3):
            if needed <= memory.free:
                return 3
            calculation.observer.note(
                f"Exact triples would be faster, but need {(memory.claimed + needed) / 2**20:.0f} "
                "MiB, which is more than `memory`. They are sampled instead."
            )
    nbytes, work = exact_cost(integrals, level, 2, settings)
    return 2 if always or (work < sampling and nbytes < memory.free / 2) else 0


def exact_cost(integrals: Integrals, level: int, exact_rank: int, settings: Settings) -> Cost:
    costs = DenseCosts(integrals, integrals.closed_shell, settings.threads)
    itemsize = np.dtype(precision_for(settings.target_error)).itemsize
    cost = costs.exact_ccsd() if exact_rank < 3 else costs.exact_ccsdt(itemsize, level == 3)
    more = costs.bytes_of_lambda(exact_rank, itemsize) if wants_lambda(settings) else 0
    return cost._replace(nbytes=cost.nbytes + more)


def _samples_per_iteration(integrals: Integrals) -> float:
    """A guess: first-order doubles, each with four legs that can spawn triples."""
    holes, particles = np.split(np.arange(integrals.orbitals), [max(integrals.occupied)])
    legs, gap = particles[:: max(1, len(particles) // _LEGS)], typical_gap(spin_orbitals(integrals))
    # In spin orbitals, these sums have about 1.7 times as many terms.
    source = 1.7 * abs(integrals.block((0, 0), holes, particles, holes, particles)).sum()
    per_leg = 1.7 * abs(integrals.block((0, 0), legs, particles, holes, particles)).sum()
    weight = source / (2 * gap) * 4 * per_leg / max(1, len(legs))
    return max(FEWEST_SAMPLES, float(weight / (3 * gap * coarsest_jumps(3).min())))
