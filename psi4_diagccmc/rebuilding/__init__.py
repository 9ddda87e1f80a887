"""A top rank that is drawn anew from the lower ones, a few generations deep, and then forgotten."""

from ._batches import Batches, Figures, Recipe
from ._propagator import RebuildingPropagator

__all__ = ["Batches", "Figures", "RebuildingPropagator", "Recipe"]
