"""Linear algebra on batches of small dense matrices. The first axis always runs over entities."""

import numpy as np

from parladdr.arrays import Floats


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def merged(array: Floats, axis: int) -> Floats:
    """The array with this axis and the next made into one."""
    shape = array.shape
    return array.reshape(*shape[:axis], shape[axis] * shape[axis + 1], *shape[axis + 2 :])


def stacked(*blocks: Floats) -> Floats:
    """Blocks of rows, one under the other."""
    return np.concatenate(blocks, axis=1)


def combine(weights: Floats, terms: Floats) -> Floats:
    """out[n, i, ...] = Σ_j weights[n, i, j] terms[n, j, ...]"""
    flat = terms.reshape(*terms.shape[:2], int(np.prod(terms.shape[2:])))
    return (weights @ flat).reshape(*weights.shape[:2], *terms.shape[2:])


def orthonormal(rows: Floats) -> Floats:
    """The Gram-Schmidt basis of the rows, which leaves no freedom of sign or rotation."""
    if rows.shape[1] == 0:
        return rows
    q, r = np.linalg.qr(transposed(rows))
    return transposed(q) * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, :, None]


def from_tests(tests: Floats, values: Floats) -> Floats:
    """The vectors whose products with the rows of `tests` are `values`."""
    # Tests differ in their units, and by the aspect ratio on a sliver, which would mislead pivoting.
    scales = 1 / np.sqrt(np.einsum("nij,nij->ni", tests, tests))[:, :, None]
    return np.linalg.inv(tests * scales) @ (values * scales)


def gram(rows: Floats, weights: Floats) -> Floats:
    """Σ_i weights[n, i] rows[n, i]ᵀ rows[n, i]"""
    weighted = rows * np.sqrt(weights)[:, :, None]
    return transposed(weighted) @ weighted
