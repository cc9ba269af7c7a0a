"""Measures, centroids, diameters and frames of one rank's edges, faces and cells."""

from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Floats, Ints, chunks, next_in_loop, offsets_of, rows_of, sum_rows, take_rows
from parladdr.mesh.topology import Topology

# A face's first axis follows its first edge of at least this fraction of the longest. That aligns it with a sliver.
# No regular shape has this ratio, so round-off cannot change the choice. Stored unknowns depend on it.
_LONG_EDGE = 0.5477


@dataclass(frozen=True)
class Shapes:
    """The entities of one dimension.

    A centroid is kept as one of the entity's vertices plus an offset, so that a tiny face far from the origin
    keeps its digits.
    """

    anchors: Floats  # (n, 3)
    offsets: Floats  # (n, 3)
    measures: Floats  # (n,)
    frames: Floats  # (n, dimension, 3): orthonormal axes along the entity

    @property
    def centroids(self) -> Floats:
        return self.anchors + self.offsets

    def relative(self, entities: Ints, points: Floats) -> Floats:
        """Points, of shape (entities, ..., 3), as seen from their entity's centroid."""
        shape = (len(entities), *[1] * (points.ndim - 2), 3)
        return points - self.anchors[entities].reshape(shape) - self.offsets[entities].reshape(shape)


class Geometry:
    """Integrals are sums over signed simplices, which is exact on non-convex faces and cells too."""

    def __init__(self, topology: Topology) -> None:
        points = topology.points
        tails = points[topology.edge_vertices[:, 0]]
        spans = points[topology.edge_vertices[:, 1]] - tails
        lengths = np.linalg.norm(spans, axis=1)
        self.edges = Shapes(tails, spans / 2, lengths, (spans / lengths[:, None])[:, None])

        self.triangle_offsets, self.triangles = _fans(topology)
        self.faces, self.face_normals = self._measure_faces(topology)
        self.cells = self._measure_cells(topology)
        self.face_diameters = _diameters(points, topology.face_offsets, topology.corner_vertices)
        self.cell_diameters = _diameters(points, *topology.cell_vertices)

        self.edge_lengths, self.face_areas = lengths, self.faces.measures
        self.cell_volumes, self.cell_centroids = self.cells.measures, self.cells.centroids

    def shapes(self, dimension: int) -> Shapes:
        return (self.edges, self.faces, self.cells)[dimension - 1]

    def _measure_faces(self, topology: Topology) -> tuple[Shapes, Floats]:
        offsets, face = self.triangle_offsets, rows_of(self.triangle_offsets)
        anchors = topology.points[topology.corner_vertices[topology.face_offsets[:-1]]]
        first, second = (topology.points[self.triangles[:, corner]] - anchors[face] for corner in (1, 2))
        vector_areas = np.cross(first, second) / 2
        normals = sum_rows(offsets, vector_areas)
        areas = np.linalg.norm(normals, axis=1)
        normals /= areas[:, None]
        signed_areas = np.einsum("ti,ti->t", vector_areas, normals[face])
        centroids = sum_rows(offsets, signed_areas[:, None] * (first + second)) / (3 * areas[:, None])

        starts, lengths = topology.face_offsets[:-1], self.edges.measures[topology.corner_edges]
        is_long = lengths >= _LONG_EDGE * np.maximum.reduceat(lengths, starts)[rows_of(topology.face_offsets)]
        leading = np.minimum.reduceat(np.where(is_long, np.arange(len(lengths)), len(lengths)), starts)
        across = np.cross(normals, self.edges.frames[topology.corner_edges[leading], 0])
        across /= np.linalg.norm(across, axis=1)[:, None]
        return Shapes(anchors, centroids, areas, np.stack([np.cross(across, normals), across], axis=1)), normals

    def _measure_cells(self, topology: Topology) -> Shapes:
        offsets, faces = topology.cell_offsets, topology.side_faces
        vertex_offsets, vertices = topology.cell_vertices
        anchors = topology.points[vertices[vertex_offsets[:-1]]]
        to_face = self.faces.anchors[faces] - anchors[rows_of(offsets)] + self.faces.offsets[faces]
        heights = topology.side_signs * np.einsum("si,si->s", to_face, self.face_normals[faces])
        pyramids = heights * self.faces.measures[faces] / 3
        volumes = sum_rows(offsets, pyramids)
        centroids = 0.75 * sum_rows(offsets, pyramids[:, None] * to_face) / volumes[:, None]
        return Shapes(anchors, centroids, volumes, np.broadcast_to(np.eye(3), (len(volumes), 3, 3)))

    def skin(self, topology: Topology, cells: Ints) -> tuple[Ints, Ints]:
        """Triangles that cover these cells' faces, wound outwards: offsets by cell, and (triangles, 3) vertices."""
        cell_offsets, sides = take_rows(topology.cell_offsets, cells)
        side_offsets, chosen = take_rows(self.triangle_offsets, topology.side_faces[sides])
        triangles = self.triangles[chosen]
        inward = topology.side_signs[sides][rows_of(side_offsets)] < 0
        return side_offsets[cell_offsets], np.where(inward[:, None], triangles[:, ::-1], triangles)


def _fans(topology: Topology) -> tuple[Ints, Ints]:
    """Each face as triangles round its first vertex."""
    offsets, vertices = topology.face_offsets, topology.corner_vertices
    apex, following = vertices[offsets[:-1]][rows_of(offsets)], vertices[next_in_loop(offsets)]
    keep = np.ones(len(vertices), dtype=bool)
    keep[offsets[:-1]] = keep[offsets[1:] - 1] = False
    return offsets_of(np.diff(offsets) - 2), np.column_stack([apex, vertices, following])[keep]


def _diameters(points: Floats, offsets: Ints, vertices: Ints) -> Floats:
    sizes = np.diff(offsets)
    diameters = np.empty(len(sizes))
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for chunk in chunks(len(alike), 1 + 200_000 // size**2):
            corners = points[vertices[offsets[alike[chunk], None] + np.arange(size)]]
            first, second = np.triu_indices(size, 1)
            chords = corners[:, first] - corners[:, second]
            diameters[alike[chunk]] = np.sqrt(np.einsum("npi,npi->np", chords, chords).max(axis=1))
    return diameters
