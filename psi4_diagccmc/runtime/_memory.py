"""Keeps the large arrays of one process within the memory that the user allows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock, local
from typing import Any

import numpy as np

from .._arrays import Reals
from ..api import InputError

_CACHE_LINE = 64
_LARGEST_SCRATCH = 16 * 2**20


def keep_freed_scratch() -> None:
    """Stop the C library from handing a round's arrays back, only to fault them in again.

    glibc keeps twice the size of the largest block that was freed so far (see mallopt(3), under
    M_MMAP_THRESHOLD). This block is never touched, so it takes no memory.
    """
    np.empty(_LARGEST_SCRATCH, np.uint8)


class Scratch(local):
    """Room for the temporary arrays of each thread, which would cost page faults if made afresh."""

    def __init__(self) -> None:
        self._bytes, self._used = np.empty(0, np.uint8), 0

    def reused(self, dtype: np.dtype[Any]) -> Callable[[int], Reals]:
        """A maker of arrays. Those that this thread made before are overwritten."""
        if self._used > len(self._bytes):
            self._bytes = np.empty(0, np.uint8)
            self._bytes = np.empty(self._used, np.uint8)
        self._used = 0

        def room(count: int) -> Reals:
            first, nbytes = self._used, count * dtype.itemsize
            self._used += -(-nbytes // _CACHE_LINE) * _CACHE_LINE
            if self._used > len(self._bytes):
                return np.empty(count, dtype)
            return self._bytes[first : first + nbytes].view(dtype)

        return room


class OutOfRoomError(Exception):
    """The amplitudes need more memory than there is. The message says how much."""


class TooLargeError(InputError):
    """What the whole run needs does not fit."""


class MemoryBudget:
    def __init__(self, limit: int, peak: int = 0) -> None:
        """A limit of 0 is none. `peak` is what came before, such as building the integrals."""
        self.peak = peak
        """The most that was claimed or checked."""
        self._limit = limit or float("inf")
        self._claims: dict[object, int] = {}
        self._lock = Lock()

    @property
    def free(self) -> float:
        return self._limit - self.claimed

    @property
    def claimed(self) -> int:
        return sum(self._claims.values())

    def require(self, purpose: str, nbytes: int, peak: int = 0) -> None:
        """Claim room for the whole run, before allocating it. Building it may take `peak`."""
        self.check(purpose, max(nbytes, peak))
        self._claims[purpose] = nbytes

    def check(self, purpose: str, nbytes: float) -> None:
        if nbytes > self.free:
            raise TooLargeError(f"To hold {purpose}, {self._shortfall(nbytes)}.")
        self.peak = max(self.peak, self.claimed + int(nbytes))

    @contextmanager
    def released_on_failure(self) -> Iterator[None]:
        """An exception frees what was claimed inside, for another attempt."""
        before = dict(self._claims)
        try:
            yield
        except Exception:
            self._claims = before
            raise

    def resize(self, holder: object, nbytes: int) -> None:
        """Change the claim of something that grows with the population."""
        with self._lock:
            more = nbytes - self._claims.get(holder, 0)
            if more > self.free:
                raise OutOfRoomError(self._shortfall(more))
            self._claims[holder] = nbytes

    def _shortfall(self, more: float) -> str:
        needed = self.claimed + more
        return (
            f"the run needs at least {needed / 2**20:.1f} MiB of memory and may use "
            f"{self._limit / 2**20:.1f} MiB: raise `memory`"
        )
