"""The default sampler, which draws each diagram in proportion to its size, and its transpose."""

from ._sampler import VertexSampler
from ._transposed import TransposedSampler

__all__ = ["TransposedSampler", "VertexSampler"]
