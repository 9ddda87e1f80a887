"""What a run works with, and what it hands back."""

from collections.abc import Callable
from typing import NamedTuple

from ._checkpoint import Checkpoint
from ._interrupts import Interrupts
from ._record import Production, Record
from ._result import Observer
from ._settings import Settings
from ._world import World


class Job(NamedTuple):
    settings: Settings
    observer: Observer
    elapsed: Callable[[], float]
    checkpoint: Checkpoint
    interrupts: Interrupts

    def must_stop(self) -> bool:
        """As this process sees it: the others may not agree yet."""
        return bool(self.interrupts.received) or 0 < self.settings.max_time <= self.elapsed()

    def why_stopped(self, world: World) -> str:
        if any(world.from_all(self.interrupts.received)):
            self.observer.note("Stopping on a signal.")
            return "A signal stopped the run"
        return f"The budget of {self.settings.max_time:g} s (DIAGCCMC_MAX_TIME) ended"


class Outcome(NamedTuple):
    record: Record
    production: Production
    ended_by: str | None = None
    """None if the target was reached."""
    granularity: tuple[float, ...] = ()
