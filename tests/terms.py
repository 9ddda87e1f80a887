"""Between the package's arrays of terms and the oracle's dictionaries."""

from collections import defaultdict

import numpy as np

from psi4_diagccmc.amplitudes._terms import encode, values_of


def to_terms(amplitudes, words=1):
    members = np.full((len(amplitudes), max(map(len, amplitudes), default=0)), -1)
    for row, excitation in zip(members, amplitudes, strict=True):
        row[: len(excitation)] = excitation
    return encode(members, np.array(list(amplitudes.values())), words)


def to_dict(terms):
    """Terms with one key are added up."""
    keys, which = np.unique(terms[:, :-1], axis=0, return_inverse=True)
    sums = np.bincount(which.ravel(), values_of(terms), len(keys))
    bits = np.unpackbits(keys.view(np.uint8), axis=1, bitorder="little")
    members = (tuple(np.flatnonzero(row).tolist()) for row in bits)
    return defaultdict(float, zip(members, sums.tolist(), strict=True))
