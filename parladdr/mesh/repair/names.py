"""Boundary names: from the file, and from the planes of the bounding box."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Ints
from parladdr.mesh.polyhedra import INTERIOR, Polyhedra
from parladdr.mesh.repair.measures import on_box


def with_names(mesh: Polyhedra, additions: Iterable[tuple[str, Ints]]) -> Polyhedra:
    """Give each list of sides one more name."""
    tags, names = mesh.side_tags.copy(), list(mesh.tag_names)
    for name, sides in additions:
        old_tags, places = np.unique(tags[sides], return_inverse=True)
        tags[sides] = len(names) + places
        names += [tuple(sorted({*names[tag], name})) for tag in old_tags]
    return replace(mesh, side_tags=tags, tag_names=tuple(names))


def named_sides(mesh: Polyhedra) -> dict[str, Ints]:
    """The sides that have each name."""
    sides = np.flatnonzero(mesh.side_tags != INTERIOR)
    return {
        name: sides[np.array([name in group for group in mesh.tag_names])[mesh.side_tags[sides]]]
        for name in sorted({name for group in mesh.tag_names for name in group})
    }


def own_names(mesh: Polyhedra) -> dict[str, Ints]:
    """The same, without the names that reading the mesh would give it anyway."""
    planes, on_boundary = box_planes(mesh), mesh.side_tags != INTERIOR
    return {
        name: sides
        for name, sides in named_sides(mesh).items()
        if name not in planes or not np.array_equal(sides, np.flatnonzero(planes[name] & on_boundary))
    }


def sides_within(mesh: Polyhedra, chosen: Bools) -> Bools:
    """Which sides have none but chosen vertices."""
    return np.logical_and.reduceat(chosen[mesh.side_vertices], mesh.side_offsets[:-1])


def box_planes(mesh: Polyhedra) -> dict[str, Bools]:
    """Which sides lie in each plane of the bounding box."""
    ends = dict(zip(("min", "max"), on_box(mesh.points), strict=True))
    return {axis + end: sides_within(mesh, ends[end][:, k]) for k, axis in enumerate("xyz") for end in ends}


def name_boundary(mesh: Polyhedra, on_boundary: Bools, notes: list[str]) -> Polyhedra:
    """Add xmin ... zmax where the file does not use those names, and mark the interior."""
    given = {name for tag in np.unique(mesh.side_tags) for name in mesh.tag_names[tag]}
    planes = box_planes(mesh)
    mesh = with_names(mesh, ((name, np.flatnonzero(planes[name] & on_boundary)) for name in planes.keys() - given))
    used, places = np.unique(mesh.side_tags[on_boundary], return_inverse=True)
    names = sorted({mesh.tag_names[tag] for tag in used})
    positions = {group: position for position, group in enumerate(names)}
    tags = np.full(len(on_boundary), INTERIOR)
    tags[on_boundary] = np.array([positions[mesh.tag_names[tag]] for tag in used], dtype=np.int64)[places]
    if inner := given.difference(*names, planes):
        notes.append(f"ignored names that are on no boundary face: {', '.join(sorted(inner))}")
    return replace(mesh, side_tags=tags, tag_names=tuple(names))
