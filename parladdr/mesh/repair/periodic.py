"""Identifying opposite sides of the bounding box."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Floats, Ints
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.editing import take_sides
from parladdr.mesh.repair.matching import boundary_sides, components, near_points, outline_keys
from parladdr.mesh.repair.measures import edge_lengths, on_box, round_off, vertex_reach
from parladdr.mesh.repair.names import sides_within
from parladdr.mesh.repair.wording import cell_name, face_name, vertex_name

_REMEDY = "mesh opposite sides alike (in Gmsh, with Periodic Surface), or leave this axis out of periodic"


def wrap(mesh: Polyhedra, axes: Bools, notes: list[str]) -> Polyhedra:
    """Give images one id, their shifts, and the same coordinates along the sides."""
    ends, on_boundary = on_box(mesh.points), boundary_sides(mesh)
    reach = vertex_reach(mesh, edge_lengths(mesh))
    pairs = []
    for axis in np.flatnonzero(axes).tolist():
        low, high = (take_sides(mesh, np.flatnonzero(sides_within(mesh, end[:, axis]) & on_boundary)) for end in ends)
        try:
            pairs.append(_match(low, high, axis, reach))
        except InputError as error:
            raise InputError(f"the mesh is not periodic in {'xyz'[axis]}: {error}; {_REMEDY}") from None
    firsts, seconds = np.concatenate(pairs, axis=1)
    roots = components(len(mesh.points), firsts, seconds)

    has_image = (np.bincount(roots)[roots] > 1)[:, None]
    at_low, at_high = (end & axes & has_image for end in ends)
    lowest, highest = mesh.points.min(axis=0), mesh.points.max(axis=0)
    points = np.where(at_low, lowest, np.where(at_high, highest, mesh.points[roots]))
    if (moved := np.abs(points - mesh.points).max()) > round_off(points):
        notes.append(f"moved vertices by up to {moved:.1e} to make the periodic sides match exactly")
    x, y, z = np.where(axes, highest - lowest, 0.0).tolist()
    return replace(
        mesh, points=points, vertex_ids=mesh.vertex_ids[roots], vertex_shifts=at_high.astype(np.int8), periods=(x, y, z)
    )


def periodic_sides(mesh: Polyhedra) -> Bools:
    """Which sides lie on the periodic sides of the box."""
    planes = [end[:, axis] for end in on_box(mesh.points) for axis in np.flatnonzero(mesh.periods)]
    return np.logical_or.reduce([np.zeros(len(mesh.side_tags), dtype=bool), *(sides_within(mesh, p) for p in planes)])


def _match(low: Polyhedra, high: Polyhedra, axis: int, reach: Floats) -> Ints:
    """The vertices of the lower side, over their images on the upper."""
    if not len(low.side_tags) and not len(high.side_tags):
        raise InputError("no face lies on those sides of its bounding box")
    lower = np.unique(low.side_vertices)
    vertices = np.concatenate([lower, np.unique(high.side_vertices)])
    firsts, seconds = np.sort(near_points(low.points[vertices] * (np.arange(3) != axis), reach[vertices]), axis=0)
    across = (firsts < len(lower)) & (seconds >= len(lower))
    pairs = np.array([firsts[across], seconds[across]])
    counts = np.bincount(pairs.ravel(), minlength=len(vertices))
    if len(odd := np.flatnonzero(counts != 1)):
        images = "no image" if counts[odd[0]] == 0 else "several images"
        raise InputError(f"{vertex_name(low, vertices[odd[0]])} has {images} on the opposite side")

    originals = np.arange(len(low.points))
    originals[vertices[pairs[1]]] = vertices[pairs[0]]
    below, above = outline_keys(low), -outline_keys(replace(high, side_vertices=originals[high.side_vertices]))
    for surface, here, there in (low, below, above), (high, above, below):
        if len(lone := np.flatnonzero(~np.isin(here, there))):
            side = lone[0]
            raise InputError(f"{face_name(surface, side)}, in {cell_name(surface, side)}, has no image opposite")
    return vertices[pairs]
