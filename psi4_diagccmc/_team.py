"""The threads of one process. Kernels run without the GIL, so plain threads are enough."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Outcome = TypeVar("_Outcome")


class Team:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def start(self, task: Callable[[], _Outcome]) -> Callable[[], _Outcome]:
        """Begin a task beside others. The returned function waits for its outcome."""
        return self._pool.submit(task).result if self._pool else task

    def map(self, task: Callable[..., _Outcome], *arguments: Iterable[Any]) -> list[_Outcome]:
        return list(self._pool.map(task, *arguments) if self._pool else map(task, *arguments))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
