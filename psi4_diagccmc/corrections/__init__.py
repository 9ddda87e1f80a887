"""Perturbative corrections, such as (T) and (Q), from excitations that are never stored."""

from ._correction import Correction
from ._costs import HIGHEST_RANK, CorrectionCosts
from ._formula import Definition
from ._openings import Source
from ._top_residual import TopResidual

__all__ = ["HIGHEST_RANK", "Correction", "CorrectionCosts", "Definition", "Source", "TopResidual"]
