"""The Voronoi cells of one jittered seed per lattice site.

Each cell is clipped on its own. A vertex is then named by the four seeds or walls that it lies between, and its
coordinates are computed from that name alone, so that all cells, ranks and periodic images agree on it.
"""

import numpy as np

from parladdr.arrays import Floats, Ints, chunks, next_in_loop, offsets_of, scramble, sum_rows
from parladdr.mesh.generators.clipping import ConvexCells, meeting_points
from parladdr.mesh.generators.lattice import Lattice, number
from parladdr.mesh.generators.tiled import CUBE, tiled_part
from parladdr.mesh.polyhedra import Polyhedra

JITTER = 0.3  # how far a seed may lie from the centre of its site along each axis, in lattice spacings
LONGEST_SPACING = 4.0  # times the shortest. Beyond it the cells are stretched, which keeps their neighbours few.
_CHUNK = 2048


def jitter(sites: Ints) -> Floats:
    """Where each seed lies from the centre of its site. It does not depend on n, so h falls regularly with n."""
    bits = np.zeros(len(sites), dtype=np.uint64)
    for index in sites.T:
        bits = scramble(bits + index.astype(np.uint64))
    uniform = (scramble(bits[:, None] + np.arange(3, dtype=np.uint64)) >> np.uint64(11)) * 2.0**-53
    return JITTER * (2 * uniform - 1)


def voronoi_part(lattice: Lattice, rank: int, ranks: int) -> Polyhedra:
    sites, _ = lattice.share(1, rank, ranks)
    if len(sites) == 0:
        return tiled_part(CUBE, lattice, rank, ranks)  # one empty part is like another
    diagram = _Diagram(lattice)
    pieces = [diagram.cells(sites[chunk]) for chunk in chunks(len(sites), _CHUNK)]
    cell_sizes, side_sizes, side_tags, corner_names = map(np.concatenate, zip(*pieces, strict=True))
    names, side_vertices = np.unique(corner_names, return_inverse=True)
    vertices = [diagram.vertices(names[chunk]) for chunk in chunks(len(names), 8 * _CHUNK)]
    points, vertex_ids, vertex_shifts = map(np.concatenate, zip(*vertices, strict=True))
    return Polyhedra(
        points=points,
        vertex_ids=vertex_ids,
        vertex_shifts=vertex_shifts,
        cell_ids=number(sites, lattice.shape),
        cell_offsets=offsets_of(cell_sizes),
        side_offsets=offsets_of(side_sizes),
        side_vertices=side_vertices,
        side_tags=side_tags,
        tag_names=lattice.tag_names,
        periods=lattice.periods,
    )


class _Diagram:
    """Lengths are in units of the shortest spacing.

    Seen from a site, a seed's label is the number of the step to it in the box of all steps within reach, less that
    of the zero step. So labels add as steps do. The six walls take the labels after the last step's. A vertex's name
    packs the site of its first seed with the three other labels seen from there.
    """

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        spacing = (lattice.high - lattice.low) / lattice.shape
        # Rounded, so that the round-off in a box's size cannot change the cells.
        self.spacing = np.minimum(spacing / spacing.min(), LONGEST_SPACING).astype(np.float32).astype(float)
        # No point is further than this from the seed of the site that it lies in, so no cell reaches further.
        self.radius = (0.5 + JITTER) * np.sqrt((self.spacing**2).sum())
        self.reach = (2 * self.radius / self.spacing + 2 * JITTER).astype(np.int64)
        self.span = 2 * self.reach + 1
        self.last_step = int(number(self.reach, self.span))
        self.base = self.last_step + 7
        self.steps = np.indices(tuple(self.span)).reshape(3, -1).T - self.reach
        # A seed's own images lie on rectangles, and so on circles. They can meet only where two periods are short.
        self.has_rectangles = (lattice.periodic & (lattice.shape <= self.reach)).sum() >= 2

    def cells(self, sites: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """The sides per cell, the corners per side, the sides' tags, and the names of their corners."""
        corner_cells, labels, side_cells, side_labels, offsets, loops = self._clipped(sites).boundary()
        names = self._names(sites[corner_cells], labels)[loops]
        # Four images on a circle make one vertex out of two corners.
        is_distinct = names != names[next_in_loop(offsets)]
        tags = self.lattice.wall_tags[self._walls(side_labels)]
        return np.bincount(side_cells), sum_rows(offsets, is_distinct.astype(np.int64)), tags, names[is_distinct]

    def vertices(self, names: Ints) -> tuple[Floats, Ints, Ints]:
        """The points, ids and shifts of the vertices with these names."""
        lattice = self.lattice
        anchors, packed = np.divmod(names, self.base**3)
        sites = np.column_stack(np.unravel_index(anchors, tuple(lattice.shape + 2 * self.reach))) - self.reach
        labels = np.column_stack(np.unravel_index(packed, (self.base,) * 3))
        images, shifts = lattice.wrap(sites)
        own = self._jitter(images)

        steps = self._steps(labels)
        others = self._jitter((sites[:, None] + steps).reshape(-1, 3)).reshape(-1, 3, 3)
        normals = (steps + (others - own[:, None])) * self.spacing
        levels = (normals[..., 0] ** 2 + normals[..., 1] ** 2 + normals[..., 2] ** 2) / 2
        walls = self._walls(labels)
        vertex, plane = np.nonzero(walls >= 0)
        axis, end = np.divmod(walls[vertex, plane], 2)
        seeds = sites + 0.5 + own
        normals[vertex, plane] = np.eye(3)[axis]
        levels[vertex, plane] = (end * lattice.shape[axis] - seeds[vertex, axis]) * self.spacing[axis]

        coordinates = sites + (0.5 + own + meeting_points(normals, levels, polish=True) / self.spacing)
        coordinates[vertex, axis] = end * lattice.shape[axis]
        return lattice.place(coordinates), number(images, lattice.shape) * self.base**3 + packed, shifts

    def _clipped(self, sites: Ints) -> ConvexCells:
        lattice = self.lattice
        own = self._jitter(sites)
        seeds = sites + 0.5 + own
        to_walls = (np.stack([seeds, lattice.shape - seeds], axis=2) * self.spacing[:, None]).reshape(-1, 6)
        # A side of the first box that is not a wall is out of the cell's reach, so it will be cut away.
        distances = np.minimum(np.where(np.repeat(lattice.periodic, 2), np.inf, to_walls), self.radius)
        cells = ConvexCells(distances, np.tile(self.last_step + 1 + np.arange(6), (len(sites), 1)))

        gaps = ((np.maximum(abs(self.steps) - 2 * JITTER, 0) * self.spacing) ** 2).sum(axis=1)
        for index in np.argsort(gaps, kind="stable")[1:]:
            # A seed cannot cut a cell from further away than twice the cell's radius.
            near = np.flatnonzero(4 * cells.squared_radii > gaps[index])
            if len(near) == 0:
                break
            others = sites[near] + self.steps[index]
            exists = (lattice.periodic | ((others >= 0) & (others < lattice.shape))).all(axis=1)
            near, others = near[exists], others[exists]
            normals = (self.steps[index] + (self._jitter(others) - own[near])) * self.spacing
            levels = np.einsum("ck,ck->c", normals, normals) / 2
            close = levels < 2 * cells.squared_radii[near]
            slack = 1e-11 if self.has_rectangles else 0.0
            cells.clip(near[close], normals[close], levels[close], index - self.last_step, slack)
        return cells

    def _names(self, sites: Ints, labels: Ints) -> Ints:
        labels = np.column_stack([np.zeros(len(labels), dtype=np.int64), labels])
        if self.has_rectangles:
            labels = self._square_up(labels)
        labels = np.sort(labels, axis=1)
        first, rest = labels[:, :1], labels[:, 1:]
        rest = np.where(rest > self.last_step, rest, rest - first)
        anchors = number(sites + self._steps(first[:, 0]) + self.reach, self.lattice.shape + 2 * self.reach)
        return anchors * self.base**3 + number(rest, np.full(3, self.base))

    def _square_up(self, labels: Ints) -> Ints:
        """Replace three or four images of one seed by the lowest corner of their box and the corners next to it."""
        steps = self._steps(labels)
        seeds = np.where(
            labels > self.last_step,
            -labels,
            number(self.lattice.wrap(steps)[0] + self.reach, self.lattice.shape + 2 * self.reach),
        )
        is_image = (seeds[:, :, None] == seeds[:, None, :]).sum(axis=2) >= 3
        low = np.where(is_image[..., None], steps, self.reach).min(axis=1, keepdims=True)
        high = np.where(is_image[..., None], steps, -self.reach).max(axis=1, keepdims=True)
        # The k-th image, counting from 0, goes to the far end of the k-th axis along which the box has a length.
        is_moved = np.cumsum(high > low, axis=2) == np.cumsum(is_image, axis=1)[..., None] - 1
        return np.where(is_image, number(np.where(is_moved, high, low), self.span), labels)

    def _jitter(self, sites: Ints) -> Floats:
        return jitter(self.lattice.wrap(sites)[0])

    def _steps(self, labels: Ints) -> Ints:
        """The step to each labelled seed, and zero for a wall."""
        return self.steps[np.where(labels > self.last_step, 0, labels) + self.last_step]

    def _walls(self, labels: Ints) -> Ints:
        """The number of each labelled wall, and -1 for a seed."""
        return np.maximum(labels - self.last_step - 1, -1)
