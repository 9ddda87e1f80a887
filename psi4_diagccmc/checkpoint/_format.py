"""The layout of a checkpoint in HDF5, as docs/checkpoints.md describes it.

A file of any release must open in every later one. So names are never reused, and what is added
has a default for the files that lack it. Raise VERSION only if an older release would misread.
"""

import os
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..api import Excitations, InputError
from ..control import CorrectionRecord, LambdaRecord, Production, RebuildingRecord, Record
from ..dense import PackedTriples
from ..hamiltonian import Fingerprint

# Version 2 added the packed triples, and an exact rank of 3. Version 3 added the rebuilt top rank.
# Version 4 added exact ranks above 3, and more of what a correction and a rebuilt rank measure.
VERSION = 4
# Amplitudes are read and written this many at a time.
ROWS = 1 << 15

_PACKED = "packed_triples"
_FORMAT = "psi4_diagccmc checkpoint"
# The fields of Record. One that a file lacks keeps its default.
_RECORD_NUMBERS = (
    "seed",
    "timestep",
    "coarsest_jump",
    "stage_start",
    "shortenings",
    "largest_amplitude",
    "at_saddle",
    "hastened",
    "flat_reach",
)
_RECORD_SERIES = {"energies": "<f8", "samples": "<i8", "states": "<i8", "weighted_norms": "<f8"}
_CORRECTIONS = ("correction", "lambda_correction", "variant_a")
_STAGES = {"multipliers": LambdaRecord, "rebuilding": RebuildingRecord}
_AMPLITUDE_TYPES = {"holes": "<i2", "particles": "<i2", "values": "<f8"}

Arrays = dict[str, NDArray[Any]]


class Method(NamedTuple):
    """The choices that shape the noise. Only iterations that share them are averaged."""

    granularity: float
    timestep: float
    sampler: str
    precondition: bool
    exact_rank: int
    top_rank: str = "KEEP"
    in_batches: bool = False


class Contents(NamedTuple):
    """All of a checkpoint but its amplitudes."""

    level: int
    fingerprint: Fingerprint
    method: Method
    record: Record
    origin: Arrays
    """The plugin's account of the system and its orbitals; empty for plain integrals."""


def refusal(path: str, cause: str, advice: str = "") -> InputError:
    return InputError(
        f"The checkpoint {path} {cause}. It is left as it is: {advice or 'remove it'}, or name "
        "another file in DIAGCCMC_CHECKPOINT."
    )


def write(
    target: BinaryIO,
    contents: Contents,
    counts: Sequence[int],
    pieces: Iterable[Excitations],
    packed: PackedTriples | None = None,
) -> None:
    """`counts` are the numbers of amplitudes from rank 1 up. Their pieces may come in any order."""
    level, fingerprint, method, record, origin = contents
    # From this version of its own format on, HDF5 has checksums for all but the arrays' values.
    with h5py.File(target, "w", libver=("v108", "v108")) as file:
        # Other files stay readable for the releases from version 2 on.
        new = method.exact_rank > 3 or record.correction or record.lambda_correction
        version = VERSION if new or method.top_rank == "REBUILD" else 2
        _set(file, format=_FORMAT, format_version=version, release=__version__, level=level)
        _set(file.create_group("method"), **method._asdict())

        group = file.create_group("hamiltonian")
        _set(group, orbitals=fingerprint.orbitals, occupied=fingerprint.occupied)
        _put(group, "fingerprint", fingerprint.projections)

        group = file.create_group("record")
        _set(group, **{name: getattr(record, name) for name in _RECORD_NUMBERS})
        for name, kind in _RECORD_SERIES.items():
            _put(group, name, np.array(getattr(record, name), kind))
        _put(group, "jumps", record.jumps)
        if record.earlier:
            _set(group.create_group("earlier"), **record.earlier._asdict())
        for name in (*_CORRECTIONS, *_STAGES):
            if stage := getattr(record, name):
                _put_fields(group.create_group(name), vars(stage))

        group = file.create_group("psi4")
        for name, array in origin.items():
            _put(group, name, array)
        _write_amplitudes(file.create_group("amplitudes"), counts, pieces)
        if packed:
            group = file.create_group(_PACKED)
            _set(group, spin_adapted=packed.spin_adapted)
            _put(group, "irreps", packed.irreps)
            _put(group, "values", packed.values)


def read(path: str) -> Contents:
    with _opened(path) as file:
        group = file["record"]
        fields = {name: value for name, value in _get(group).items() if name in _RECORD_NUMBERS}
        fields |= {name: _take(group[name]).tolist() for name in _RECORD_SERIES if name in group}
        if "earlier" in group:
            fields["earlier"] = Production(**_get(group["earlier"]))
        for name in set(_CORRECTIONS) & group.keys():
            series = {own: _take(dataset).tolist() for own, dataset in group[name].items()}
            fields[name] = CorrectionRecord(**_get(group[name]), **series)
        fields |= {
            name: kind(**_fields(group[name])) for name, kind in _STAGES.items() if name in group
        }
        record = Record(**fields, jumps=_take(group["jumps"]))

        sizes, projections = _get(file["hamiltonian"]), _take(file["hamiltonian/fingerprint"])
        method = _get(file["method"])
        return Contents(
            _get(file)["level"],
            Fingerprint(sizes["orbitals"], tuple(sizes["occupied"]), projections),
            Method(**{name: method[name] for name in Method._fields if name in method}),
            record,
            {name: _take(file[f"psi4/{name}"]) for name in file["psi4"]},
        )


def read_amplitudes(path: str) -> Iterator[Excitations]:
    """The listed ones. Damage shows only at the end of a rank, so verify them first."""
    with _opened(path) as file:
        for rank in range(1, 3 if _PACKED in file else _get(file)["level"] + 1):
            columns = [_rows(file[f"amplitudes/{rank}/{name}"]) for name in _AMPLITUDE_TYPES]
            for piece in zip(*columns, strict=True):
                yield Excitations(*piece)


def read_packed_triples(path: str) -> PackedTriples | None:
    with _opened(path) as file:
        if _PACKED not in file:
            return None
        group, occupied = file[_PACKED], tuple(_get(file["hamiltonian"])["occupied"])
        adapted = _get(group)["spin_adapted"]
        return PackedTriples(_take(group["irreps"]), occupied, adapted, _take(group["values"]))


def verify_amplitudes(path: str) -> None:
    deque(read_amplitudes(path), maxlen=0)
    read_packed_triples(path)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    if not os.access(path, os.R_OK):
        raise refusal(path, "may not be read", "change its permissions")
    try:
        if not h5py.is_hdf5(path):
            raise refusal(path, "is damaged or no checkpoint at all: it is not an HDF5 file")
        # A checkpoint is never changed in place, and many parallel file systems have no locks.
        with open(path, "rb") as source, h5py.File(source, "r") as file:
            if not ("format" in file.attrs and _plain(file.attrs["format"]) == _FORMAT):
                raise refusal(path, "is an HDF5 file that psi4_diagccmc did not write")
            version = _plain(file.attrs["format_version"])
            if version > VERSION:
                cause = f"has the newer format version {version}, and this release reads {VERSION}"
                raise refusal(path, cause, "upgrade psi4_diagccmc")
            yield file
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise refusal(path, f"is damaged ({error})") from None


def _write_amplitudes(group: Any, counts: Sequence[int], pieces: Iterable[Excitations]) -> None:
    columns = {
        rank: [
            group.create_dataset(
                f"{rank}/{name}", (count,) if name == "values" else (count, rank), kind
            )
            for name, kind in _AMPLITUDE_TYPES.items()
        ]
        for rank, count in enumerate(counts, start=1)
    }
    filled = dict.fromkeys(columns, 0)
    checksums = {dataset.name: 0 for datasets in columns.values() for dataset in datasets}
    for piece in pieces:
        count, rank = piece.holes.shape
        for dataset, array in zip(columns[rank], piece, strict=True):
            rows = np.ascontiguousarray(array, dataset.dtype)
            dataset[filled[rank] : filled[rank] + count] = rows
            checksums[dataset.name] = zlib.crc32(rows.tobytes(), checksums[dataset.name])
        filled[rank] += count
    assert list(filled.values()) == list(counts)
    for name, checksum in checksums.items():
        _set(group[name], crc32=checksum)


def _set(holder: Any, **values: Any) -> None:
    for name, value in values.items():
        # Text of variable length would go where HDF5 has no checksum.
        holder.attrs[name] = np.bytes_(value) if isinstance(value, str) else value


def _put_fields(group: Any, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, dict):
            _put_fields(group.create_group(name), value)
        elif isinstance(value, list | np.ndarray):
            _put(group, name, np.asarray(value))
        else:
            _set(group, **{name: value})


def _fields(group: Any) -> dict[str, Any]:
    """The way back: a dataset is a list of its rows, and a group a dictionary of arrays."""
    return _get(group) | {
        name: {own: _take(dataset) for own, dataset in member.items()}
        if isinstance(member, h5py.Group)
        else list(_take(member))
        for name, member in group.items()
    }


def _get(holder: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in holder.attrs.items()}


def _plain(attribute: Any) -> Any:
    value = np.asarray(attribute).tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _put(group: Any, name: str, array: NDArray[Any]) -> None:
    _set(group.create_dataset(name, data=array), crc32=_checksum(array))


def _checksum(array: NDArray[Any]) -> int:
    """Without a copy, since the triples may fill the memory."""
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


def _take(dataset: Any) -> NDArray[Any]:
    array: NDArray[Any] = dataset[...]
    _compare(dataset, _checksum(array))
    return array


def _rows(dataset: Any) -> Iterator[NDArray[Any]]:
    checksum = 0
    for first in range(0, len(dataset), ROWS):
        rows = dataset[first : first + ROWS]
        checksum = zlib.crc32(rows.tobytes(), checksum)
        yield rows
    _compare(dataset, checksum)


def _compare(dataset: Any, checksum: int) -> None:
    if checksum != dataset.attrs["crc32"]:
        raise ValueError(f"{dataset.name} does not match its checksum")
