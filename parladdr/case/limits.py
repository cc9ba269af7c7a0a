"""Values at removable singularities, such as that of sin(r)/r at the origin."""

from collections.abc import Callable
from itertools import product

import numpy as np

from parladdr.arrays import Floats

# Eight directions in opposite pairs, none along an axis or a diagonal.
_AROUND = np.array(list(product((-1, 1), repeat=3))) * [0.6512, 0.5733, 0.4973]
_DISTANCES = 1e-3 * 4.0 ** -np.arange(3)  # of the domain's size. Nearer still, cancellation would take over
_APPROACH = 0.4  # for each factor of 4. A cone comes closer by 0.2, and a logarithm only by 0.5
_ROUND_OFF = 1e-7


@np.errstate(all="ignore")
def with_limits(function: Callable[[Floats], Floats], points: Floats, length: float) -> Floats:
    """Its values. Where one is not finite, the limit from all sides takes its place, if there is one."""
    values = function(points)
    if np.isfinite(values).all():
        return values
    flat = values.reshape(len(points), -1)
    singular = np.flatnonzero(~np.isfinite(flat).all(axis=1))
    near = points[singular] + length * _DISTANCES[:, None, None, None] * _AROUND[:, None]
    found = function(near.reshape(-1, 3)).reshape(*near.shape[:3], -1)
    _, middle, nearest = found.mean(axis=1)
    far_gap, near_gap = np.abs(found[:2] - nearest).max(axis=1)
    has_limit = near_gap <= _APPROACH * far_gap + _ROUND_OFF * np.abs(nearest)
    is_mended = has_limit & np.isfinite(far_gap) & ~np.isfinite(flat[singular])
    flat[singular] = np.where(is_mended, (16 * nearest - middle) / 15, flat[singular])
    return flat.reshape(values.shape)
