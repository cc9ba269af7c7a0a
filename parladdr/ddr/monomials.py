"""Monomials in one, two or three variables, in one fixed order: by degree, then by falling powers."""

from functools import cache
from itertools import product
from math import comb

import numpy as np

from parladdr.arrays import Floats, Ints


def count(dimension: int, degree: int) -> int:
    """The dimension of the polynomials of at most this degree."""
    return comb(degree + dimension, dimension) if degree >= 0 else 0


@cache
def exponents(dimension: int, degree: int) -> Ints:
    powers = [powers for powers in product(range(degree, -1, -1), repeat=dimension) if sum(powers) <= degree]
    return np.array(sorted(powers, key=sum), dtype=np.int64).reshape(-1, dimension)


def position_of(powers: Ints) -> Ints:
    """Where the monomials with these (..., dimension) exponents stand in the order."""
    dimension, degree = powers.shape[-1], int(powers.sum(axis=-1).max(initial=0))
    table = np.zeros([degree + 1] * dimension, dtype=np.int64)
    table[tuple(exponents(dimension, degree).T)] = np.arange(count(dimension, degree))
    return table[tuple(np.moveaxis(powers, -1, 0))]


@cache
def products(dimension: int, left: int, right: int) -> Ints:
    """The position of the product of each monomial of degree up to `left` with each of degree up to `right`."""
    return position_of(exponents(dimension, left)[:, None] + exponents(dimension, right))


@cache
def _recurrence(dimension: int, degree: int) -> list[tuple[int, int]]:
    """Each monomial after the first, as an earlier one times a variable."""
    powers = exponents(dimension, degree)[1:]
    variables = (powers > 0).argmax(axis=1)
    earlier = position_of(powers - np.eye(dimension, dtype=np.int64)[variables])
    return list(zip(earlier.tolist(), variables.tolist(), strict=True))


def evaluate(points: Floats, degree: int) -> Floats:
    """The values (..., monomials) at points (..., dimension)."""
    dimension = points.shape[-1]
    values = np.empty((count(dimension, degree), *points.shape[:-1]))
    values[:1] = 1
    for position, (earlier, variable) in enumerate(_recurrence(dimension, degree), start=1):
        np.multiply(values[earlier], points[..., variable], out=values[position])
    return np.moveaxis(values, 0, -1)


@cache
def multiplication(dimension: int, degree: int) -> Floats:
    """[i, a, b]: the coefficient of monomial b, of up to this degree, in variable i times monomial a."""
    return np.eye(count(dimension, degree))[products(dimension, 1, degree - 1)[1:]]


@cache
def differentiation(dimension: int, degree: int) -> Floats:
    """[i, a, b]: the coefficient of monomial b in the derivative along i of monomial a, of up to this degree."""
    return multiplication(dimension, degree).swapaxes(1, 2) * exponents(dimension, degree).T[:, :, None]


@cache
def koszul_cross(degree: int) -> Floats:
    """[n, i, b]: a basis of x × (P^(degree-1))³, by rising degree, with its components in monomials.

    The product x × (x p) vanishes, so the fields along the first axis with a factor x₁ are left out.
    """
    times = multiplication(3, degree)
    fields = [
        np.cross(times[:, monomial].T, np.eye(3)[axis]).T
        for monomial, powers in enumerate(exponents(3, degree - 1))
        for axis in range(3)
        if axis > 0 or powers[0] == 0
    ]
    return np.array(fields)


@cache
def nodes(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Points that determine a polynomial of this degree, and the matrix from its values there to its monomials.

    They spread over about the extent of a shape of unit variance. Picking them greedily from a Chebyshev grid, each
    to add the most volume, keeps interpolation well conditioned.
    """
    line = np.sqrt(3) * np.cos(np.pi * np.arange(degree + 1) / degree) if degree else np.zeros(1)
    grid = np.array(list(product(line, repeat=dimension)))
    remaining = np.linalg.qr(evaluate(grid, degree))[0]
    chosen = []
    for _ in range(count(dimension, degree)):
        best = int(np.round((remaining**2).sum(axis=1), 9).argmax())
        chosen.append(best)
        remaining -= np.outer(remaining @ remaining[best], remaining[best] / (remaining[best] @ remaining[best]))
    return grid[chosen], np.linalg.inv(evaluate(grid[chosen], degree))
