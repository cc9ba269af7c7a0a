"""Changing the sides of a mesh, which are stored as ragged arrays."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Ints, rows_of, take_rows
from parladdr.mesh.polyhedra import Polyhedra


def turn_loops(offsets: Ints, vertices: Ints, turned: Bools) -> Ints:
    """The vertices, with the chosen loops wound the other way."""
    loops, corners = rows_of(offsets), np.arange(len(vertices))
    return vertices[np.where(turned[loops], offsets[loops] + offsets[loops + 1] - 1 - corners, corners)]


def take_sides(mesh: Polyhedra, sides: Ints, cells: Ints | None = None) -> Polyhedra:
    """The mesh with only these sides, each in its own cell or in the one given. The cells must ascend."""
    offsets, corners = take_rows(mesh.side_offsets, sides)
    owners = rows_of(mesh.cell_offsets)[sides] if cells is None else cells
    return replace(
        mesh,
        cell_offsets=np.searchsorted(owners, np.arange(mesh.cell_count + 1)),
        side_offsets=offsets,
        side_vertices=mesh.side_vertices[corners],
        side_tags=mesh.side_tags[sides],
    )


def replace_sides(mesh: Polyhedra, parents: Ints, offsets: Ints, vertices: Ints) -> Polyhedra:
    """Put each loop in the place of its parent side, whose names it keeps."""
    kept = np.ones(len(mesh.side_tags), dtype=bool)
    kept[parents] = False
    extended = replace(
        mesh,
        side_offsets=np.concatenate([mesh.side_offsets, mesh.side_offsets[-1] + offsets[1:]]),
        side_vertices=np.concatenate([mesh.side_vertices, vertices]),
        side_tags=np.concatenate([mesh.side_tags, mesh.side_tags[parents]]),
    )
    places = np.concatenate([np.flatnonzero(kept), parents])
    sides = np.concatenate([np.flatnonzero(kept), len(kept) + np.arange(len(parents))])
    order = np.argsort(places, kind="stable")
    return take_sides(extended, sides[order], rows_of(mesh.cell_offsets)[places[order]])
