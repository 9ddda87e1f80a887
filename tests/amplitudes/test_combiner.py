import numpy as np
import pytest

from psi4_diagccmc.amplitudes._combiner import Combiner, highest_to_combine
from psi4_diagccmc.amplitudes._store import count_by_rank
from psi4_diagccmc.amplitudes._terms import values_of

from ..terms import to_dict, to_terms


@pytest.mark.parametrize("words", [1, 3])
def test_low_ranks_are_added_up_and_nothing_is_lost(words):
    random = np.random.default_rng(1)
    excitations = [random.choice(64 * words, 2 * rank, replace=False) for rank in [1, 2, 3] * 5]
    distinct = to_terms(dict.fromkeys(map(tuple, excitations), 0.0), words)
    terms = distinct[random.integers(len(distinct), size=1000)]
    values_of(terms)[:] = random.normal(size=len(terms))

    combiner = Combiner(words)
    combiner.highest = 2
    groups, combined = combiner.rest_by_owner(terms.copy(), 2), combiner.release()
    assert len(groups.start) == 3
    rest = np.concatenate([groups.group(0), groups.group(1)])
    assert count_by_rank(combined, 3).tolist() == [0, 5, 5, 0]
    assert len(rest) == count_by_rank(terms, 3)[3]
    assert to_dict(np.concatenate([rest, combined])) == pytest.approx(to_dict(terms))
    assert len(combiner.release()) == 0


def test_only_ranks_that_repeat_are_combined():
    states = np.array([0, 25, 1000, 15_000, 80_000])
    terms = np.array([0, 3000, 60_000, 165_000, 300_000])
    assert highest_to_combine(terms, states) == 3
    assert highest_to_combine(terms / 100, states) == 0


def test_repeats_of_the_doubles_do_not_get_the_quadruples_combined():
    states = np.array([0, 25, 1000, 12_000, 46_000])
    assert highest_to_combine(np.array([0, 5000, 117_000, 143_000, 141_000]), states) == 3
