"""Hanging nodes on a curved interface, which lie off the coarse cell's edges and faces."""

from functools import reduce

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, rows_of, sum_rows, take_rows
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.editing import take_sides
from parladdr.mesh.repair.hanging import cover, insert_vertices, touching_sheets, without_slivers
from parladdr.mesh.repair.matching import boundary_sides, edge_keys, edges_of
from parladdr.mesh.repair.measures import area_vectors, cone_volumes, edge_lengths
from parladdr.mesh.repair.orientation import check_faces, orient
from parladdr.mesh.repair.warped import check_polygons
from parladdr.mesh.repair.wording import cell_name, counted

_BULGE = 0.25  # how far a node may be off an edge, over its length. A quarter of a circle has 0.21
_FACING = -0.5  # the cosine between the normals of a coarse face and of a fine one against it is below this
_STRAIGHT = 0.65  # and that between a fine edge and the way to the coarse edge's end is above this
_FINER = 0.9  # of the coarse edge. A longer one beside it is the other lip of a flat cavity


def join_curved_interfaces(mesh: Polyhedra, notes: list[str]) -> Polyhedra:
    """Bend coarse edges through the finer ones beside them, wherever finer faces then cover a coarse one exactly."""
    sides = np.flatnonzero(boundary_sides(mesh))
    allowed, bent_edges = np.ones(len(mesh.points), dtype=bool), np.zeros(len(sides), dtype=np.int64)
    room = _room(mesh, sides)
    while True:
        surface, bends = take_sides(mesh, sides), []
        while len((found := _bends(mesh, surface, allowed))[0]):
            surface = insert_vertices(surface, *found[:2])
            bent_edges = np.maximum(bent_edges, np.bincount(found[2], minlength=len(sides)))
            bends.append(found[:2])
        # A triangle with no node on its edges conforms as it is, so what lies beyond it is a true cavity.
        sheets, partners = touching_sheets(surface, room * (np.diff(surface.side_offsets) > 3))
        is_single = np.bincount(sheets, minlength=len(sides)) == 1
        covering = np.flatnonzero((partners[sheets] != sheets) & is_single[partners[sheets]])
        # A bend that closes no gap may be the true shape of the boundary, so try again without it.
        used = take_sides(surface, covering).side_vertices
        idle = [vertices[~np.isin(vertices, used)] for _, vertices in bends]
        if not any(map(len, idle)):
            break
        allowed[np.concatenate(idle)] = False

    parents = partners[sheets[covering]]
    gaps = np.setdiff1d(np.flatnonzero(bent_edges > 1), parents)
    if len(covering):
        joined = reduce(lambda so_far, found: insert_vertices(so_far, *found), bends, mesh)
        try:
            check_faces(joined := orient(cover(joined, sides[parents], sides[covering]), []))
            check_polygons(joined)
        except InputError:  # the nodes reach through a thin cell
            gaps = np.union1d(gaps, parents)
        else:
            mesh, count = joined, len(np.unique(parents))
            notes.append(f"bent {counted(count, 'face')} to match finer neighbours on a curved interface")
    if len(gaps):
        notes.append(
            f"warning: left a narrow gap with walls between finer cells and {counted(len(gaps), 'face')}, as in "
            f"{cell_name(mesh, sides[gaps[0]])}; unless that is a slit, make the mesh conforming"
        )
    return mesh


def _room(mesh: Polyhedra, sides: Ints) -> Floats:
    """The largest gap that each side may close: thin beside its length, and no more than half of its cell."""
    cells, places = np.unique(rows_of(mesh.cell_offsets)[sides], return_inverse=True)
    owners, surface = mesh.select(cells), take_sides(mesh, sides)
    lengths = np.maximum.reduceat(edge_lengths(surface), surface.side_offsets[:-1])
    thin = _BULGE * lengths * np.linalg.norm(area_vectors(surface), axis=1)
    return np.minimum(thin, sum_rows(owners.cell_offsets, cone_volumes(owners))[places] / 2)


def _bends(mesh: Polyhedra, surface: Polyhedra, allowed: Bools) -> tuple[Ints, Ints, Ints]:
    """The sorted keys of the edges that have a chain of finer ones beside them, a vertex of each, and their sides.

    The faces opposite walk the chain from the edge's head to its tail. It is followed by the straightest steps.
    """
    (tails, heads), points, owners = edges_of(surface), surface.points, rows_of(surface.side_offsets)
    normals, order = _units(area_vectors(surface))[owners], np.argsort(tails)
    leaving = np.searchsorted(tails[order], np.arange(len(points) + 1))
    lengths = np.linalg.norm(points[heads] - points[tails], axis=1)
    chords = _units(points[tails] - points[heads])

    firsts, has_arrived = np.full(len(tails), -1), np.zeros(len(tails), dtype=bool)
    walkers, places = np.arange(len(tails)), heads
    while len(walkers):
        offsets, steps = take_rows(leaving, places)
        walkers, steps = walkers[rows_of(offsets)], order[steps]
        is_finer = (_dots(normals[walkers], normals[steps]) < _FACING) & (lengths[steps] < _FINER * lengths[walkers])
        walkers, steps = walkers[is_finer], steps[is_finer]
        here, there, goals = tails[steps], heads[steps], tails[walkers]
        left = points[goals] - points[there]
        straightness = _dots(_units(points[there] - points[here]), _units(points[goals] - points[here]))
        is_beside = np.linalg.norm(np.cross(left, chords[walkers]), axis=1) <= _BULGE * lengths[walkers]
        is_onwards = (straightness > _STRAIGHT) & (_dots(chords[steps], chords[walkers]) < 0)
        is_short = (_dots(left, chords[walkers]) > 0) & (allowed[there] | (firsts[walkers] >= 0))
        fit = np.flatnonzero(is_beside & is_onwards & ((there == goals) | is_short))
        fit = fit[np.argsort(-straightness[fit], kind="stable")]
        walkers, best = np.unique(walkers[fit], return_index=True)
        places = there[fit[best]]
        firsts[walkers] = np.where(firsts[walkers] < 0, places, firsts[walkers])
        has_arrived[walkers] = is_done = places == tails[walkers]
        walkers, places = walkers[~is_done], places[~is_done]
    keys = edge_keys(tails, heads)
    edges, vertices = without_slivers(surface, keys[has_arrived], firsts[has_arrived])
    if len(edges):
        edges, vertices = without_slivers(mesh, edges, vertices)
    return edges, vertices, owners[has_arrived & np.isin(keys, edges)]


def _units(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), np.finfo(float).tiny)


def _dots(firsts: Floats, seconds: Floats) -> Floats:
    return np.einsum("ij,ij->i", firsts, seconds)
