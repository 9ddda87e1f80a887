"""The parts of the study: what each runs, and how it is shown."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from . import _figures, _tables
from ._jobs import Job, Row
from ._published import REPLICAS, error_bar
from ._systems import atom, chain, stretched_nitrogen

ALL_SAMPLED = {"semistochastic": "NEVER", "granularity": 1e-4}
PUBLISHED_MODE = {"sampler": "CLUSTER", "precondition": False, **ALL_SAMPLED}
# Noise has to carry the amplitudes off the conventional solution, and that takes time.
DRIFT = {"precondition": False, "granularity": 1e-3, "target_error": 0, "maxiter": 3000}
# In Å.
SPACINGS = (1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10)


class Part(NamedTuple):
    jobs: list[Job]
    quick_jobs: list[Job]
    table: Callable[[list[Row]], str]
    figure: Callable[[list[Row]], Figure] | None = None


def published(element: str, level: int, target: float = 0.0) -> Job:
    options = PUBLISHED_MODE | {"target_error": target or error_bar(element, level)}
    return Job(element, atom(element), level, options)


def neon(level: int) -> Job:
    return Job("Ne", atom("Ne"), level, {"target_error": 1e-5})


def nitrogen(basis: str, level: int, target: float = 3e-4, **options: float) -> Job:
    return Job(f"N2/{basis}", stretched_nitrogen(basis), level, {"target_error": target, **options})


def drift(level: int, repeat: int) -> Job:
    system = stretched_nitrogen("STO-3G", freeze_core="true")
    return Job("N2/STO-3G", system, level, DRIFT | {"semistochastic": "NEVER"}, repeat=repeat)


def replicas(element: str, level: int, count: int, target: float = 2e-5) -> Job:
    """The error per replica is the target for one atom, and less for more."""
    options = ALL_SAMPLED | {"target_error": target * count**0.5}
    return Job(element, chain(element, count), level, options, count)


def published_replicas(level: int, count: int) -> Job:
    """To an imaginary time of 24/Eh, when the slowest amplitudes of Be have settled."""
    options = PUBLISHED_MODE | {"timestep": 0.04, "maxiter": 600, "target_error": 0}
    return Job("Be", atom("Be"), level, options, count, copied=True)


def helium(level: int, spacing: float | None) -> Job:
    """Without a spacing, the lone atom."""
    count = 5 if spacing else 1
    options = ALL_SAMPLED | {"target_error": 2e-5}
    return Job("He", chain("He", count, spacing or 0.0), level, options, count, spacing)


_QUICK_NITROGEN = nitrogen("6-31G", 2, 1e-2, granularity=1e-3)
PARTS = {
    "published": Part(
        [published(element, level) for element in ("Be", "Ne") for level in (2, 3, 4)],
        [published("Be", 2, target=1e-3)],
        _tables.published_mode,
    ),
    "published-replicas": Part(
        [published_replicas(level, count) for level in (2, 3, 4) for count in REPLICAS],
        [published_replicas(2, 1)],
        _tables.published_cost,
        _figures.replicas,
    ),
    "neon": Part([neon(level) for level in range(2, 7)], [neon(2)], _tables.energies),
    "nitrogen": Part(
        [nitrogen("STO-3G", level) for level in range(2, 7)]
        + [nitrogen("6-31G", level) for level in (2, 3)],
        [_QUICK_NITROGEN],
        _tables.energies,
    ),
    "nitrogen-high": Part(
        [nitrogen("6-31G", level, 3e-3, timestep=0.4, granularity=1e-3) for level in (4, 5, 6)],
        [_QUICK_NITROGEN],
        _tables.new_energies,
    ),
    "drift": Part(
        [drift(level, repeat) for level in (2, 3) for repeat in (1, 2, 3)],
        [_QUICK_NITROGEN._replace(repeat=1)],
        _tables.drift,
        _figures.drift,
    ),
    "beryllium-replicas": Part(
        [replicas("Be", level, count) for level in (2, 3, 4) for count in REPLICAS],
        [replicas("Be", 2, count, 1e-4) for count in (1, 2)],
        _tables.replicas,
        _figures.replicas,
    ),
    "neon-replicas": Part(
        [replicas("Ne", level, count) for level in range(2, 7) for count in REPLICAS],
        [replicas("Ne", 2, count, 1e-4) for count in (1, 2)],
        _tables.replicas,
        _figures.replicas,
    ),
    "helium": Part(
        [helium(2, None)] + [helium(level, spacing) for level in (2, 3, 4) for spacing in SPACINGS],
        [helium(2, spacing) for spacing in (None, 3, 10)],
        _tables.helium,
        _figures.helium,
    ),
}
