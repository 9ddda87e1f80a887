"""What a series says about the spectrum of its noise.

The cosine transform c_k of n stationary points has nearly independent Gaussian coefficients, of
variance S(πk/n), where S is the noise spectrum. c_0 is √n times the mean, so the variance of the
mean is S(0)/n, and the other coefficients tell of S whatever the true mean is.

A few dozen points do not fix S. So no spectrum is chosen: a fixed family of them is weighted by
the likelihood of the coefficients, and whatever is wanted is averaged over it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._arrays import Floats

# Of a longer series, only this many of the lowest frequencies are used. That is blocking with an
# ideal filter: one family then serves every correlation time, and fast modes cannot mislead it.
BAND = 128

_SHAPES = 512
# The prior. A correlation of 0.99 within the band is already too slow for the series to measure.
_LARGEST_CORRELATION = 0.99
# A series this short is only ever trusted if it is fast, so slow shapes would just dilute it.
_SHORT, _LARGEST_CORRELATION_IF_SHORT = 36, 0.8
_PARTIAL_CORRELATION_WIDTHS = (0.12, 0.08)
_TWO_MODE_SHARE = 1 / 16


class Spectra(NamedTuple):
    """Candidate spectra, each at the scale that fits the series best."""

    probability: Floats
    """(shapes,)"""
    at_zero: Floats
    """(shapes,): S(0)."""
    at_first: Floats
    """(shapes,): S(π/n)."""
    freedom: int
    """The number of coefficients that set each scale."""


def cosine_coefficients(series: Floats) -> Floats:
    """c_k for k below the band's end, with c_0 set to zero."""
    coefficients: Floats = fft.dct(series - series.mean(), norm="ortho")[:BAND]
    return coefficients


def weigh_spectra(coefficients: Floats, first: int = 1) -> Spectra:
    """The posterior of the spectra, given coefficients[first:].

    For S = s g with a shape g and the scale-free prior ds/s, integrating the Gaussian likelihood of
    ν coefficients over s leaves Π g_k^(-1/2) ŝ^(-ν/2), where ŝ is the mean of c_k²/g_k.
    """
    # A sum of relaxing modes has positive partial correlations. In the low band of a long series,
    # the fast ones are flat and give none.
    lean = 0.2 if len(coefficients) < BAND else 0.0
    largest = _LARGEST_CORRELATION_IF_SHORT if len(coefficients) < _SHORT else _LARGEST_CORRELATION
    numerator, denominator = _shapes(lean, largest)
    frequencies = np.pi * np.arange(len(coefficients)) / len(coefficients)
    cosines = np.cos(np.outer(np.arange(4), frequencies))
    inverse = denominator @ cosines
    inverse /= numerator @ cosines
    freedom = len(coefficients) - first
    scale = inverse[:, first:] @ coefficients[first:] ** 2 / freedom
    log_weight = (np.log(inverse[:, first:].prod(axis=1)) - freedom * np.log(scale)) / 2
    weight = np.exp(log_weight - log_weight.max())
    return Spectra(weight / weight.sum(), scale / inverse[:, 0], scale / inverse[:, 1], freedom)


@cache
def _shapes(lean: float, largest_correlation: float) -> tuple[Floats, Floats]:
    """An even sample of the prior. Each shape is a ratio of two series in cos(jω), j = 0 to 3.

    The shapes are autoregressive, of order 3. The lag-1 correlation ρ has Jeffreys' prior, uniform
    in arcsin ρ, and the partial correlations at lags 2 and 3 are small. Their mean is `lean`
    widths. Some of the slow shapes stand on a white floor: a slow mode under a fast one.
    """
    # Multiples of irrational numbers fill the unit cube evenly, with no random numbers.
    u = (np.arange(_SHAPES) + 0.5) * np.array([[1 / _SHAPES], [2**0.5], [3**0.5], [5**0.5]]) % 1
    correlation = np.sin(np.arcsin(largest_correlation) * (2 * u[0] - 1))
    partial = np.array(_PARTIAL_CORRELATION_WIDTHS)[:, None] * (lean + special.ndtri(u[1:3]))

    # Levinson's recursion gives the filter a that whitens the noise, and 1/g = |Σ a_j exp(ijω)|².
    taps = np.zeros((_SHAPES, 4))
    taps[:, 0] = 1
    for lag, reflection in enumerate([correlation, *partial], start=1):
        taps[:, : lag + 1] -= reflection[:, None] * taps[:, lag::-1]
    denominator = np.stack([(taps[:, j:] * taps[:, : 4 - j]).sum(axis=1) for j in range(4)], axis=1)
    denominator[:, 1:] *= 2

    two_modes = (correlation > 0.5) & (u[3] < _TWO_MODE_SHARE)
    floor = np.where(two_modes, 100 ** (u[3] / _TWO_MODE_SHARE) / 3, 0)
    numerator = floor[:, None] * denominator
    numerator[:, 0] += 1
    return numerator, denominator
