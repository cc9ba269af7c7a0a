"""Fields of 3 × 3 tensors, in closed form. LAPACK would spend its time on the calls."""

import numpy as np

from parladdr.arrays import Floats


def adjugates(tensors: Floats) -> Floats:
    """The inverses times the determinants."""
    columns = [tensors[..., i] for i in range(3)]
    return np.stack([np.cross(columns[(i + 1) % 3], columns[(i + 2) % 3]) for i in range(3)], axis=-2)


def determinants(tensors: Floats) -> Floats:
    return np.einsum("...i,...i->...", tensors[..., 0], np.cross(tensors[..., 1], tensors[..., 2]))


def inverses(tensors: Floats) -> Floats:
    return adjugates(tensors) / determinants(tensors)[..., None, None]


def sizes(tensors: Floats) -> Floats:
    return np.einsum("...ii->...", tensors) / 3
