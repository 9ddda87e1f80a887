"""Antisymmetric tensors of any rank, packed and blocked by symmetry, and their products."""

from ._gemm import address, call_gemm, gemm_address
from ._labels import combined, opposite, parity
from ._packed import HOLES, PARTICLES, Packing, Shape, labels_of
from ._product import Product
from ._sizes import Sizes

__all__ = [
    "HOLES",
    "PARTICLES",
    "Packing",
    "Product",
    "Shape",
    "Sizes",
    "address",
    "call_gemm",
    "combined",
    "gemm_address",
    "labels_of",
    "opposite",
    "parity",
]
