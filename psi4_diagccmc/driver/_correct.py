"""The second stage of a calculation: the next rank's correction to converged amplitudes."""

from contextlib import suppress
from dataclasses import replace
from math import hypot

import numpy as np

from .._arrays import Floats, Words
from ..amplitudes import Amplitudes
from ..api import NoEstimateError, Observer
from ..checkpoint import Checkpoint
from ..control import CorrectionRecord, LambdaRecord
from ..corrections import Correction, CorrectionCosts, Definition
from ..dense import (
    DenseAmplitudes,
    DenseCosts,
    DenseEquations,
    ExactPart,
    PackedTriples,
    perturbative_triples,
    rotated_terms,
    rotated_triples,
)
from ..hamiltonian import Integrals, semicanonical_rotations
from ..propagation import Propagator
from ..runtime import StoppedError
from ._calculation import Calculation, Corrected, Outcome, Replicas
from ._converge import converge_sparse
from ._correction_doubts import doubts_of_correction
from ._correction_plan import beneath_correction, definition_of, precision, work_of_sampling
from ._correction_rounds import Rounds
from ._correction_run import correct_exact_amplitudes
from ._lambda_run import solve_for_lambda
from ._replica_run import correct_sampled_amplitudes
from ._split import choose_exact_rank
from ._stages import wants_full_sum

# What exact CCSD and the rounding of a full sum leave uncertain, in Eh, by the bytes of a number.
_ROUNDING = {4: 3e-8, 8: 1e-8}

# Samples of (T) read their tables at random, so benzene's take this much longer than their count.
_CACHE_MISSES = 5
# Of the time that is left. A sum over all triples gives nothing before its end, so it must promise
# to end within the first share, and is given up for samples at the second.
_TIME_PROMISED, _TIME_FOR_TRIPLES = 0.6, 0.8
# Variant A costs a seventh of B.
_TIME_OF_VARIANT_A = 0.25

Rotations = tuple[Floats, Floats] | None


def with_exact_lambda(
    integrals: Integrals, level: int, base: Outcome, calculation: Calculation
) -> Outcome:
    """If the correction needs that. It is as tightly converged as the amplitudes."""
    if calculation.settings.correction != "LAMBDA" or isinstance(base.solution, Replicas):
        return base
    goal = beneath_correction(integrals, level, calculation, level).settings.target_error
    base.record.multipliers = stage = base.record.multipliers or LambdaRecord()
    with calculation.interrupts.deferred(calculation.team.world):
        found = solve_for_lambda(base, stage, goal, calculation)
        if found.ended_by:
            calculation.checkpoint.finish(base.record, base.held)
            raise NoEstimateError(
                f"{found.ended_by} before Λ had converged. Allow it more.", base.record.iterations
            )
    return base._replace(multipliers=found.multipliers, dense=None)


def correct(integrals: Integrals, level: int, base: Outcome, calculation: Calculation) -> Outcome:
    """The amplitudes and the checkpoint stay in the orbitals that they have."""
    record, world = base.record, calculation.team.world
    definition = definition_of(integrals, level, calculation.settings)
    field = "lambda_correction" if definition.with_lambda else "correction"
    rounds = _rounds(base, field, calculation)
    rotations = world.on_first(lambda: semicanonical_rotations(integrals))
    if rotations:
        calculation.observer.note("The correction is taken in semicanonical orbitals.")
        more = 4 if integrals.restricted and not integrals.closed_shell else 1
        nbytes = more * integrals.nbytes
        calculation.memory.require("the semicanonical integrals", nbytes, peak=2 * nbytes)
        integrals = integrals.rotated(rotations)

    solution = base.solution
    if isinstance(solution, Replicas) and rotations:
        solution = _sampled_again(integrals, level, calculation)

    def run(definition: Definition, rounds: Rounds) -> str | None:
        try:
            if isinstance(solution, Replicas):
                return _of_sampled(integrals, definition, solution, rounds)
            return _of_exact(integrals, definition, rotations, rounds)
        except StoppedError:
            return rounds.calculation.why_stopped()

    with calculation.interrupts.deferred(world):
        variant_a = None
        if definition.variant_b and definition.rank > 3:
            aside = calculation.with_share_of_the_rest(_TIME_OF_VARIANT_A)
            first = _rounds(base, "variant_a", aside._replace(observer=Observer()))
            run(definition._replace(variant_b=False), first)
            variant_a = first.estimate and _with_errors(first)[:2]
        ended_by = run(definition, rounds)
        calculation.checkpoint.finish(record, rounds.held)
        if not rounds.estimate:
            raise NoEstimateError(
                f"{ended_by} before the correction had a sound estimate. Allow it more.",
                record.iterations,
            )

    target = calculation.settings.target_error
    if hypot(rounds.estimate.error, rounds.error_of_amplitudes) > target > 0:
        ended_by = ended_by or base.ended_by
    correction = _with_errors(rounds)._replace(variant_a=variant_a)
    doubts = base.doubts + doubts_of_correction(integrals, level + 1, correction)
    return base._replace(ended_by=ended_by, correction=correction, doubts=doubts)


def _rounds(base: Outcome, field: str, calculation: Calculation) -> Rounds:
    record = base.record
    stage = getattr(record, field) or CorrectionRecord(record.iterations)
    setattr(record, field, stage := stage.carried_to(record.iterations))
    return Rounds(base, stage, calculation)


def _with_errors(rounds: Rounds) -> Corrected:
    assert rounds.estimate
    (energy, error), other = rounds.estimate, rounds.error_of_amplitudes
    if not rounds.stage.complete:
        return Corrected(energy, error, hypot(error, other), rounds.stage)
    error = max(other, _ROUNDING[np.dtype(precision(rounds.calculation.settings)).itemsize])
    return Corrected(energy, error, error, rounds.stage)


def _of_exact(
    integrals: Integrals, definition: Definition, rotations: Rotations, rounds: Rounds
) -> str | None:
    calculation, multipliers = rounds.calculation, rounds.base.multipliers
    if rounds.finished(rounds.stage.of_samples):
        return None
    if isinstance(rounds.held, DenseAmplitudes):
        copies = (1 + bool(multipliers)) * (1 + bool(rotations))
        calculation.memory.require("the triples", copies * rounds.held.t3.nbytes)
    right = _semicanonical(rounds.held, integrals, rotations)
    left = _semicanonical(multipliers, integrals, rotations) if multipliers else right

    costs, (low, packed) = CorrectionCosts(integrals, definition), right
    dtype = packed.values.dtype if packed else np.dtype(precision(calculation.settings))
    if definition.rank == 3 and _dense_triples_pay(integrals, costs, calculation):
        exact = _ccsd(integrals, rounds, reuse=not rotations)
        t = exact.vector(*low)
        sides = exact.vector(*left[0]) if multipliers else t, t
        share = 1.0 if wants_full_sum(calculation.settings) else _TIME_FOR_TRIPLES
        must_stop = calculation.with_share_of_the_rest(share).must_stop
        with suppress(StoppedError):
            rounds.stage.partial_sum = perturbative_triples(exact, *sides, dtype, must_stop)
            rounds.stage.complete = True
            rounds.end(0, rounds.stage.of_samples, 0.0)
            return None
        rounds.may_begin()  # Raises if the whole run must stop.
    correction = Correction(integrals, definition, dtype, low)
    source = correction.source(*right)
    sources = correction.source(*left) if multipliers else source, source
    return correct_exact_amplitudes(correction, sources, costs, rounds)


def _semicanonical(
    held: Amplitudes | DenseAmplitudes, integrals: Integrals, rotations: Rotations
) -> tuple[tuple[Words, Words], PackedTriples | None]:
    singles, doubles = held.singles_and_doubles
    packed = held.packed_triples if isinstance(held, DenseAmplitudes) else None
    if rotations:
        singles = rotated_terms(singles, 1, integrals, rotations)
        doubles = rotated_terms(doubles, 2, integrals, rotations)
        packed = packed and rotated_triples(packed, rotations)
    return (singles, doubles), packed


def _dense_triples_pay(
    integrals: Integrals, costs: CorrectionCosts, calculation: Calculation
) -> bool:
    settings = calculation.settings
    dense = DenseCosts(integrals, integrals.closed_shell, settings.threads)
    nbytes, work = dense.perturbative_triples(np.dtype(precision(settings)).itemsize)
    fits = nbytes + dense.exact_ccsd().nbytes < calculation.memory.free
    faster = work < _CACHE_MISSES * work_of_sampling(costs, settings.target_error)
    in_time = calculation.seconds_for(work) <= _TIME_PROMISED * calculation.seconds_left
    wanted = wants_full_sum(settings) or (faster and in_time)
    pays = calculation.team.world.from_first(fits and wanted)
    if pays:
        more = f"{max(1, nbytes / 2**20):.0f} MiB"
        calculation.observer.note(f"The correction is summed over all triples, in {more} more.")
    return pays


def _ccsd(integrals: Integrals, rounds: Rounds, reuse: bool) -> ExactPart:
    solution = rounds.base.solution
    if reuse and isinstance(solution, Propagator) and solution.equations.exact:
        return solution.equations.exact
    team = rounds.calculation.team
    return ExactPart(DenseEquations(integrals, team, integrals.closed_shell, rank=2), 2)


def _of_sampled(
    integrals: Integrals, definition: Definition, replicas: Replicas, rounds: Rounds
) -> str | None:
    if rounds.finished(rounds.stage.of_series(replicas.correlation_time)):
        return None
    dtype, guide = precision(rounds.calculation.settings), replicas.first.singles_and_doubles
    correction = Correction(integrals, definition, dtype, guide)
    costs = CorrectionCosts(integrals, definition)
    return correct_sampled_amplitudes(correction, replicas, costs, rounds)


def _sampled_again(integrals: Integrals, level: int, calculation: Calculation) -> Replicas:
    """Sparse amplitudes cannot be carried to other orbitals, so they are found there afresh."""
    calculation.observer.note("The amplitudes are sampled again in those orbitals.")
    world, quiet = calculation.team.world, Observer()
    settings = replace(calculation.settings, checkpoint=None)
    again = calculation._replace(
        settings=settings,
        seed=calculation.seed + 1,
        observer=quiet,
        checkpoint=Checkpoint(integrals, level, settings, {}, world, quiet),
    )
    exact_rank = world.on_first(lambda: choose_exact_rank(integrals, level, again, level - 1))
    again = beneath_correction(integrals, level, again, exact_rank)
    again = again._replace(share_of_time=2 * again.share_of_time)
    solution = converge_sparse(integrals, level, exact_rank, again).solution
    assert isinstance(solution, Replicas)
    return solution
