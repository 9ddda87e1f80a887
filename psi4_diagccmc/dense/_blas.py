"""Products of block matrices. A kernel calls BLAS, so that small blocks cost no Python."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas

from .._arrays import Integers, Reals
from ..runtime import inlined, intrinsic, kernel
from ._blocking import Layout

_GEMM_ARGUMENTS = 13


class BlockProduct:
    """result = factor × left @ right + keep × result, for three layouts."""

    def __init__(
        self, result: Layout, left: Layout, right: Layout, transposed: tuple[bool, bool]
    ) -> None:
        flip_left, flip_right = transposed
        by_inner = {name[flip_right]: (name[not flip_right], b) for name, b in right.named.items()}
        offsets, shapes = [], []
        for name, (left_offset, *left_shape) in left.named.items():
            if found := by_inner.get(name[not flip_left]):
                column, (right_offset, _, right_width) = found
                offset, height, width = result.named[name[flip_left], column]
                offsets.append((right_offset, left_offset, offset))
                # BLAS stores by columns, so it is asked for the transposed product.
                flags = ord("NT"[flip_right]), ord("NT"[flip_left])
                inner = left_shape[not flip_left]
                shapes.append((*flags, width, height, inner, right_width, left_shape[1]))
        self._offsets = np.array(offsets, np.int64).reshape(-1, 3)
        # SciPy's BLAS has integers of 32 or 64 bits. These serve both, as they serve for the flags'
        # single bytes: the low bytes come first.
        self._shapes = np.array(shapes, np.int32).astype(np.int64).reshape(-1, 7)
        self.work = int(self._shapes[:, 2:5].prod(axis=1).sum())
        """Multiply-adds."""
        self._fills_result = len(offsets) == len(result.named)

    def __call__(self, factor: float, left: Reals, right: Reals, result: Reals, keep: bool) -> None:
        if not (keep or self._fills_result):
            result.fill(0)
        scalars = np.array([factor, keep], result.dtype)
        _multiply(_gemm(result.itemsize), self._offsets, self._shapes, scalars, left, right, result)


@cache
def _gemm(itemsize: int) -> int:
    name = "sgemm" if itemsize == 4 else "dgemm"
    return int(get_cython_function_address(cython_blas.__name__, name))


@kernel
def _multiply(
    gemm: int,
    offsets: Integers,
    shapes: Integers,
    scalars: Reals,
    left: Reals,
    right: Reals,
    result: Reals,
) -> None:
    for block in range(len(offsets)):
        shape = shapes[block]
        arguments = (
            _address(shape, 0),  # the two flags
            _address(shape, 1),
            _address(shape, 2),  # m, n and k
            _address(shape, 3),
            _address(shape, 4),
            _address(scalars, 0),
            _address(right, offsets[block, 0]),
            _address(shape, 5),
            _address(left, offsets[block, 1]),
            _address(shape, 6),
            _address(scalars, 1),
            _address(result, offsets[block, 2]),
            _address(shape, 2),
        )
        _call(gemm, arguments)


@inlined
def _address(array: Any, element: int) -> int:
    return int(np.int64(array.ctypes.data) + element * array.itemsize)


@intrinsic
def _call(_context: Any, function: Any, addresses: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * _GEMM_ARGUMENTS)
        values = (builder.extract_value(arguments[1], k) for k in range(_GEMM_ARGUMENTS))
        callee = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(callee, [builder.inttoptr(value, pointer) for value in values])
        return context.get_dummy_value()

    return types.void(types.int64, addresses), generate
