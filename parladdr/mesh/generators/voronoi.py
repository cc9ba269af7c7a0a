"""The Voronoi cells of one jittered seed per lattice site.

Each cell is clipped on its own. A vertex is then named by the four seeds or walls that it lies between, and its
coordinates are computed from that name alone, so that all cells, ranks and periodic images agree on it.
"""

import numpy as np

from parladdr.arrays import Floats, Ints, chunks, next_in_loop, offsets_of, scramble, sum_rows
from parladdr.mesh.generators.clipping import ConvexCells, dot, meeting_points
from parladdr.mesh.generators.lattice import Lattice, number
from parladdr.mesh.generators.tiled import CUBE, tiled_part
from parladdr.mesh.polyhedra import Polyhedra

JITTER = 0.3  # how far a seed may lie from the centre of its site along each axis, in lattice spacings
LONGEST_SPACING = 4.0  # times the shortest. Beyond it the cells are stretched, which keeps their neighbours few.
_SLACK = 1e-11  # how far past a bisector a corner may be and still count as on it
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
    diagram = _Diagram(lattice, sites)
    pieces = (diagram.cells(sites[chunk]) for chunk in chunks(len(sites), _CHUNK))
    cell_sizes, side_sizes, side_tags, corners, piece_names = zip(*pieces, strict=True)
    names = np.unique(np.concatenate(piece_names))
    side_vertices = np.concatenate(
        [np.searchsorted(names, own)[places] for own, places in zip(piece_names, corners, strict=True)]
    )
    vertices = [diagram.vertices(names[chunk]) for chunk in chunks(len(names), 8 * _CHUNK)]
    points, vertex_ids, vertex_shifts = map(np.concatenate, zip(*vertices, strict=True))
    return Polyhedra(
        points=points,
        vertex_ids=vertex_ids,
        vertex_shifts=vertex_shifts,
        cell_ids=number(sites, lattice.shape),
        cell_offsets=offsets_of(np.concatenate(cell_sizes)),
        side_offsets=offsets_of(np.concatenate(side_sizes)),
        side_vertices=side_vertices,
        side_tags=np.concatenate(side_tags),
        tag_names=lattice.tag_names,
        periods=lattice.periods,
    )


class _Diagram:
    """Lengths are in units of the shortest spacing.

    Seen from a site, a seed's label is the number of the step to it in the box of all steps within reach, less that
    of the zero step. So labels add as steps do. The six walls take the labels after the last step's. A vertex's name
    packs the site of its first seed with the three other labels seen from there.
    """

    def __init__(self, lattice: Lattice, sites: Ints) -> None:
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

        # The seeds within reach of these sites. Those beyond a wall are NaN, which is never close to a cell.
        self.corner = sites.min(axis=0) - self.reach
        self.window = np.ptp(sites, axis=0) + self.span
        images, _ = lattice.wrap(np.indices(tuple(self.window)).reshape(3, -1).T + self.corner)
        exists = ((images >= 0) & (images < lattice.shape)).all(axis=1)
        self.jitters = np.full(images.shape, np.nan)
        self.jitters[exists] = jitter(images[exists])

    def cells(self, sites: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
        """The sides per cell, the corners per side, the sides' tags, their corners, and the corners' names."""
        corner_cells, labels, side_cells, side_labels, offsets, loops = self._clipped(sites).boundary()
        names, corners = np.unique(self._names(sites[corner_cells], labels), return_inverse=True)
        corners = corners[loops]
        # Four images on a circle make one vertex out of two corners.
        is_distinct = corners != corners[next_in_loop(offsets)]
        tags = self.lattice.wall_tags[self._walls(side_labels)]
        sizes = sum_rows(offsets, is_distinct.astype(np.int64))
        return np.bincount(side_cells), sizes, tags, corners[is_distinct].astype(np.int32), names

    def vertices(self, names: Ints) -> tuple[Floats, Ints, Ints]:
        """The points, ids and shifts of the vertices with these names."""
        lattice = self.lattice
        anchors, packed = np.divmod(names, self.base**3)
        sites = np.column_stack(np.unravel_index(anchors, tuple(lattice.shape + 2 * self.reach))) - self.reach
        labels = np.column_stack(np.unravel_index(packed, (self.base,) * 3))
        images, shifts = lattice.wrap(sites)
        own = self._jitter(sites)

        steps = self._steps(labels)
        normals = ((steps + (self._jitter(sites[:, None] + steps) - own[:, None])) * self.spacing).T.copy()
        levels = dot(normals, normals) / 2
        walls = self._walls(labels)
        vertex, plane = np.nonzero(walls >= 0)
        axis, end = np.divmod(walls[vertex, plane], 2)
        normals[:, plane, vertex] = np.eye(3)[:, axis]
        to_wall = end * lattice.shape[axis] - sites[vertex, axis] - (0.5 + own[vertex, axis])
        levels[plane, vertex] = to_wall * self.spacing[axis]

        points = meeting_points(normals, levels)
        # One refinement puts a point on its planes to round-off, even where they nearly share a line.
        points += meeting_points(normals, levels - dot(normals, points))
        coordinates = sites + (0.5 + own + points.T / self.spacing)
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

        places, strides = number(sites - self.corner, self.window), number(self.steps, self.window)
        slack = _SLACK if self.has_rectangles else 0.0
        squared_gaps = ((np.maximum(abs(self.steps) - 2 * JITTER, 0) * self.spacing) ** 2).sum(axis=1)
        for index in np.argsort(squared_gaps, kind="stable")[1:]:
            # A seed cannot cut a cell from further away than twice the cell's radius.
            if squared_gaps[index] > 4 * cells.squared_radii.max():
                break
            normals = (self.steps[index] + (self.jitters.take(places + strides[index], axis=0) - own)) * self.spacing
            levels = np.einsum("ck,ck->c", normals, normals) / 2
            close = np.flatnonzero(levels < 2 * cells.squared_radii)
            cells.clip(close, normals.take(close, axis=0), levels[close], index - self.last_step, slack)
        return cells

    def _names(self, sites: Ints, labels: Ints) -> Ints:
        labels = np.column_stack([np.zeros(len(labels), dtype=np.int64), labels])
        if self.has_rectangles:
            labels = self._square_up(labels)
        labels = np.sort(labels, axis=1)
        first, rest = labels[:, :1], labels[:, 1:]
        rest = np.where(rest > self.last_step, rest, rest - first)
        anchors = self._padded_number(sites + self._steps(first[:, 0]))
        return anchors * self.base**3 + number(rest, np.full(3, self.base))

    def _square_up(self, labels: Ints) -> Ints:
        """Replace three or four images of one seed by the lowest corner of their box and the corners next to it."""
        steps = self._steps(labels)
        seeds = np.where(labels > self.last_step, -labels, self._padded_number(self.lattice.wrap(steps)[0]))
        is_image = (seeds[:, :, None] == seeds[:, None, :]).sum(axis=2) >= 3
        low = np.where(is_image[..., None], steps, self.reach).min(axis=1, keepdims=True)
        high = np.where(is_image[..., None], steps, -self.reach).max(axis=1, keepdims=True)
        # The k-th image, counting from 0, goes to the far end of the k-th axis along which the box has a length.
        is_moved = np.cumsum(high > low, axis=2) == np.cumsum(is_image, axis=1)[..., None] - 1
        return np.where(is_image, number(np.where(is_moved, high, low), self.span), labels)

    def _padded_number(self, sites: Ints) -> Ints:
        """Numbers that tell apart the sites within reach of the box, periodic images too."""
        return number(sites + self.reach, self.lattice.shape + 2 * self.reach)

    def _jitter(self, sites: Ints) -> Floats:
        return self.jitters.take(number(sites - self.corner, self.window), axis=0)

    def _steps(self, labels: Ints) -> Ints:
        """The step to each labelled seed, and zero for a wall."""
        return self.steps.take(np.where(labels > self.last_step, 0, labels) + self.last_step, axis=0)

    def _walls(self, labels: Ints) -> Ints:
        """The number of each labelled wall, and -1 for a seed."""
        return np.maximum(labels - self.last_step - 1, -1)
