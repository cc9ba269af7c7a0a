"""Gauss rules on segments, triangles and tetrahedra."""

from functools import cache

import numpy as np

from parladdr.arrays import Floats


@cache
def simplex_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points (n, dimension + 1), and weights that sum to 1, exact up to this degree.

    A simplex is a cone over a smaller one, so the rule is a product of Gauss-Jacobi rules.
    """
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = simplex_rule(dimension - 1, degree)
    radii, radial_weights = _gauss_jacobi(degree // 2 + 1, dimension - 1)
    apex = np.repeat(1 - radii, len(base))[:, None]
    return np.hstack([apex, np.kron(radii[:, None], base)]), np.kron(radial_weights, base_weights)


def _gauss_jacobi(points: int, power: int) -> tuple[Floats, Floats]:
    """The Gauss rule on [0, 1] for the weight r^power, from the eigenvectors of its recurrence (Golub-Welsch)."""
    n = np.arange(1, points)
    s = 2 * n + power
    diagonal = np.concatenate([[power / (power + 2)], power**2 / (s * (s + 2))])
    below = 2 * n * (n + power) / (s * np.sqrt(s**2 - 1.0))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (1 + roots) / 2, vectors[0] ** 2
