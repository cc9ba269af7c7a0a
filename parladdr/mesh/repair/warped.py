"""Making every face planar, as the discrete complex needs."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, rows_of, sum_rows, unique_rows
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.ears import clip_ears
from parladdr.mesh.repair.editing import replace_sides, take_sides
from parladdr.mesh.repair.flatten import face_frames, flatten, warps_of
from parladdr.mesh.repair.matching import edges_of, least_shifts, periodic_twins
from parladdr.mesh.repair.measures import blur, cell_sizes, fans, round_off
from parladdr.mesh.repair.orientation import orient
from parladdr.mesh.repair.wording import cell_name, counted, face_name

PLANAR = 1e-10  # the largest warp that is left alone, relative to the cell's size


def make_planar(mesh: Polyhedra, noise: float, notes: list[str]) -> Polyhedra:
    """Undo the warp that comes of a file's few digits, where that can be done. Split faces that are warped still.

    `noise` is the file's blur, which the coordinates no longer show once periodic images have been moved.
    """
    twins = periodic_twins(mesh)[0]
    sides = np.flatnonzero(twins >= np.arange(len(twins)))
    sizes = cell_sizes(mesh)[rows_of(mesh.cell_offsets)]
    allowed = PLANAR * np.minimum(sizes, sizes[twins])[sides] + round_off(mesh.points)
    faces = take_sides(mesh, sides)
    shares = check_polygons(faces)

    warps = warps_of(faces, *face_frames(faces))
    is_warped = warps > allowed
    if not is_warped.any():
        return mesh
    rounding = min(4 * max(noise, blur(mesh.points)), 1e-3 * sizes.min())
    if warps.max() <= rounding and (points := flatten(faces, allowed, 4 * rounding)) is not None:
        moved = np.abs(points - mesh.points).max()
        notes.append(
            f"moved vertices by up to {moved:.1e} to flatten {counted(is_warped.sum(), 'face')} warped by rounding"
        )
        return replace(mesh, points=points)
    worst = (warps / sizes[sides]).max()
    notes.append(f"split {counted(is_warped.sum(), 'warped face')} into triangles (warp up to {worst:.1e} of a cell)")
    can_fan = shares[is_warped] > 1e-9
    mesh = _split(mesh, sides[is_warped], can_fan, twins)
    # A cut between vertices may repeat an edge of its cell, which orienting again would refuse.
    return mesh if can_fan.all() else orient(mesh, notes)


def check_polygons(faces: Polyhedra) -> Floats:
    """Refuse faces that have no area or cross themselves, and return their least shares in a fan."""
    shares = _fan_shares(faces)
    _triangulate(take_sides(faces, np.flatnonzero(shares < -1e-3)))
    return shares


def _fan_shares(faces: Polyhedra) -> Floats:
    """The smallest share of each face's area in one triangle of its fan, which is negative if the fan folds over."""
    _, spokes, triangles = fans(faces.points, faces.side_offsets, faces.side_vertices)
    areas, starts = sum_rows(faces.side_offsets, triangles), faces.side_offsets[:-1]
    squares = np.einsum("ij,ij->i", areas, areas)
    radii = np.sqrt(np.maximum.reduceat(np.einsum("ij,ij->i", spokes, spokes), starts))
    if len(null := np.flatnonzero(np.sqrt(squares) <= radii * round_off(faces.points) / 8)):
        raise InputError(
            f"{face_name(faces, null[0])}, in {cell_name(faces, null[0])}, has zero area; "
            "check the order of its vertices"
        )
    return np.minimum.reduceat(np.einsum("ij,ij->i", triangles, areas[rows_of(faces.side_offsets)]), starts) / squares


def _triangulate(faces: Polyhedra) -> tuple[Ints, Ints]:
    """Triangles between the faces' own vertices, and the face of each."""
    if not len(faces.side_tags):
        return np.zeros((0, 3), dtype=np.int64), np.zeros(0, dtype=np.int64)
    spokes, frames = face_frames(faces)
    owners = rows_of(faces.side_offsets)
    corners = clip_ears(np.einsum("cij,cj->ci", frames[owners, :2], spokes), owners)
    counts = np.bincount(owners[corners[:, 0]], minlength=len(frames))
    if len(crossed := np.flatnonzero(counts != np.diff(faces.side_offsets) - 2)):
        raise InputError(
            f"{face_name(faces, crossed[0])}, in {cell_name(faces, crossed[0])}, crosses itself; "
            "check the order of its vertices"
        )
    return faces.side_vertices[corners], owners[corners[:, 0]]


def _split(mesh: Polyhedra, sides: Ints, can_fan: Bools, twins: Ints) -> Polyhedra:
    """Fan each side round its vertex mean, or cut it between its vertices. Its twin gets the same triangles, turned."""
    fanned = take_sides(mesh, sides[can_fan])
    centres = fans(mesh.points, fanned.side_offsets, fanned.side_vertices)[0]
    owners = rows_of(fanned.side_offsets)
    cut, cut_owners = _triangulate(take_sides(mesh, sides[~can_fan]))
    triangles = np.concatenate([np.column_stack([*edges_of(fanned), len(mesh.points) + owners]), cut])
    parents = np.concatenate([sides[can_fan][owners], sides[~can_fan][cut_owners]])

    shared = twins[parents] != parents
    shifts = least_shifts(mesh)
    mesh = replace(
        mesh,
        points=np.concatenate([mesh.points, centres]),
        vertex_ids=np.concatenate([mesh.vertex_ids, mesh.vertex_ids.max() + 1 + np.arange(len(centres))]),
        vertex_shifts=np.concatenate([mesh.vertex_shifts, np.zeros((len(centres), 3), dtype=np.int8)]),
    )
    offsets = 3 * np.arange(len(triangles) + np.count_nonzero(shared) + 1)
    mesh, turned = _images(mesh, triangles[shared, ::-1].ravel(), (shifts[twins] - shifts)[parents[shared]])
    parents = np.concatenate([parents, twins[parents[shared]]])
    return replace_sides(mesh, parents, offsets, np.concatenate([triangles.ravel(), turned]))


def _images(mesh: Polyhedra, corners: Ints, steps: Ints) -> tuple[Polyhedra, Ints]:
    """The corners of triangles, each moved by its whole periods; and the mesh, with the points that this adds."""
    if not steps.any():
        return mesh, corners
    sources = np.concatenate([np.arange(len(mesh.points)), corners])
    steps = np.concatenate([np.zeros_like(mesh.vertex_shifts), np.repeat(steps, 3, axis=0)])
    ids, shifts = mesh.vertex_ids[sources], mesh.vertex_shifts[sources] + steps
    firsts, places = unique_rows(np.column_stack([ids, shifts]))
    kept = np.sort(firsts)
    points = mesh.points[sources[kept]] + steps[kept] * mesh.periods
    moved = np.searchsorted(kept, firsts[places[len(mesh.points) :]])
    return replace(mesh, points=points, vertex_ids=ids[kept], vertex_shifts=shifts[kept]), moved
