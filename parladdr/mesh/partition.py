"""Sharing cells between ranks: choosing where each goes, and moving it there."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, sum_rows, unique_rows
from parladdr.mesh.curve import curve_order
from parladdr.mesh.graph import graph_destinations
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.parallel.route import Route

_WORST_LOAD = 1.05  # times the mean. A graph partition that is less even gives way to the geometric one.
_KEY_BITS = np.array([28, 16, 16])  # of a cell's position across a cut, and of its position within that layer
_DIGIT_BITS = 4


def distribute(part: Polyhedra, comm: MPI.Comm) -> Polyhedra:
    """Share out the cells that the ranks hold, in compact parts with even numbers of sides. Collective."""
    if comm.size == 1:
        return in_curve_order(_joined(part))
    weights = np.diff(part.cell_offsets)
    destinations = graph_destinations(part, comm)
    if destinations is None or not _is_even(destinations, weights, comm):
        destinations = geometric_destinations(_centres(part), weights, comm)
    return in_curve_order(move(part, destinations, comm))


def in_curve_order(part: Polyhedra) -> Polyhedra:
    """The same cells, ordered so that neighbours in space are mostly neighbours in memory."""
    return part.select(curve_order(_centres(part)))


def move(part: Polyhedra, destinations: Ints, comm: MPI.Comm) -> Polyhedra:
    """Send each cell to its destination, and return the cells that arrive here. Collective."""
    side_destinations = destinations[rows_of(part.cell_offsets)]
    corner_destinations = side_destinations[rows_of(part.side_offsets)].astype(np.int64)
    # A vertex travels once to each rank that needs it, and a corner names it by its place in that message.
    stride = max(len(part.points), 1)
    parcels, corner_parcels = np.unique(corner_destinations * stride + part.side_vertices, return_inverse=True)
    vertex_destinations, sent = np.divmod(parcels, stride)
    places = corner_parcels - np.searchsorted(vertex_destinations, np.arange(comm.size))[corner_destinations]

    cells, sides = Route(comm, destinations), Route(comm, side_destinations)
    corners, vertices = Route(comm, corner_destinations), Route(comm, vertex_destinations)
    message_starts = np.searchsorted(vertices.senders, np.arange(comm.size))
    arrived = replace(
        part,
        points=vertices.send(part.points[sent].astype(np.float64)),
        vertex_ids=vertices.send(part.vertex_ids[sent].astype(np.int64)),
        vertex_shifts=vertices.send(part.vertex_shifts[sent].astype(np.int8)),
        cell_ids=cells.send(part.cell_ids.astype(np.int64)),
        cell_offsets=offsets_of(cells.send(np.diff(part.cell_offsets).astype(np.int64))),
        side_offsets=offsets_of(sides.send(np.diff(part.side_offsets).astype(np.int64))),
        side_vertices=corners.send(places) + message_starts[corners.senders],
        side_tags=sides.send(part.side_tags.astype(np.int64)),
        cell_tags=None if part.cell_tags is None else cells.send(part.cell_tags.astype(np.int64)),
        bends=None if part.bends is None else corners.send(part.bends),
    )
    return _joined(arrived)


def geometric_destinations(points: Floats, weights: Ints, comm: MPI.Comm) -> Ints:
    """A rank for each point, by recursive bisection across the longest extent. The points stay where they are."""
    # A point is bound for one of the ranks first, ..., last - 1. Those that share `first` form a group.
    first, last = np.zeros(len(points), dtype=np.int64), np.full(len(points), comm.size)
    for _ in range((comm.size - 1).bit_length()):
        middle = (first + last) // 2
        keys = _sweep_keys(points, first, comm)
        is_lower = _lower_share(keys, weights, first, (middle - first) / (last - first), comm)
        first, last = np.where(is_lower, first, middle), np.where(is_lower, middle, last)
    return first


def _sweep_keys(points: Floats, groups: Ints, comm: MPI.Comm) -> Ints:
    """Integers that order each group's points along its longest extent, then along the other two."""
    bounds = np.full((comm.size, 6), -np.inf)
    np.maximum.at(bounds, groups, np.hstack([-points, points]))
    comm.Allreduce(MPI.IN_PLACE, bounds, op=MPI.MAX)
    extents = bounds[:, :3] + bounds[:, 3:]
    fractions = (points + bounds[groups, :3]) / np.where(extents > 0, extents, 1.0)[groups]
    longest_first = np.take_along_axis(fractions, np.argsort(-extents, axis=1, kind="stable")[groups], axis=1)
    digits = np.rint(longest_first * (2.0**_KEY_BITS - 1)).astype(np.int64)
    return (digits << (_KEY_BITS.sum() - np.cumsum(_KEY_BITS))).sum(axis=1)


def _lower_share(keys: Ints, weights: Ints, groups: Ints, shares: Floats, comm: MPI.Comm) -> Ints:
    """Which points make up, as nearly as can be, the given share of their group's weight, lowest keys first."""

    def weigh(bins: Ints, masses: Ints, per_group: int) -> Floats:
        totals = np.bincount(bins, masses, minlength=comm.size * per_group).astype(float)
        comm.Allreduce(MPI.IN_PLACE, totals)
        return totals

    # The dividing key is found digit by digit. `wanted` is the weight still due from the points that match it so far.
    wanted = shares * weigh(groups, weights, 1)[groups]
    is_lower = np.zeros(len(keys), dtype=bool)
    open_ = np.arange(len(keys))
    for shift in range(_KEY_BITS.sum() - _DIGIT_BITS, -1, -_DIGIT_BITS):
        bins = groups[open_] << _DIGIT_BITS | keys[open_] >> shift & (2**_DIGIT_BITS - 1)
        totals = weigh(bins, weights[open_], 2**_DIGIT_BITS)
        through = totals.reshape(comm.size, -1).cumsum(axis=1).ravel()[bins]
        wanted = wanted - (through - totals[bins])
        is_lower[open_] = wanted > totals[bins] / 2
        straddles = (wanted > 0) & (wanted < totals[bins])
        open_, wanted = open_[straddles], wanted[straddles]
    return is_lower


def _is_even(destinations: Ints, weights: Ints, comm: MPI.Comm) -> bool:
    loads = np.bincount(destinations, weights, minlength=comm.size).astype(float)
    comm.Allreduce(MPI.IN_PLACE, loads)
    return bool(loads.max() <= _WORST_LOAD * loads.mean())


def _centres(part: Polyhedra) -> Floats:
    corner_offsets = part.side_offsets[part.cell_offsets]
    return sum_rows(corner_offsets, part.points[part.side_vertices]) / np.diff(corner_offsets)[:, None]


def _joined(part: Polyhedra) -> Polyhedra:
    """The same cells, with one copy of each point."""
    kept, places = unique_rows(np.column_stack([part.vertex_ids, part.vertex_shifts]))
    return replace(
        part,
        points=part.points[kept],
        vertex_ids=part.vertex_ids[kept],
        vertex_shifts=part.vertex_shifts[kept],
        side_vertices=places[part.side_vertices],
    )
