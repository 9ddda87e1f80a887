"""The sparse store: terms grouped by rank, or by the worker that owns them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Integers, Words
from .._compile import inlined, kernel
from ._random import scramble
from ._terms import copy_term, rank_at

# Keys are mostly zeros, which multiply badly.
_SALT = np.uint64(0x9E3779B97F4A7C15)


class Groups(NamedTuple):
    """Terms in consecutive groups. As the store of amplitudes, group r is rank r."""

    terms: Words
    start: Integers

    def group(self, number: int) -> Words:
        return self.terms[self.start[number] : self.start[number + 1]]


def by_rank(terms: Words, level: int) -> Groups:
    ranks = np.empty(len(terms), np.int32)
    _list_ranks(terms, ranks)
    return _grouped(terms, ranks, level + 1)


def count_by_rank(terms: Words, level: int) -> Integers:
    ranks = np.empty(len(terms), np.int32)
    _list_ranks(terms, ranks)
    return np.bincount(ranks, minlength=level + 1)


def by_owner(terms: Words, workers: int) -> Groups:
    """Each excitation has one owner, where all contributions to it meet."""
    if workers == 1:
        return Groups(terms, np.array([0, len(terms)]))
    groups = by_owner_above(terms, workers, -1)
    return Groups(groups.terms, groups.start[:-1])


def by_owner_above(terms: Words, workers: int, rank: int) -> Groups:
    """The same for the terms above a rank. The others are in one more group, the last."""
    owners = np.empty(len(terms), np.int32)
    _list_owners(terms, workers, rank, owners)
    return _grouped(terms, owners, workers + 1)


@inlined
def hash_at(terms: Words, n: int, words: int) -> np.uint64:
    """The low half chooses the owner, and the high half the place in its table."""
    bits = scramble(terms[n, 0] + _SALT)
    for word in range(1, words):
        bits = scramble(bits + terms[n, word] + _SALT)
    return bits


@kernel
def _list_ranks(terms: Words, ranks: Integers) -> None:
    for n in range(len(terms)):
        ranks[n] = rank_at(terms, n)


@kernel
def _list_owners(terms: Words, workers: int, rank: int, owners: Integers) -> None:
    for n in range(len(terms)):
        owner = (np.int64(np.uint32(hash_at(terms, n, terms.shape[1] - 1))) * workers) >> 32
        owners[n] = max(owner, workers * (rank_at(terms, n) <= rank))


def _grouped(terms: Words, labels: Integers, groups: int) -> Groups:
    start = np.zeros(groups + 2, np.int64)
    ordered = np.empty_like(terms)
    _counting_sort(terms, labels, start, ordered)
    return Groups(ordered, start[:-1])


@kernel
def _counting_sort(terms: Words, labels: Integers, start: Integers, ordered: Words) -> None:
    # Counted two places late and filled one place late, `start` ends up as the groups' starts.
    for label in labels:
        start[label + 2] += 1
    for group in range(2, len(start)):
        start[group] += start[group - 1]
    for n in range(len(terms)):
        copy_term(terms, n, ordered, start[labels[n] + 1])
        start[labels[n] + 1] += 1
