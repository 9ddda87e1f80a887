"""Replaces a file so that a crash at any moment leaves the old one or the new one, whole."""

import glob
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_TAG_BYTES = 4


def new_tag() -> str:
    return secrets.token_hex(_TAG_BYTES)


def remove_partial_copies(target: Path, idle: float) -> None:
    """What a killed writer left behind, if it has not changed for so many seconds."""
    pattern = f"{glob.escape(target.name)}.{'[0-9a-f]' * 2 * _TAG_BYTES}.partial"
    for stale in target.parent.glob(pattern):
        with suppress(OSError):
            if not idle or time.time() - stale.stat().st_mtime > idle:
                stale.unlink()


@contextmanager
def replacing(target: Path, put_in_place: Callable[[Path], None]) -> Iterator[BinaryIO]:
    """`put_in_place` renames the copy, once that is whole."""
    partial = target.with_name(f"{target.name}.{new_tag()}.partial")
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        put_in_place(partial)
    finally:
        partial.unlink(missing_ok=True)
