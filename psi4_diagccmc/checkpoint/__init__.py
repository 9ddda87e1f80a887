"""The checkpoint file: its format, its lock, atomic writes, when to save and what to resume."""

from ._claim import claimed
from ._format import Arrays, Contents, refusal
from ._keeper import Checkpoint, stored_contents

__all__ = ["Arrays", "Checkpoint", "Contents", "claimed", "refusal", "stored_contents"]
