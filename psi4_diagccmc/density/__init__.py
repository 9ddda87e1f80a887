"""Λ where it is sampled, and what a one-particle density is measured by."""

from ._observables import Observables
from ._sampled import SampledLambda

__all__ = ["Observables", "SampledLambda"]
