"""Operations on whole fields for which NumPy would take several passes."""

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.kernels import _native


def add_rows(to: Floats, rows: Ints, values: Floats) -> None:
    """to[rows] += values, for 64-bit rows within `to`, which may repeat."""
    assert to.dtype == values.dtype and values.shape == (len(rows), to.shape[1]) and rows.dtype == np.int64
    _native.add_rows(to, rows, values, to.dtype == np.float32)


def combine(out: Floats, a: float, x: Floats, b: float, y: Floats, c: float, z: Floats) -> Floats:
    """out = a x + b y + c z, where `out` may be one of them."""
    assert out.shape == x.shape == y.shape == z.shape and out.dtype == x.dtype == y.dtype == z.dtype
    _native.combine(out, a, x, b, y, c, z, out.dtype == np.float32)
    return out
