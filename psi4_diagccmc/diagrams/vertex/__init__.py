"""The default sampler, which draws each diagram in proportion to its size, and its transpose."""

from ._sampler import VertexSampler
from ._top_rank import TopRankDiagrams
from ._transposed import TransposedSampler

__all__ = ["TopRankDiagrams", "TransposedSampler", "VertexSampler"]
