"""The processor's vectors, and arrays laid out so that consecutive cells fill their lanes."""

import os
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from parladdr.arrays import Floats
from parladdr.errors import InputError
from parladdr.kernels import _native

Precision = type[np.float32] | type[np.float64]
VECTOR_BYTES = {"portable": 16, "avx2": 32, "avx512": 64}


def supported_vectors() -> list[str]:
    return [name for name, size in VECTOR_BYTES.items() if size <= _native.widest_vector()]


@cache
def vector_bytes() -> int:
    """The widest that this processor has, unless PARLADDR_VECTORS names a narrower kind."""
    supported = supported_vectors()
    name = os.environ.get("PARLADDR_VECTORS") or supported[-1]
    if name not in supported:
        raise InputError(
            f"PARLADDR_VECTORS is {name!r}, and this processor has {', '.join(supported)}. Name one of them."
        )
    return VECTOR_BYTES[name]


def lanes_of(precision: Precision) -> int:
    return vector_bytes() // np.dtype(precision).itemsize


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def in_lanes(by_cell: Floats, lanes: int, dtype: DTypeLike) -> Floats:
    """From (cells, items) to (blocks, items, lanes), with zeros in the last block's spare lanes."""
    (cells, items), (whole, rest) = by_cell.shape, divmod(len(by_cell), lanes)
    blocks = aligned((whole + (rest > 0), items, lanes), dtype)
    blocks[:whole] = by_cell[: cells - rest].reshape(whole, lanes, items).swapaxes(1, 2)
    blocks[whole:, :, :rest] = by_cell[cells - rest :].T
    return blocks


def by_cell(blocks: Floats, cells: int) -> Floats:
    """The inverse of `in_lanes`."""
    count, items, lanes = blocks.shape
    return blocks.swapaxes(1, 2).reshape(count * lanes, items)[:cells]
