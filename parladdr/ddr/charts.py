"""What is kept of the polynomial bases: enough to evaluate them anywhere and to restrict one to another."""

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.ddr import monomials
from parladdr.ddr.basis import Basis
from parladdr.ddr.dense import merged, transposed
from parladdr.ddr.quadrature import simplex_rule
from parladdr.mesh.geometry import Shapes


class Charts:
    """For every entity of one dimension, its coordinates ξ and its basis of degree k + 1 in their monomials."""

    def __init__(self, shapes: Shapes, k: int) -> None:
        entities, self.dimension, _ = shapes.frames.shape
        size = monomials.count(self.dimension, k + 1)
        self.shapes, self.k = shapes, k
        self.axes = np.empty((entities, self.dimension, 3))  # x = centroid + ξ axes
        self.duals = np.empty((entities, self.dimension, 3))  # ξ = duals (x - centroid)
        self.to_basis = np.empty((entities, size, size))
        self.to_monomials = np.empty((entities, size, size))

    @classmethod
    def of_edges(cls, shapes: Shapes, k: int) -> "Charts":
        """Every edge has the same basis: Legendre's."""
        charts = cls(shapes, k)
        deviations = shapes.measures[:, None, None] / np.sqrt(12)
        charts.axes, charts.duals = shapes.frames * deviations, shapes.frames / deviations
        to_basis = legendre_factor(k + 1)
        charts.to_basis = np.broadcast_to(to_basis, charts.to_basis.shape)
        charts.to_monomials = np.broadcast_to(np.linalg.inv(to_basis), charts.to_basis.shape)
        return charts

    def keep(self, entities: Ints, basis: Basis) -> None:
        frames = self.shapes.frames[entities]
        self.axes[entities], self.duals[entities] = transposed(basis.unwhiten) @ frames, basis.whiten @ frames
        self.to_basis[entities], self.to_monomials[entities] = basis.to_basis, basis.to_monomials

    def evaluate(self, entities: Ints, relative: Floats, degree: int) -> Floats:
        """[n, p, a]: φ_a of entity n, up to this degree, at points (n, p, 3) given from its centroid."""
        size = monomials.count(self.dimension, degree)
        values = monomials.evaluate(relative @ transposed(self.duals[entities]), degree)
        return values @ transposed(self.to_monomials[entities, :size, :size])

    def restrict(self, entities: Ints, parts: "Charts", members: Ints) -> Floats:
        """[n, s, b, a]: coefficient b, in the basis of members[n, s], of φ_a of entity n."""
        nodes, interpolation = monomials.nodes(parts.dimension, self.k + 1)
        centres = self.centres_of(entities, parts.shapes, members)
        points = centres[:, :, None] + nodes @ parts.axes[members]
        values = self.evaluate(entities, merged(points, 1), self.k + 1).reshape(*points.shape[:3], -1)
        return transposed(parts.to_basis[members]) @ (interpolation @ values)

    def centres_of(self, entities: Ints, parts: Shapes, members: Ints) -> Floats:
        """The centroids of members[n, s], from that of entity n."""
        return self.shapes.relative(entities, parts.anchors[members]) + parts.offsets[members]


def legendre_factor(degree: int) -> Floats:
    """The monomials on [-√3, √3], in its orthonormal polynomials."""
    barycentric, weights = simplex_rule(1, 2 * degree)
    values = monomials.evaluate(np.sqrt(3) * (barycentric[:, 1:] - barycentric[:, :1]), degree)
    return np.linalg.cholesky(values.T * weights @ values)
