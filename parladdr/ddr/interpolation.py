"""From given fields to unknowns, and from unknowns to values at points."""

from collections.abc import Callable, Iterator

import numpy as np

from parladdr.arrays import Floats, Ints, chunks, offsets_of, rows_of, sum_rows, take_rows
from parladdr.ddr import monomials
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import combine, merged, transposed
from parladdr.ddr.families import Families, unknown_signs
from parladdr.ddr.quadrature import simplex_rule
from parladdr.mesh.topology import CELL, EDGE, FACE

# Takes points (n, 3). Gives (n, 3, d) for a vector field and (n, d) for a scalar one.
Field = Callable[[Floats], Floats]

# Offsets by entity into simplices, their points, and the basis times the weights there.
Rule = tuple[Ints, Floats, Floats]

_POINTS_AT_ONCE = 30_000
_KEPT_BYTES = 16_000_000


def default_quadrature(k: int) -> int:
    return 2 * k + 5


class Interpolator:
    """The interpolators, with given fields integrated by a rule of this degree. Results are (unknowns, d).

    `local` is the complex of the families' heads. Each entity has its own rule, and borrows the basis of its like.
    """

    def __init__(self, families: Families, local: LocalComplex, quadrature: int | None = None) -> None:
        self._families, self._local, self._k = families, local, local.k
        self._topology, self._geometry = families.members.topology, families.members.geometry
        self._quadrature = default_quadrature(local.k) if quadrature is None else quadrature
        self._kept: dict[tuple[int, int, bytes], Rule] = {}
        self._room = 0

    def keep_rules(self) -> None:
        """From now on, as many as a small mesh needs. A forced run uses them at every step."""
        self._room = _KEPT_BYTES

    def grad(self, field: Field) -> Floats:
        dimensions = (EDGE, FACE, CELL) if self._k else ()
        parts = [self._oriented("grad", each, self._coefficients(field, each, self._k - 1)) for each in dimensions]
        return np.concatenate([field(self._topology.points), *parts])

    def curl(self, field: Field) -> Floats:
        parts = [self._projected(field, "curl", dimension) for dimension in ((FACE, CELL) if self._k else ())]
        return np.concatenate([self._oriented("curl", EDGE, self._tangential(field, EDGE)), *parts])

    def div(self, field: Field) -> Floats:
        normals = self._local.geometry.face_normals[self._families.like[FACE]]
        fluxes = self._oriented(
            "div", FACE, np.einsum("fi,fbid->fbd", normals, self._coefficients(field, FACE, self._k))
        )
        return np.concatenate([fluxes, self._projected(field, "div", CELL)]) if self._k else fluxes

    def l2(self, field: Field) -> Floats:
        return merged(self._coefficients(field, CELL, self._k), 0)

    def boundary_swirl(self, field: Field) -> Floats:
        """The "face vectors" whose product with γ_t v is ∫ (field × n) · γ_t v over the boundary of the domain.

        They are in the axes of each face's like, as its cell's γ_t is.
        """
        topology, sides = self._topology, self._topology.boundary_sides
        faces = topology.side_faces[sides]
        first, second = np.split(self._tangential(field, FACE, faces), 2, axis=1)
        turns = self._families.flips(FACE, faces, self._families.like[FACE][faces]).prod(axis=1)
        outward_areas = turns * topology.side_signs[sides] * self._geometry.face_areas[faces]
        tested = np.zeros((topology.counts[FACE], first.shape[1], 2, first.shape[2]))
        tested[faces] = outward_areas[:, None, None, None] * np.stack([second, -first], axis=2)
        return tested.reshape(-1, first.shape[2])

    def values_at(self, potentials: Floats, cells: Ints, points: Floats) -> Floats:
        """(points, 3, d): a field of "cell vectors" at points, each in its own cell."""
        charts, size, like = self._local.charts[CELL], monomials.count(3, self._k), self._families.like[CELL]
        by_cell = potentials.reshape(len(like), size, 3, potentials.shape[1])
        values = np.empty((len(cells), 3, potentials.shape[1]))
        for chunk in chunks(len(cells), _POINTS_AT_ONCE // size):
            relative = self._geometry.cells.relative(cells[chunk], points[chunk, None])
            basis = charts.evaluate(like[cells[chunk]], relative, self._k)
            values[chunk] = np.einsum("pa,paid->pid", basis[:, 0], by_cell[cells[chunk]])
        return values

    def _oriented(self, space: str, dimension: int, unknowns: Floats) -> Floats:
        """From (entities, unknowns, d) in the axes of their likes, to rows in their own."""
        if dimension != CELL and self._families.heads is not self._families.members:
            like = self._families.like[dimension]
            unknowns *= unknown_signs(space, self._k, self._families.flips(dimension, np.arange(len(like)), like))[
                ..., None
            ]
        return merged(unknowns, 0)

    def _projected(self, field: Field, space: str, dimension: int) -> Floats:
        bases, like = self._local.projections[space, dimension], self._families.like[dimension]
        fields = self._tangential(field, dimension)
        projected = np.empty((len(like), bases.shape[1], fields.shape[2]))
        for chunk in chunks(len(like), 1 + _POINTS_AT_ONCE // bases.shape[2]):
            projected[chunk] = bases[like[chunk]] @ fields[chunk]
        return self._oriented(space, dimension, projected)

    def _tangential(self, field: Field, dimension: int, entities: Ints | None = None) -> Floats:
        """The projection on degree k of the components along each entity: (entities, components × polynomials, d)."""
        like = self._families.like[dimension]
        frames = self._local.charts[dimension].shapes.frames[like if entities is None else like[entities]]
        return merged(combine(frames, self._coefficients(field, dimension, self._k, entities).swapaxes(1, 2)), 1)

    def _coefficients(self, field: Field, dimension: int, degree: int, entities: Ints | None = None) -> Floats:
        """The L² projection on the polynomials of each entity: (entities, polynomials, ...)."""
        results = []
        for offsets, points, tests in self._rules(dimension, degree, entities):
            values = field(merged(points, 0))
            results.append(sum_rows(offsets, combine(tests, values.reshape(*points.shape[:2], *values.shape[1:]))))
        if not results:
            return np.empty((0, monomials.count(dimension, degree), *field(np.empty((0, 3))).shape[1:]))
        return np.concatenate(results)

    def _rules(self, dimension: int, degree: int, entities: Ints | None) -> Iterator[Rule]:
        """A rule for each chunk of the entities."""
        count = self._topology.counts[dimension] if entities is None else len(entities)
        points_each = len(simplex_rule(dimension, self._quadrature)[1]) * dimension**2
        for chunk in chunks(count, 1 + _POINTS_AT_ONCE // points_each):
            chosen = np.arange(chunk.start, chunk.stop) if entities is None else entities[chunk]
            key = dimension, degree, chosen.tobytes()
            rule = self._kept.get(key) or self._rule(dimension, degree, chosen)
            if key not in self._kept and (size := sum(array.nbytes for array in rule)) <= self._room:
                self._kept[key], self._room = rule, self._room - size
            yield rule

    def _rule(self, dimension: int, degree: int, entities: Ints) -> Rule:
        charts, shapes = self._local.charts[dimension], self._geometry.shapes(dimension)
        barycentric, weights = simplex_rule(dimension, self._quadrature)
        offsets, corners, shares = self._simplices(dimension, entities)
        owners, relative = entities[rows_of(offsets)], barycentric @ corners
        centroids = shapes.anchors[owners] + shapes.offsets[owners]
        basis = charts.evaluate(self._families.like[dimension][owners], relative, degree)
        tests = transposed(basis) * (shares[:, None] * weights)[:, None]
        return offsets, relative + centroids[:, None], tests

    def _simplices(self, dimension: int, entities: Ints) -> tuple[Ints, Floats, Floats]:
        """Signed simplices that make up each entity: offsets, corners from its centroid, and shares of it."""
        topology, geometry, shapes = self._topology, self._geometry, self._geometry.shapes(dimension)
        if dimension == EDGE:
            offsets, vertices = np.arange(len(entities) + 1), topology.edge_vertices[entities]
        elif dimension == FACE:
            offsets, triangles = take_rows(geometry.triangle_offsets, entities)
            vertices = geometry.triangles[triangles]
        else:
            offsets, triangles = geometry.skin(topology, entities)
            vertices = np.column_stack([triangles[offsets[:-1], 0][rows_of(offsets)], triangles])
        owners = entities[rows_of(offsets)]
        corners = shapes.relative(owners, topology.points[vertices])
        volumes = np.linalg.det((corners[:, 1:] - corners[:, :1]) @ transposed(shapes.frames[owners]))
        shares = volumes / sum_rows(offsets, volumes)[rows_of(offsets)]
        # The cones over the faces that hold the apex are flat.
        solid = np.abs(shares) > 1e-15
        return offsets_of(sum_rows(offsets, solid.astype(np.int64))), corners[solid], shares[solid]
