"""Thin cells, and the stacks that their short edges make: lines through a layer of plates, or sheets across needles."""

from typing import NamedTuple, Self

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats, Ints, rows_of, scramble, sum_rows
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.topology import VERTEX

_THIN = 8.0  # a plate 17 times as wide as it is thick, or a needle 12 times as long
_SHORT = 0.2  # of a thin cell's diameter


class Shapes(NamedTuple):
    """Over all ranks' cells."""

    thinness: float  # the largest
    slenderness: float  # the largest of diameter² over a quarter of the surface: a needle's aspect ratio
    typical_diameter: float  # the harmonic mean, in which a refined region counts by its cells

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        diameters = mesh.geometry.cell_diameters
        ratios = _thinness(mesh), 4 * diameters**2 / _surfaces(mesh)
        thinness, slenderness = (mesh.comm.allreduce(float(each.max(initial=0)), op=MPI.MAX) for each in ratios)
        return cls(thinness, slenderness, mesh.counts["cells"] / mesh.comm.allreduce(float((1 / diameters).sum())))


def stacks_of(mesh: Mesh) -> Ints | None:
    """For each vertex of a thin cell the number of its stack, and -1 for the others. None if no rank has one.

    A stack does not depend on the partition. Its number, modulo the count of ranks, is a rank that holds some of it.
    """
    comm, topology, geometry, vertices = mesh.comm, mesh.topology, mesh.geometry, mesh.identities[VERTEX]
    is_thin = _thinness(mesh) > _THIN
    if not comm.allreduce(bool(is_thin.any()), op=MPI.LOR):
        return None
    from scipy.sparse.csgraph import connected_components

    offsets, edges = topology.cell_edges
    cells, count = rows_of(offsets), len(vertices.keys)
    is_short = is_thin[cells] & (geometry.edge_lengths[edges] < _SHORT * geometry.cell_diameters[cells])
    ends = vertices.of_entity[topology.edge_vertices[edges[is_short]]]
    pieces, piece_of = connected_components(csr_matrix((np.ones(len(ends)), ends.T), (count, count)), directed=False)

    # Each vertex of a thin cell draws a lot. The highest spreads through its stack, a rank further in each round.
    lots = (scramble(vertices.keys[:, 0]) >> np.uint64(24)).astype(np.int64) * comm.size + comm.rank
    numbers = np.full(count, -1)
    drawing = vertices.of_entity[topology.edge_vertices[edges[is_thin[cells]]]]
    numbers[drawing] = lots[drawing]
    while True:
        highest = np.full(pieces, -1)
        np.maximum.at(highest, piece_of, numbers)
        previous, numbers = numbers, vertices.sharing.maximum(highest[piece_of])
        if comm.allreduce(np.array_equal(previous, numbers), op=MPI.LAND):
            return numbers[vertices.of_entity]


def _thinness(mesh: Mesh) -> Floats:
    """Each cell's diameter over the side of a cube that has its ratio of volume to surface."""
    return mesh.geometry.cell_diameters * _surfaces(mesh) / (6 * mesh.geometry.cell_volumes)


def _surfaces(mesh: Mesh) -> Floats:
    return sum_rows(mesh.topology.cell_offsets, mesh.geometry.face_areas[mesh.topology.side_faces])
