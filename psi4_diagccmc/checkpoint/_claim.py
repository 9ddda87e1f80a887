"""One calculation at a time has a checkpoint, and none ever writes over another's work."""

import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from ..api import InputError
from ..runtime import World
from ._atomic import new_tag, remove_partial_copies, replacing
from ._format import refusal
from ._lock import InUseError, Lock

# Without a certain lock, a partial copy is taken for a dead writer's after so many seconds.
_IDLE = 600.0
# The record comes first in a file, so its size and this many bytes tell it from any other.
_HEAD = 1 << 20


class Claim:
    """A calculation's hold on its file. Where the lock fails, the file's contents still tell."""

    def __init__(self, path: str) -> None:
        self._path, self._target = path, _real(path)
        self._lock: Lock | None = None
        self._known: tuple[int, int] | None = None
        self._has_written = False
        self.refuge: Path | None = None
        """Where the run is saved instead, once another has written to the file."""

    @contextmanager
    def held(self) -> Iterator[None]:
        # This process's own claims need no help from the file system.
        if _claims.setdefault(self._target, self) is not self:
            raise self._in_use("in this process")
        try:
            try:
                self._lock = Lock(self._target)
            except InUseError as holder:
                raise self._in_use(str(holder)) from None
            self._known = _version(self._target)
            yield
        finally:
            _claims.pop(self._target, None)
            if self._lock:
                self._lock.release()

    def refuse_if_taken(self) -> None:
        """As long as this calculation has nothing to lose."""
        if not self._has_written and self._is_taken():
            raise self._in_use("which has just written to it")

    def tidy(self) -> None:
        is_alone = self._lock and self._lock.is_certain and not self._has_written
        remove_partial_copies(self._target, 0.0 if is_alone else _IDLE)

    def writing(self) -> AbstractContextManager[BinaryIO]:
        self.tidy()
        return replacing(self._target, self._put_in_place)

    def forget(self) -> None:
        if self._lock:
            self._lock.forget()

    def _put_in_place(self, partial: Path) -> None:
        version, target = _version(partial), self._target
        if not self.refuge and self._is_taken():
            self.refuge = target.with_name(f"{target.stem}.{new_tag()}{target.suffix}")
        partial.replace(self.refuge or target)
        self._known, self._has_written = version, True

    def _is_taken(self) -> bool:
        return _version(self._target) not in (None, self._known)

    def _in_use(self, holder: str) -> InputError:
        cause = "is in use by another calculation" + (holder and f" ({holder})")
        return refusal(self._path, cause, "wait for that one to end")


_claims: dict[Path, Claim] = {}


@contextmanager
def claimed(path: str | None, world: World) -> Iterator[None]:
    """Collective, around all use of a checkpoint. Raises InputError if another one has it."""
    with ExitStack() as stack:
        if path:
            world.on_first(lambda: stack.enter_context(Claim(path).held()))
        yield


def claim_on(path: str) -> Claim:
    """Within `claimed`, on the first process."""
    return _claims[_real(path)]


def _real(path: str) -> Path:
    return Path(os.path.realpath(path))


def _version(path: Path) -> tuple[int, int] | None:
    """By its contents, since a network's file system may change times and inodes by itself."""
    try:
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_size, zlib.crc32(file.read(_HEAD))
    except OSError:
        return None


def _forget_claims() -> None:
    """A forked child that outlives a killed job must not keep its lock."""
    while _claims:
        _claims.popitem()[1].forget()


os.register_at_fork(after_in_child=_forget_claims)
