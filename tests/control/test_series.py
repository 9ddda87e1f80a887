"""The envelope of the generations, on series whose rest is known."""

import numpy as np
import pytest

from psi4_diagccmc.control import Series


def series_of(energies, noise=1e-9):
    draws = energies + noise * np.random.default_rng(0).normal(size=(20, len(energies)))
    return Series.of(draws, coupling=0.1)


@pytest.mark.parametrize("ratio", [0.1, -0.3, 0.5, -0.7, 0.75])
def test_it_covers_the_rest_of_a_geometric_series(ratio):
    series = series_of(1e-3 * ratio ** np.arange(5))
    last, last_kept = series.depth(1e-7)
    assert abs(1e-3 * ratio ** (last + 1) / (1 - ratio)) <= series.cut_off(last, last_kept) <= 1e-7
    assert series.cut_off(last - 1, last - 1) > 1e-7


@pytest.mark.parametrize("ratio", [0.9, -1.3])
def test_a_series_that_does_not_fall_is_noticed(ratio):
    assert series_of(1e-3 * ratio ** np.arange(5)).ratio is None


def test_neither_noise_nor_a_chance_zero_counts_as_divergence():
    assert series_of(np.array([1e-3, 0.0, 3e-5, 1e-5])).ratio
    assert series_of(1e-3 * 0.2 ** np.arange(5), noise=1e-3).ratio


def test_a_few_noisy_draws_seldom_ask_for_more_generations():
    """Ethylene's first batches. Four more generations once made a run take ten times as long."""
    random, energies = np.random.default_rng(0), np.array([-620.0, 30.0, -20.0, 0.0])
    draws = energies + random.normal(size=(1000, 6, 4)) * [100, 350, 500, 700]
    lasts = np.array([Series.of(each, coupling=0.09).depth(14.0)[0] for each in draws])
    assert np.median(lasts) == 3
    assert (lasts > 4).mean() < 0.02


def test_it_covers_parts_in_the_triples_that_cancel_against_the_rest():
    """TiO's generations, in mEh."""
    noise = 0.2 * np.random.default_rng(0).normal(size=(2, 20, 4))
    draws, of_triples = noise + np.array([[[-2.1, 0.3, 0.06, 0.02]], [[-11.4, 8.3, -5.9, 4.7]]])
    assert Series.of(draws, 0.1).cut_off(3, 0) < 0.3
    assert Series.of(draws, 0.1, of_triples).cut_off(3, 0) > 3
