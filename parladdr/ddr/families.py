"""Cells that are translates of each other, and so can share their matrices.

Vertex ids orient edges and faces, so two such cells may see them reversed, as across a periodic side. That changes the
signs of some unknowns and nothing else. Cells whose faces' axes differ by more than signs are of different families.
"""

import numpy as np

from parladdr.arrays import Floats, Ints, scramble
from parladdr.ddr import monomials
from parladdr.ddr.batches import Batch, cell_batch, cell_batches, member_counts
from parladdr.ddr.spaces import Numbering
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX, Topology

# Of a cell's least length. It is far above the round-off of coordinates, and far below any error of the scheme.
_RESOLUTION = 1e-10
# No two members of a regular shape are level along this direction, and no axis of one is normal to it.
_ASKEW = np.array([0.8315734, 0.4873119, 0.2664683])
_ONE_EACH = Numbering((0, 0, 1, 0), (0, 0, 0, 0))  # for large batches


class Cells:
    """Some cells, with the members of each in an order that its translates agree on."""

    def __init__(self, topology: Topology, geometry: Geometry) -> None:
        self.topology, self.geometry = topology, geometry

    def batch(self, cells: Ints) -> Batch:
        return self.ordered(cell_batch(self.topology, cells))

    def ordered(self, batch: Batch) -> Batch:
        orders = [np.argsort(self.centres(batch, dimension) @ _ASKEW, axis=1) for dimension in (VERTEX, EDGE, FACE)]
        members = (np.take_along_axis(each, order, 1) for each, order in zip(batch.closure, orders, strict=False))
        return Batch(batch.entities, (*members, batch.closure[CELL]), np.take_along_axis(batch.signs, orders[FACE], 1))

    def centres(self, batch: Batch, dimension: int) -> Floats:
        """Of each cell's members, from its centroid."""
        members, geometry = batch.closure[dimension], self.geometry
        if dimension == VERTEX:
            return geometry.cells.relative(batch.entities, self.topology.points[members])
        shapes = geometry.shapes(dimension)
        return geometry.cells.relative(batch.entities, shapes.anchors[members]) + shapes.offsets[members]

    def fingerprints(self, batch: Batch) -> Ints:
        """Equal for translates whose faces have the same axes, up to their signs."""
        geometry, cells = self.geometry, batch.entities
        thickness = geometry.cell_volumes[cells] / geometry.cell_diameters[cells] ** 2
        least = np.minimum(geometry.edge_lengths[batch.closure[EDGE]].min(axis=1), thickness)
        octave = np.floor(np.log2(least * _ASKEW[0]))[:, None]
        axes = geometry.faces.frames[batch.closure[FACE], 0]
        places = [self.centres(batch, dimension).reshape(len(cells), -1) / 2**octave for dimension in range(CELL)]
        directions = (axes * np.sign(axes @ _ASKEW)[..., None]).reshape(len(cells), -1)
        steps = np.floor(np.hstack([octave, *places, directions]) / _RESOLUTION + _ASKEW[1])
        return scramble(steps.view(np.uint64) ^ scramble(np.arange(steps.shape[1]))).sum(axis=1)


class Families:
    """`heads` has one cell of each family, and `of_cell` says which of those stands for each of the `members`.

    `firsts` are the heads' numbers among the members. Cells of a family also agree on their `digests`.
    """

    def __init__(self, part: Polyhedra, topology: Topology, geometry: Geometry, digests: Ints | None = None) -> None:
        self.members = self.heads = members = Cells(topology, geometry)
        fingerprints = np.empty(part.cell_count, dtype=np.uint64)
        for batch in cell_batches(topology, _ONE_EACH):
            fingerprints[batch.entities] = members.fingerprints(members.ordered(batch))
        if digests is not None:
            fingerprints += digests
        _, self.firsts, self.of_cell = np.unique(fingerprints, return_index=True, return_inverse=True)
        if len(self.firsts) == part.cell_count:
            self.firsts = self.of_cell = np.arange(part.cell_count)
        else:
            heads = Topology(part.select(self.firsts))
            self.heads = Cells(heads, Geometry(heads))
        self.counts = member_counts(self.heads.topology)

        # For each edge, face and cell, an entity of the heads that it is a translate of.
        self.like = [np.arange(count, dtype=np.int32) for count in topology.counts]
        for batch in cell_batches(topology, _ONE_EACH) if self.heads is not members else ():
            own, heads_own = members.ordered(batch), self.heads_of(batch.entities)
            for like, entities, models in zip(self.like, own.closure, heads_own.closure, strict=True):
                like[entities] = models

    def alike(self, cells: Ints) -> list[Ints]:
        """The cells, cut wherever their counts of members change."""
        return np.split(cells, np.flatnonzero(np.diff(self.counts[self.of_cell[cells]], axis=0).any(axis=1)) + 1)

    def heads_of(self, cells: Ints) -> Batch:
        distinct, places = np.unique(self.of_cell[cells], return_inverse=True)
        batch = self.heads.batch(distinct)
        return Batch(distinct[places], tuple(members[places] for members in batch.closure), batch.signs[places])

    def flips(self, dimension: int, entities: Ints, models: Ints) -> Floats:
        """(..., dimension): -1 where an entity's axis runs against that of its model among the heads."""
        own, other = (cells.geometry.shapes(dimension).frames for cells in (self.members, self.heads))
        return np.sign(np.einsum("...ij,...ij->...i", own[entities], other[models]))


def unknown_signs(space: str, k: int, flips: Floats) -> Floats:
    """(..., unknowns): how those of an edge or a face, in "grad", "curl" or "div", change when its axes are flipped."""
    dimension = flips.shape[-1]
    of_polynomials, turn = monomials.evaluate(flips, k), flips.prod(axis=-1, keepdims=True)
    below = of_polynomials[..., : monomials.count(dimension, k - 1)]
    if space == "grad":
        return below
    if space == "curl" and dimension == FACE:  # rot φ turns with the normal, and x φ does not
        return np.concatenate([turn * of_polynomials[..., 1:], below], axis=-1)
    return turn * of_polynomials
