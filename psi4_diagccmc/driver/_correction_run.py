"""The loop of a correction to exact amplitudes: independent samples, or a sum over all."""

from math import ceil, inf

from ..control import FEWEST_ATTEMPTS
from ..corrections import Correction, CorrectionCosts, Source
from ._correction_rounds import WORK_PER_BATCH, Rounds
from ._stages import wants_full_sum

# For each worker in a round, which then takes about half a second.
_BATCHES_PER_ROUND = 48
# A full sum must promise to end within this share of a budget, since a part of it is worth nothing.
_SHARE_OF_BUDGET = 0.5


def correct_exact_amplitudes(
    correction: Correction, sources: tuple[Source, Source], costs: CorrectionCosts, rounds: Rounds
) -> str | None:
    """Returns None at the target, and otherwise what ended the run. It may raise StoppedError.

    The sources are those of L and of R.
    """
    return _Run(correction, sources, costs, rounds).proceed()


class _Run:
    def __init__(
        self,
        correction: Correction,
        sources: tuple[Source, Source],
        costs: CorrectionCosts,
        rounds: Rounds,
    ) -> None:
        self._correction, self._sources, self._rounds = correction, sources, rounds
        self._calculation, self._stage = rounds.calculation, rounds.stage
        self._workers = self._calculation.team.workers[0].everyone
        self._batch = min(ceil(WORK_PER_BATCH / costs.work_per_attempt), FEWEST_ATTEMPTS // 4)
        self._round = self._batch * _BATCHES_PER_ROUND * self._workers
        excitations = correction.excitations
        # Work is counted in attempts.
        self._whole_sum = excitations.count * costs.work_per_excitation / costs.work_per_attempt
        self._part = max(1.0, self._whole_sum / max(1, excitations.parts))
        self._seconds_per_attempt = 0.0

    def proceed(self) -> str | None:
        rounds, calculation, said = self._rounds, self._calculation, ""
        while not rounds.finished(self._stage.of_samples):
            if not rounds.may_begin():
                return calculation.out_of_iterations()
            summing = calculation.team.world.from_first(self._sum_is_faster())
            way = "summed over all excitations" if summing else "sampled"
            if way != said:
                calculation.observer.note(f"The correction is {(said := way)}.")
            began = calculation.elapsed()
            work, samples, left = self._sum_more() if summing else self._draw_more()
            self._seconds_per_attempt = (calculation.elapsed() - began) / work
            rounds.end(samples, self._stage.of_samples, left * self._seconds_per_attempt)
        return None

    def _sum_is_faster(self) -> bool:
        stage, maxiter = self._stage, self._calculation.settings.maxiter
        if wants_full_sum(self._calculation.settings):
            return True
        left = self._whole_sum - stage.parts * self._part
        affordable = (maxiter - stage.rounds) * self._round if maxiter else inf
        if self._seconds_per_attempt:
            affordable = min(affordable, self._calculation.seconds_left / self._seconds_per_attempt)
        share = 1.0 if stage.parts else _SHARE_OF_BUDGET
        return left <= min(stage.attempts_left(self._rounds.goal), share * affordable)

    def _draw_more(self) -> tuple[float, int, float]:
        """Returns the work done, the samples drawn, and the work that is left."""
        stage, rounds = self._stage, self._rounds
        wanted = stage.attempts_left(rounds.goal) or stage.attempts / 8
        if stage.of_samples:
            # An early error is rough, so no round relies on it for more than a doubling or two.
            wanted = min(wanted, 3 * stage.attempts, self._round)
        batches = self._calculation.team.world.from_first(ceil(wanted / self._batch))
        attempts = batches * self._batch
        sums = rounds.draw(self._correction, batches, self._batch, *self._sources)
        stage.add_samples(attempts, sums, rounds.base.production.error)
        return attempts, attempts, stage.attempts_left(rounds.goal)

    def _sum_more(self) -> tuple[float, int, float]:
        stage, count = self._stage, self._correction.excitations.parts
        more = self._workers * max(4, ceil(self._round / self._part / self._workers))
        parts = range(stage.parts, min(stage.parts + more, count))
        stage.partial_sum += self._rounds.sum_parts(self._correction, parts, *self._sources)
        stage.parts, stage.complete = parts.stop, parts.stop == count
        return max(1, len(parts)) * self._part, 0, (count - parts.stop) * self._part
