"""The workers of one process. Kernels run without the GIL, so plain threads are enough."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple, TypeVar

from ._blas_threads import passing_on_blas_threads
from ._world import World

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")


class Worker(NamedTuple):
    """One thread of one process. It owns the shard of T that has its thread number."""

    thread: int
    threads: int
    process: int = 0
    processes: int = 1

    @property
    def number(self) -> int:
        return self.process * self.threads + self.thread

    @property
    def everyone(self) -> int:
        return self.processes * self.threads


class Team:
    """The threads here, and the world of processes that they belong to."""

    def __init__(self, threads: int, world: World | None = None) -> None:
        self.threads, self.world = threads, world or World()
        place = self.world.process, self.world.processes
        self.workers = [Worker(thread, threads, *place) for thread in range(threads)]
        self._pool = None
        if threads > 1:
            self._pool = ThreadPoolExecutor(threads, initializer=passing_on_blas_threads())

    def map(self, task: Callable[..., _Outcome], *arguments: Iterable[Any]) -> list[_Outcome]:
        return list(self._pool.map(task, *arguments) if self._pool else map(task, *arguments))

    def map_in_order(
        self,
        make: Callable[[_Task], _Outcome],
        commit: Callable[[_Task, _Outcome], None],
        tasks: Sequence[_Task],
        resources: Iterable[Iterable[Hashable]],
    ) -> None:
        """Run commit(task, make(task)) for each task, with the commits to any one resource in turn.

        So they need no locks, and sums come out the same on any number of threads.
        """
        done = [Event() for _ in tasks]
        last_user: dict[Hashable, Event] = {}
        awaited = []
        for event, used in zip(done, map(list, resources), strict=True):
            awaited.append({last_user[resource] for resource in used if resource in last_user})
            last_user |= dict.fromkeys(used, event)

        def run(task: _Task, earlier: set[Event], finished: Event) -> None:
            try:
                outcome = make(task)
                for event in earlier:
                    event.wait()
                commit(task, outcome)
            finally:
                finished.set()

        self.map(run, tasks, awaited, done)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
