"""Quadrature on edges, polygons and polyhedra, as sums over signed simplices."""

from typing import NamedTuple

import numpy as np

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, sum_rows, take_rows
from parladdr.ddr.quadrature import simplex_rule
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.topology import EDGE, FACE, Topology


class Rule(NamedTuple):
    """The first axis runs over simplices, and the second over their points."""

    offsets: Ints  # of each entity's simplices
    owners: Ints
    relative: Floats  # the points, from their entity's centroid
    points: Floats
    weights: Floats  # they give a mean over the entity

    def means(self, tests: Floats, values: Floats) -> Floats:
        """[entity, a, ...] of tests[simplex, point, a] times values[simplex, point, ...]."""
        weighted = (tests * self.weights[:, :, None]).swapaxes(1, 2)
        products = weighted @ values.reshape(*values.shape[:2], -1)
        return sum_rows(self.offsets, products).reshape(-1, tests.shape[2], *values.shape[2:])


def rule_on(topology: Topology, geometry: Geometry, dimension: int, entities: Ints, degree: int) -> Rule:
    shapes, (barycentric, weights) = geometry.shapes(dimension), simplex_rule(dimension, degree)
    offsets, corners, shares = _simplices(topology, geometry, dimension, entities)
    owners, relative = entities[rows_of(offsets)], barycentric @ corners
    centroids = shapes.anchors[owners] + shapes.offsets[owners]
    return Rule(offsets, owners, relative, relative + centroids[:, None], shares[:, None] * weights)


def _simplices(topology: Topology, geometry: Geometry, dimension: int, entities: Ints) -> tuple[Ints, Floats, Floats]:
    """Offsets, corners from the centroid, and shares of the entity."""
    shapes = geometry.shapes(dimension)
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
    volumes = np.linalg.det((corners[:, 1:] - corners[:, :1]) @ shapes.frames[owners].swapaxes(1, 2))
    shares = volumes / sum_rows(offsets, volumes)[rows_of(offsets)]
    # The cones over the faces that hold the apex are flat.
    solid = np.abs(shares) > 1e-15
    return offsets_of(sum_rows(offsets, solid.astype(np.int64))), corners[solid], shares[solid]
