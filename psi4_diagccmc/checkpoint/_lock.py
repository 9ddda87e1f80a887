"""Keeps a second calculation off a file. The system lifts the lock however its process ends."""

import fcntl
import os
import socket
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".diagccmc-lock"
_LONGEST_NAME = 512
_ATTEMPTS = 5


class InUseError(Exception):
    """The message names the holder, as far as that is known."""


class Lock:
    """On a file beside the target, since the target itself is replaced by each save."""

    def __init__(self, target: Path) -> None:
        self._path = target.with_name(target.name + _SUFFIX)
        self._descriptor: int | None = None
        self.is_certain = False
        """That there is no other holder. Some file systems have no locks, or only within a node."""
        with suppress(OSError):
            self._acquire()

    def release(self) -> None:
        if self._descriptor is not None:
            # Before it is unlocked, or the file might be a successor's.
            with suppress(OSError):
                if self._is_in_place(self._descriptor):
                    self._path.unlink()
        self.forget()

    def forget(self) -> None:
        """In a forked child, this leaves the lock to the parent alone."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def _acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            self._descriptor = descriptor = self._open()
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                holder = _holder(descriptor)
                self.forget()
                raise InUseError(holder) from None
            if self._is_in_place(descriptor):
                break
            self.forget()  # Its holder has just ended, and removed it.
        else:
            return
        before, here = _holder(descriptor), f" on {socket.gethostname()}"
        self.is_certain = not before or before.endswith(here)
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()}{here}".encode())

    def _open(self) -> int:
        try:
            return os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError:  # Another user's
            return os.open(self._path, os.O_RDONLY | os.O_NOFOLLOW)

    def _is_in_place(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self._path.stat())
        except FileNotFoundError:
            return False


def _holder(descriptor: int) -> str:
    try:
        return os.pread(descriptor, _LONGEST_NAME, 0).decode(errors="replace")
    except OSError:
        return ""
