"""Orthonormal polynomials on faces and cells, and calculus on their coefficients.

Inner products here are means over the entity, so the first polynomial is 1 and an unknown has the units of its field.
"""

from math import factorial

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr import monomials
from parladdr.ddr.dense import combine, merged, transposed
from parladdr.ddr.quadrature import simplex_rule


class Basis:
    """The polynomials φ of degree up to k + 1 on each of a batch of polygons or polyhedra.

    They are the Gram-Schmidt basis of the monomials in coordinates ξ = whiten x, in which the shape has unit
    variance in every direction. A sliver is then no harder than a square.

    `skin` is (entities, simplices, dimension, dimension): the corners of the oriented segments or triangles that
    bound each entity, from its centroid. A field is a (dimension, polynomials) table of coefficients.
    """

    def __init__(self, skin: Floats, k: int) -> None:
        self.k, self.dimension = k, skin.shape[-1]
        self.size, self.size_k, self.size_below = (monomials.count(self.dimension, k + step) for step in (1, 0, -1))
        cones = _determinants(skin)
        shares = cones / cones.sum(axis=1, keepdims=True)

        spokes = merged(np.concatenate([skin, skin.sum(axis=2, keepdims=True)], axis=2), 1)
        weights = np.repeat(shares, self.dimension + 1, axis=1) * factorial(self.dimension)
        variance = transposed(spokes * weights[:, :, None]) @ spokes / factorial(self.dimension + 2)
        self.unwhiten = np.linalg.cholesky(variance)
        self.whiten = np.linalg.inv(self.unwhiten)

        whitened = (merged(skin, 1) @ transposed(self.whiten)).reshape(skin.shape)
        self._skin = whitened, shares
        self._moments = _moments(whitened, shares, max(2 * k + 2, 3 * k + 1))
        # monomials = to_basis φ, and φ = to_monomials monomials
        self.to_basis = np.linalg.cholesky(self._moments[:, monomials.products(self.dimension, k + 1, k + 1)])
        self.to_monomials = np.tril(np.linalg.inv(self.to_basis))

        n = self.size_k
        derivatives = self.to_monomials[:, None] @ monomials.differentiation(self.dimension, k + 1)
        # gradients[:, a] is the field grad φ_a, of degree k
        self.gradients = combine(transposed(self.whiten), derivatives @ self.to_basis[:, None, :n, :n]).swapaxes(1, 2)
        multiples = self.to_monomials[:, None, :n, :n] @ monomials.multiplication(self.dimension, k + 1)
        # radials[:, a] is the field (x - centroid) φ_a, for φ_a of degree up to k
        self.radials = combine(self.unwhiten, multiples @ self.to_basis[:, None]).swapaxes(1, 2)

    def undo_radial_divergence(self, tested: Floats) -> Floats:
        """The polynomial p, given its products with div((x - centroid) φ_a). On monomials that map is diagonal."""
        eigenvalues = self.dimension + monomials.exponents(self.dimension, self.k + 1).sum(axis=1)
        return (self.to_monomials / eigenvalues) @ self.to_basis @ tested

    def at_nodes(self, degree: int | None = None, up_to: int | None = None) -> Floats:
        """[:, j, a]: φ_a, by default up to k, at the nodes for polynomials of this degree, by default 2k."""
        points, _ = monomials.nodes(self.dimension, 2 * self.k if degree is None else degree)
        values = monomials.evaluate(points, self.k if up_to is None else up_to)
        return values @ transposed(self.to_monomials[:, : values.shape[1], : values.shape[1]])

    def from_nodes(self, degree: int | None = None, up_to: int | None = None) -> Floats:
        """[:, a, j]: the exact mean of φ_a, by default up to k + 1, times such a polynomial, from its values there."""
        degree, up_to = 2 * self.k if degree is None else degree, self.k + 1 if up_to is None else up_to
        places, size = monomials.products(self.dimension, up_to, degree), monomials.count(self.dimension, up_to)
        moments = self._moments if places.max() < self._moments.shape[1] else _moments(*self._skin, degree + up_to)
        return self.to_monomials[:, :size, :size] @ moments[:, places] @ monomials.nodes(self.dimension, degree)[1]


def _determinants(corners: Floats) -> Floats:
    if corners.shape[-1] == 2:
        return corners[..., 0, 0] * corners[..., 1, 1] - corners[..., 0, 1] * corners[..., 1, 0]
    return np.einsum("...i,...i->...", corners[..., 0, :], np.cross(corners[..., 1, :], corners[..., 2, :]))


def _moments(skin: Floats, shares: Floats, degree: int) -> Floats:
    """The mean of each monomial. Being homogeneous, its mean over a cone follows from that over the cone's base."""
    dimension = skin.shape[-1]
    barycentric, weights = simplex_rule(dimension - 1, degree)
    points = np.moveaxis(np.tensordot(np.moveaxis(skin, 3, 0), barycentric, axes=(3, 1)), 0, 3)
    values = np.moveaxis(monomials.evaluate(points, degree), 3, 0)
    on_skin = np.einsum("mnq,nq->nm", merged(values, 2), merged(shares[:, :, None] * weights, 1))
    return on_skin * dimension / (dimension + monomials.exponents(dimension, degree).sum(axis=1))
