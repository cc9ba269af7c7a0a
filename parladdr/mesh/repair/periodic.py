"""Identifying the faces that are translates of each other by whole periods along the axes."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, next_in_loop, rows_of, scramble
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.editing import take_sides
from parladdr.mesh.repair.matching import (
    boundary_sides,
    components,
    least_shifts,
    near_points,
    periodic_twins,
    twins_of,
)
from parladdr.mesh.repair.measures import area_vectors, edge_lengths, fans, on_box, round_off, vertex_reach
from parladdr.mesh.repair.names import sides_within
from parladdr.mesh.repair.wording import cell_name, counted, face_name, vertex_name

_REMEDY = "mesh opposite sides alike (in Gmsh, with Periodic Surface), or correct the axes in periodic"
_SHUT = -0.99  # the cosine between the normals of two walls that have only a crack between them


def wrap(mesh: Polyhedra, axes: Bools, notes: list[str]) -> Polyhedra:
    """Give images one id, their shifts, and coordinates that differ by whole periods. Sides may be flat or jagged."""
    surface = take_sides(mesh, np.flatnonzero(boundary_sides(mesh)))
    reach = vertex_reach(mesh, edge_lengths(mesh))
    lowest, highest = mesh.points.min(axis=0), mesh.points.max(axis=0)
    x, y, z = periods = [_period(surface, axis, reach) if axes[axis] else 0.0 for axis in range(3)]
    surface, is_jagged = replace(surface, periods=(x, y, z)), axes & (periods != highest - lowest)

    # Walls that merely touch the images of others stay apart, so only the vertices of matched faces are joined.
    trial = _identified(surface, np.unique(surface.side_vertices), reach)[0]
    twins, areas = periodic_twins(trial)[0], area_vectors(surface)
    is_matched = np.einsum("ij,ij->i", areas, areas[twins]) < 0
    crossings = (least_shifts(trial) != least_shifts(trial)[twins]) & is_matched[:, None]
    _check_sides(trial, surface, crossings, is_jagged)
    joined, roots = _identified(
        surface, np.unique(take_sides(surface, np.flatnonzero(is_matched)).side_vertices), reach
    )

    points = mesh.points[roots] + (joined.vertex_shifts - joined.vertex_shifts[roots]) * periods
    at_low, at_high = (
        end & axes & ~is_jagged & (np.bincount(roots)[roots] > 1)[:, None] for end in on_box(mesh.points)
    )
    points = np.where(at_low, lowest, np.where(at_high, highest, points))
    if (moved := np.abs(points - mesh.points).max()) > round_off(points):
        notes.append(f"moved vertices by up to {moved:.1e} to make the periodic sides match exactly")
    if is_jagged.any():
        lengths = ", ".join(f"{period:.9g} in {axis}" for axis, period in zip("xyz", periods, strict=True) if period)
        notes.append(f"matched {counted(is_matched.sum() // 2, 'pair')} of faces on jagged sides, at periods {lengths}")
        if axes.all() and (walls := np.count_nonzero(~is_matched)):
            notes.append(f"warning: found no image of {counted(walls, 'face')}; check that the mesh has such walls")
    return replace(
        mesh, points=points, vertex_ids=joined.vertex_ids, vertex_shifts=joined.vertex_shifts, periods=(x, y, z)
    )


def _period(surface: Polyhedra, axis: int, reach: Floats) -> float:
    """The extent, if the ends are mostly alike; else the step between opposite faces that spans the most volume."""
    extent, fluxes = float(np.ptp(surface.points[:, axis])), area_vectors(surface)[:, axis]
    reach = np.minimum.reduceat(reach[surface.side_vertices], surface.side_offsets[:-1])
    centres = fans(surface.points, surface.side_offsets, surface.side_vertices)[0]
    facing = np.flatnonzero(np.abs(fluxes) > 1e-3 * np.abs(fluxes).max())
    pairs = facing[np.array(near_points(centres[facing] * (np.arange(3) != axis), reach[facing]))]
    backs, fronts = np.take_along_axis(pairs, np.argsort(centres[pairs, axis], axis=0), axis=0)
    steps = centres[fronts, axis] - centres[backs, axis]
    kept = np.flatnonzero((np.abs(fluxes[backs] + fluxes[fronts]) < 0.1 * fluxes[fronts]) & (steps > reach[fronts]))
    kept = kept[np.argsort(steps[kept])]
    steps, fronts = steps[kept], fronts[kept]

    at_end = sides_within(surface, on_box(surface.points)[1][:, axis])
    if not len(steps) or fluxes[fronts[steps > extent - reach[fronts]]].sum() > fluxes[at_end].sum() / 2 > 0:
        return extent
    groups = np.cumsum(np.diff(steps, prepend=0) > reach[fronts])
    period = float(np.median(steps[groups == np.bincount(groups, steps * fluxes[fronts]).argmax()]))
    return extent if period > extent - reach.max() else period


def _identified(surface: Polyhedra, vertices: Ints, reach: Floats) -> tuple[Polyhedra, Ints]:
    """With the ids and shifts that make images of those among these vertices; and the first image of each point."""
    reduced, shifts = surface.points[vertices], np.zeros(surface.points.shape, dtype=np.int8)
    for axis in np.flatnonzero(surface.periods):
        turns = reduced[:, axis] / surface.periods[axis]
        # Count periods from the widest gap between vertices, where no noise can carry one across.
        phases = np.sort(turns % 1)
        gaps = np.diff(phases, append=phases[0] + 1)
        counts = np.floor(turns - phases[gaps.argmax()] - gaps.max() / 2)
        shifts[vertices, axis] = np.minimum(counts - counts.min(), np.iinfo(np.int8).max)
        reduced[:, axis] -= shifts[vertices, axis] * surface.periods[axis]
    firsts, seconds = vertices[np.array(near_points(reduced, reach[vertices]))]
    is_apart = (shifts[firsts] != shifts[seconds]).any(axis=1)
    roots = components(len(shifts), firsts[is_apart], seconds[is_apart])
    if len(twice := firsts[~is_apart & (roots[firsts] == roots[seconds])]):
        axis = np.ptp(shifts[roots == roots[twice[0]]], axis=0).argmax()
        _refuse(axis, f"{vertex_name(surface, twice[0])} is one of several images at the same place")
    least = shifts.copy()
    np.minimum.at(least, roots, shifts)
    return replace(surface, vertex_ids=surface.vertex_ids[roots], vertex_shifts=shifts - least[roots]), roots


def _check_sides(trial: Polyhedra, surface: Polyhedra, crossings: Bools, is_jagged: Bools) -> None:
    """Refuse walls at the ends of a periodic axis, and cracks between images.

    `surface` has the file's labels, and `crossings` the axes along which each side is apart from its image.
    """
    has_image, is_matched = twins_of(trial.vertex_ids)[1] > 1, crossings.any(axis=1)

    def refuse_first(axis: int, sides: Ints) -> None:
        corners = take_sides(surface, sides).side_vertices
        if len(lone := corners[~has_image[corners]]):
            _refuse(axis, f"{vertex_name(surface, lone.min())} has no image on the opposite side")
        if len(sides):
            _refuse(axis, f"{face_name(surface, sides[0])}, in {cell_name(surface, sides[0])}, has no image opposite")

    for axis in np.flatnonzero(surface.periods).tolist():
        joined = take_sides(surface, np.flatnonzero(crossings[:, axis])).side_vertices
        ends = [end[:, axis] for end in on_box(surface.points)]
        refuse_first(
            axis, np.flatnonzero((sides_within(surface, ends[0]) | sides_within(surface, ends[1])) & ~is_matched)
        )
        for end in ends:
            if not end[joined].any():
                _refuse(axis, f"no face at {vertex_name(surface, int(end.argmax()))} has an image")
    if is_jagged.any() and len(sides := np.flatnonzero(~is_matched)):
        walls = take_sides(trial, sides)
        owners, after = rows_of(walls.side_offsets), next_in_loop(walls.side_offsets)
        ids, shifts = scramble(walls.vertex_ids[walls.side_vertices]), walls.vertex_shifts[walls.side_vertices]
        twins = twins_of(ids + ids[after])[0]
        normals = (areas := area_vectors(walls)) / np.linalg.norm(areas, axis=1, keepdims=True)
        is_shut = np.einsum("ij,ij->i", normals[owners], normals[owners[twins]]) < _SHUT
        corners, across = np.nonzero((shifts != shifts[after[twins]]) & is_shut[:, None])
        refuse_first(across[0] if len(across) else 0, sides[owners[corners[:1]]])


def _refuse(axis: int, fault: str) -> NoReturn:
    raise InputError(f"the mesh is not periodic in {'xyz'[axis]}: {fault}; {_REMEDY}")
