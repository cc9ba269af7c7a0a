"""Linear algebra on batches of small dense matrices. The first axis always runs over entities."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from parladdr.arrays import Floats

# On cubes most entries vanish but for round-off. Dropping them makes products several times faster.
_NEGLIGIBLE = 2e-13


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


def cleaned(matrices: Floats) -> Floats:
    """With zeros for the entries that are round-off beside their row."""
    sizes = np.abs(matrices)
    return matrices * (sizes > _NEGLIGIBLE * sizes.max(axis=2, keepdims=True, initial=0))


def cleaned_definite(matrices: Floats) -> Floats:
    """The same for positive definite matrices, which it makes exactly symmetric."""
    roots, symmetric = np.sqrt(_NEGLIGIBLE * np.abs(diagonals(matrices))), (matrices + transposed(matrices)) / 2
    symmetric *= np.abs(symmetric) > roots[:, :, None] * roots[:, None, :]
    return symmetric


def diagonals(matrices: Floats) -> Floats:
    """A view, which can be written to."""
    return np.einsum("nii->ni", matrices)


def inverse_of_definite(matrices: Floats) -> Floats:
    """Scaled first, since tiny edges spread the diagonal over many orders of magnitude."""
    scales = diagonals(matrices) ** -0.5
    scales = scales[:, :, None] * scales[:, None, :]
    return np.linalg.inv(matrices * scales) * scales


def block_diagonal(blocks: Floats) -> Floats:
    """From (entities, members, rows, columns), with each member's block after the last one's."""
    entities, members, rows, columns = blocks.shape
    matrices = np.zeros((entities, members, rows, members, columns))
    np.einsum("nsisj->nsij", matrices)[:] = blocks
    return matrices.reshape(entities, members * rows, members * columns)


def padded(pieces: Sequence[Floats], tails: Sequence[int] = (0, 0)) -> Floats:
    """Batches of vectors or matrices of different sizes, as one. Along each axis, zeros go before the last `tails`."""
    if len(pieces) == 1:
        return pieces[0]
    sizes = np.max([piece.shape[1:] for piece in pieces], axis=0).tolist()
    whole, start = np.zeros((sum(map(len, pieces)), *sizes), pieces[0].dtype), 0
    for piece in pieces:
        parts = [
            [(slice(own - tail),) * 2, (slice(size - tail, size), slice(own - tail, own))]
            for own, size, tail in zip(piece.shape[1:], sizes, tails, strict=False)
        ]
        for corner in product(*parts):
            there, here = zip(*corner, strict=True)
            whole[slice(start, start + len(piece)), *there] = piece[:, *here]
        start += len(piece)
    return whole
