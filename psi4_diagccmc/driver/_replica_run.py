"""The loop of a correction to sampled amplitudes.

L R is a product of amplitudes, so with one noisy set its mean would gain their variance. Here L and
R come from two *replicas* with independent noise. Each round moves both on and gives one estimate,
with each on either side. The error of that series holds the noise of both amplitudes and draws.
For a Λ-correction, L comes from the Λ that follows the first replica, and R from the second.
"""

from math import ceil, isfinite

from ..amplitudes import Amplitudes
from ..analysis import FEWEST_POINTS
from ..control import FEWEST_ATTEMPTS
from ..corrections import Correction, CorrectionCosts, Source
from ..runtime import OutOfRoomError
from ._calculation import Replicas
from ._correction_rounds import WORK_PER_BATCH, Rounds
from ._split import WORK_PER_SAMPLE

# Correlation times until the replicas have forgotten the noise that they began with.
_PARTING_TIMES = 5


def correct_sampled_amplitudes(
    correction: Correction, replicas: Replicas, costs: CorrectionCosts, rounds: Rounds
) -> str | None:
    """Returns None at the target, and otherwise what ended the run. It may raise StoppedError."""
    calculation, stage, record = rounds.calculation, rounds.stage, rounds.base.record
    calculation.observer.note("The correction is sampled from two independent sets of amplitudes.")
    # Draws that take as long as the steps lose at most half the time, whichever noise is larger.
    attempts = 2 * WORK_PER_SAMPLE * record.samples[-1] / costs.work_per_attempt
    attempts = max(attempts, FEWEST_ATTEMPTS / FEWEST_POINTS)
    batches = ceil(attempts * costs.work_per_attempt / WORK_PER_BATCH)
    batch = ceil(attempts / batches / 2)
    whole_sum = correction.excitations.count * costs.work_per_excitation
    summing = 2 * whole_sum <= attempts * costs.work_per_attempt

    with_lambda = calculation.settings.correction == "LAMBDA"
    sampled = replicas.sampled_lambda(calculation) if with_lambda else None

    def advanced(pair: list[Amplitudes]) -> list[Amplitudes]:
        pair = [replicas.advanced(t, rounds.stream(), calculation) for t in pair]
        if sampled:
            sampled.step(pair[0], replicas.resolution, rounds.stream(), calculation.must_stop)
        return pair

    def source(t: Amplitudes) -> Source:
        return correction.source([t.whole_rank(rank) for rank in range(1, t.level + 1)])

    def estimated(left: Source, right: Source) -> float:
        if summing:
            return rounds.sum_parts(correction, range(correction.excitations.parts), left, right)
        return rounds.draw(correction, batches, batch, left, right)[0] / (batches * batch)

    try:
        pair = [replicas.first] * 2
        for _ in range(ceil(_PARTING_TIMES * replicas.correlation_time)):
            pair = advanced(pair)
        estimate = rounds.estimate
        while not rounds.finished(estimate):
            if not rounds.may_begin():
                return calculation.out_of_iterations()
            began, pair = calculation.elapsed(), advanced(pair)
            one, other = map(source, [sampled.multipliers, pair[1]] if sampled else pair)
            sides = (one, other), (one, other) if sampled else (other, one)
            value = sum(estimated(*each) for each in sides) / 2
            if not isfinite(value):
                return "The amplitudes diverged"
            stage.series.append(value)
            estimate, seconds = stage.of_series(replicas.correlation_time), None
            if estimate and rounds.goal:
                more = len(stage.series) * max(0.0, (estimate.error / rounds.goal) ** 2 - 1)
                seconds = more * (calculation.elapsed() - began)
            rounds.end(0 if summing else 2 * batches * batch, estimate, seconds)
    except OutOfRoomError as shortage:
        return f"The amplitudes outgrew the memory ({shortage})"
    return None
