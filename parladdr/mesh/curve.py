"""Ordering along a space-filling curve, so that cells near in space are near in memory."""

import numpy as np

from parladdr.arrays import Floats, Ints

_BITS = 21  # three coordinates share one 64-bit key
_SPREADING = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


def curve_order(points: Floats) -> Ints:
    """The order in which Morton's Z curve visits the points. Equal points keep their order."""
    if len(points) == 0:
        return np.arange(0)
    relative = points - points.min(axis=0)
    # Scaling by a power of two keeps the curve's blocks aligned with a lattice of integer points.
    bits = np.ldexp(relative, _BITS - np.frexp(relative.max())[1]).astype(np.int64)
    for shift, mask in _SPREADING:
        bits = (bits | bits << shift) & mask
    return np.argsort(bits[:, 0] << 2 | bits[:, 1] << 1 | bits[:, 2], kind="stable")
