"""Hanging nodes: a coarse cell becomes a polyhedron that holds the vertices and faces of its finer neighbours."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Floats, Ints, rows_of, take_rows
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.editing import replace_sides, take_sides, turn_loops
from parladdr.mesh.repair.matching import (
    boundary_sides,
    close_pairs,
    components,
    corner_twins,
    edge_keys,
    edges_of,
    outline_keys,
    twins_of,
)
from parladdr.mesh.repair.measures import area_vectors, fans, leeway
from parladdr.mesh.repair.wording import cell_name, counted


def split_edges(mesh: Polyhedra, notes: list[str]) -> Polyhedra:
    """Put each vertex that hangs on an edge into all the sides that have that edge."""
    hanging: list[Ints] = []
    while len((found := _hanging_vertices(mesh))[0]):
        mesh = insert_vertices(mesh, *found)
        hanging.append(found[1])
    if hanging:
        notes.append(f"split edges at {counted(len(np.unique(np.concatenate(hanging))), 'hanging node')}")
    return mesh


def insert_vertices(mesh: Polyhedra, edges: Ints, vertices: Ints) -> Polyhedra:
    """Put a vertex into each of the edges with these sorted keys, in all the sides that have it."""
    keys = edge_keys(*edges_of(mesh))
    corners = np.flatnonzero(np.isin(keys, edges))
    return replace(
        mesh,
        side_vertices=np.insert(mesh.side_vertices, corners + 1, vertices[np.searchsorted(edges, keys[corners])]),
        side_offsets=mesh.side_offsets + np.searchsorted(corners, mesh.side_offsets),
    )


def _hanging_vertices(mesh: Polyhedra) -> tuple[Ints, Ints]:
    """The sorted keys of the edges that a shorter edge runs along from one end, and where that one stops.

    Such edges leave a face unmatched or a cell open, so only those are searched.
    """
    sides = rows_of(mesh.side_offsets)
    loose = np.flatnonzero(boundary_sides(mesh)[sides] | (corner_twins(mesh)[1] == 1))
    tails, heads = (ends[loose] for ends in edges_of(mesh))
    rays = np.unique(np.concatenate([tails << 32 | heads, heads << 32 | tails]))
    starts, stops = rays >> 32, rays & 0xFFFFFFFF
    steps = mesh.points[stops] - mesh.points[starts]
    lengths = np.linalg.norm(steps, axis=1)

    firsts, seconds = close_pairs(starts, 0)
    short, long = np.where(lengths[firsts] < lengths[seconds], [firsts, seconds], [seconds, firsts])
    along = np.einsum("ij,ij->i", steps[short], steps[long]) / lengths[long]
    aside = np.linalg.norm(np.cross(steps[short], steps[long]), axis=1) / lengths[long]
    reach = leeway(mesh.points, lengths[long])
    hangs = (aside <= np.minimum(reach, 1e-3 * along)) & (along < lengths[long] - reach)
    return without_slivers(mesh, edge_keys(starts[long], stops[long])[hangs], stops[short][hangs])


def without_slivers(mesh: Polyhedra, edges: Ints, vertices: Ints) -> tuple[Ints, Ints]:
    """The edges, sorted and with one vertex each. A vertex in the same face as its edge does not hang on it."""
    keys, sides = edge_keys(*edges_of(mesh)), rows_of(mesh.side_offsets)
    corners = np.flatnonzero(np.isin(keys, edges))
    edges, firsts = np.unique(edges, return_index=True)
    vertices, places = vertices[firsts], np.searchsorted(edges, keys[corners])
    offsets, members = take_rows(mesh.side_offsets, sides[corners])
    places = places[rows_of(offsets)]
    slivers = places[mesh.side_vertices[members] == vertices[places]]
    return np.delete(edges, slivers), np.delete(vertices, slivers)


def split_covered_faces(mesh: Polyhedra, notes: list[str]) -> Polyhedra:
    """Where the faces of finer cells cover one face exactly, they take its place. Sides must be wound outwards."""
    sides = np.flatnonzero(boundary_sides(mesh))
    if not len(sides):
        return mesh
    sheets, partners = touching_sheets(take_sides(mesh, sides))
    sizes = np.bincount(sheets, minlength=len(sides))
    touching = partners[sheets] != sheets
    covering = touching & (sizes[partners[sheets]] == 1)
    if len(clashing := sides[touching & ~covering & (sizes[sheets] > 1)]):
        notes.append(
            f"warning: {counted(len(clashing), 'face')} touch other cells without matching their faces, as in "
            f"{cell_name(mesh, clashing[0])}, and count as walls; unless that is a slit, make the mesh conforming"
        )
    if not covering.any():
        return mesh
    parents = sides[partners[sheets[covering]]]
    notes.append(f"split {counted(len(np.unique(parents)), 'face')} to match finer neighbours")
    return cover(mesh, parents, sides[covering])


def cover(mesh: Polyhedra, parents: Ints, sides: Ints) -> Polyhedra:
    """Put each of these sides, turned, in the place of its parent."""
    pieces = take_sides(mesh, sides)
    turned = turn_loops(pieces.side_offsets, pieces.side_vertices, np.ones(len(parents), dtype=bool))
    return replace_sides(mesh, parents, pieces.side_offsets, turned)


def touching_sheets(surface: Polyhedra, room: Floats | float = 0.0) -> tuple[Ints, Ints]:
    """Each side's sheet, named by its first side, and each sheet's partner, which is itself if it has none.

    A sheet ends where the surface folds or branches. Partners have one outline and no volume between them. Where
    their outline branches, as that of a true cavity would not, the volume may be as much as the `room` of a lone side.
    """
    count, owners, areas = len(surface.side_tags), rows_of(surface.side_offsets), area_vectors(surface)
    twins, counts = twins_of(edge_keys(*edges_of(surface)))
    smooth = (counts == 2) & (np.einsum("ij,ij->i", areas[owners], areas[owners[twins]]) > 0)
    sheets = components(count, owners[smooth], owners[twins[smooth]])

    slack = room * (np.bincount(owners[counts > 2], minlength=count) > 0) * (np.bincount(sheets, minlength=count) == 1)

    outlines = np.zeros(count, dtype=np.uint64)
    np.add.at(outlines, sheets, outline_keys(surface))
    partners, counts = twins_of(np.minimum(outlines, -outlines))
    means = fans(surface.points, surface.side_offsets, surface.side_vertices)[0]
    heights = means - means[np.minimum(sheets, partners[sheets])]
    cones = np.bincount(sheets, np.einsum("ij,ij->i", heights, areas) / 3, count)
    extents = np.bincount(sheets, np.linalg.norm(areas, axis=1), count)
    allowed = leeway(surface.points, np.sqrt(extents)) * extents + np.maximum(slack, slack[partners])
    touch = (counts == 2) & (outlines != 0) & (np.abs(cones + cones[partners]) <= allowed)
    cells = rows_of(surface.cell_offsets)
    return sheets, np.where(touch & touch[partners] & (cells != cells[partners]), partners, np.arange(count))
