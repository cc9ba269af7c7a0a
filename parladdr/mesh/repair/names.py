"""The names of faces: from the file, and from the planes of the bounding box."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Ints
from parladdr.mesh.polyhedra import INTERIOR, Names, Polyhedra
from parladdr.mesh.regions import distinct_groups, named
from parladdr.mesh.repair.matching import periodic_twins, side_twins
from parladdr.mesh.repair.measures import on_box


def with_names(mesh: Polyhedra, additions: Iterable[tuple[str, Ints]]) -> Polyhedra:
    """Give each list of sides one more name."""
    tags, names = named(mesh.side_tags, mesh.tag_names, additions)
    return replace(mesh, side_tags=tags, tag_names=tuple(names))


def named_sides(mesh: Polyhedra, among: Bools) -> dict[str, Ints]:
    """Which of the chosen sides have each name that the mesh knows."""
    sides, groups = np.flatnonzero(among & (mesh.side_tags != INTERIOR)), mesh.names_by_tag
    return {
        name: sides[np.array([name in group for group in groups])[mesh.side_tags[sides]]]
        for name in sorted({name for group in groups for name in group})
    }


def named_faces(mesh: Polyhedra) -> dict[str, Ints]:
    """One side of each face that has each name, in a whole mesh."""
    return named_sides(mesh, side_twins(mesh)[0] >= np.arange(len(mesh.side_tags)))


def own_names(mesh: Polyhedra) -> dict[str, Ints]:
    """The same, without the names that reading the mesh would give it anyway."""
    planes, on_boundary = box_planes(mesh), mesh.side_tags > INTERIOR
    return {
        name: sides
        for name, sides in named_faces(mesh).items()
        if name not in planes or not np.array_equal(sides, np.flatnonzero(planes[name] & on_boundary))
    }


def sides_within(mesh: Polyhedra, chosen: Bools) -> Bools:
    """Which sides have none but chosen vertices."""
    return np.logical_and.reduceat(chosen[mesh.side_vertices], mesh.side_offsets[:-1])


def box_planes(mesh: Polyhedra) -> dict[str, Bools]:
    """Which sides lie in each plane of the bounding box."""
    ends = dict(zip(("min", "max"), on_box(mesh.points), strict=True))
    return {axis + end: sides_within(mesh, ends[end][:, k]) for k, axis in enumerate("xyz") for end in ends}


def settle_names(mesh: Polyhedra, vertex_sets: Collection[str], has_sheets: bool, notes: list[str]) -> Polyhedra:
    """Add xmin ... zmax where the file does not use those names, and tell boundary, sheets and interior apart.

    A set of vertices that names part of the boundary names no sheet: it holds inner faces only by chance.
    """
    given = {name for tag in np.unique(mesh.side_tags) for name in mesh.tag_names[tag]}
    planes, on_boundary = box_planes(mesh), periodic_twins(mesh)[1] == 1
    mesh = with_names(mesh, ((name, np.flatnonzero(planes[name] & on_boundary)) for name in planes.keys() - given))
    tags = np.full(len(on_boundary), INTERIOR)
    used, places = np.unique(mesh.side_tags[on_boundary], return_inverse=True)
    names, positions = distinct_groups([mesh.tag_names[tag] for tag in used])
    tags[on_boundary] = positions[places]

    sheets: tuple[Names, ...] = ()
    if given and has_sheets:
        twins, counts = side_twins(mesh)
        inner, outer_sets = np.flatnonzero(counts == 2), set(vertex_sets) & set().union(*names)
        used, places = np.unique(mesh.side_tags[inner] << 32 | mesh.side_tags[twins[inner]], return_inverse=True)
        groups = [{*mesh.tag_names[pair >> 32], *mesh.tag_names[pair & 0xFFFFFFFF]} - outer_sets for pair in used]
        sheets, positions = distinct_groups([*(tuple(sorted(group)) for group in groups), ()])
        tags[inner], sheets = INTERIOR - positions[places], sheets[1:]
    if sheets:
        listed = ", ".join(sorted(set().union(*sheets)))
        notes.append(f"found sheets inside the mesh, which conduct only if a case names them as conductors: {listed}")
    if unused := given.difference(*names, *sheets, planes):
        notes.append(f"ignored names that are on no boundary face: {', '.join(sorted(unused))}")
    return replace(mesh, side_tags=tags, tag_names=names, sheet_names=sheets)
