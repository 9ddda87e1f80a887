"""One step of the amplitudes: t ← round(t - δτ Ω/D)."""

from ._equations import Equations
from ._hastening import hastening_gain
from ._importance import orbital_importance
from ._modes import Gain
from ._probes import aligned, weighted_norm, with_values
from ._saddle import Saddle, find_saddle
from ._step import Propagator, Resolution
from ._update import Denominators, Diagonal, carried_over, update, weighted

__all__ = [
    "Denominators",
    "Diagonal",
    "Equations",
    "Gain",
    "Propagator",
    "Resolution",
    "Saddle",
    "aligned",
    "carried_over",
    "find_saddle",
    "hastening_gain",
    "orbital_importance",
    "update",
    "weighted",
    "weighted_norm",
    "with_values",
]
