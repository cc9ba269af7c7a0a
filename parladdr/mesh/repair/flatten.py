"""Measuring warp, and undoing what rounding caused. Splitting such faces would cost up to four times the unknowns."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, rows_of, sum_rows
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.editing import take_sides
from parladdr.mesh.repair.measures import fans, on_box


def face_frames(faces: Polyhedra) -> tuple[Floats, Floats]:
    """Each corner's spoke, and each face's axes: along its longest spoke, across, and normal.

    A sliver's area vector is uncertain, so the normal is made square to the long direction, which is not.
    """
    _, spokes, triangles = fans(faces.points, faces.side_offsets, faces.side_vertices)
    owners, squares = rows_of(faces.side_offsets), np.einsum("ij,ij->i", spokes, spokes)
    longest = np.flatnonzero(squares == np.maximum.reduceat(squares, faces.side_offsets[:-1])[owners])
    along = spokes[longest[np.diff(owners[longest], prepend=-1) > 0]]
    across = np.cross(sum_rows(faces.side_offsets, triangles), along)
    along, across = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (along, across))
    return spokes, np.stack([along, across, np.cross(along, across)], axis=1)


def warps_of(faces: Polyhedra, spokes: Floats, frames: Floats) -> Floats:
    """How far each face's vertices stray from its plane."""
    heights = np.abs(np.einsum("ij,ij->i", spokes, frames[rows_of(faces.side_offsets), 2]))
    return np.where(np.diff(faces.side_offsets) > 3, np.maximum.reduceat(heights, faces.side_offsets[:-1]), 0)


def flatten(faces: Polyhedra, allowed: Floats, reach: float) -> Floats | None:
    """Points, within reach of the given ones, that leave no more warp than is allowed; or None.

    This is Gauss-Newton with steps of least norm. Images move together, and the bounding box stays.
    """
    polygons = np.flatnonzero(np.diff(faces.side_offsets) > 3)
    given, allowed, faces = faces.points, allowed[polygons], take_sides(faces, polygons)
    images = np.unique(faces.vertex_ids, return_inverse=True)[1]
    is_free = np.ones(given.shape, dtype=bool)
    np.logical_and.at(is_free, images, ~np.logical_or(*on_box(given)))
    is_free = is_free[images]
    previous = np.inf
    while True:
        spokes, frames = face_frames(faces)
        warps = warps_of(faces, spokes, frames)
        if (warps <= allowed).all():
            return faces.points if np.abs(faces.points - given).max() <= reach else None
        if not (total := float(np.linalg.norm(warps))) < previous / 2:
            return None
        step = _least_step(faces, spokes, frames, images, is_free)
        faces, previous = replace(faces, points=faces.points + step), total


def _least_step(faces: Polyhedra, spokes: Floats, frames: Floats, images: Ints, is_free: Bools) -> Floats:
    """The least movement that, to first order, lifts the corners of each face into one plane."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, lsqr

    owners = rows_of(faces.side_offsets)
    local = np.einsum("cij,cj->ci", frames[owners], spokes)

    def three_per_corner(values: Floats, places: Ints, count: int) -> csr_array:
        columns, rows = (3 * places[:, None] + np.arange(3)).ravel(), 3 * np.arange(len(owners) + 1)
        return csr_array((values.ravel(), columns, rows), shape=(len(owners), 3 * count))

    lift = three_per_corner(frames[owners, 2] * is_free[faces.side_vertices], images[faces.side_vertices], len(images))
    planes = three_per_corner(_affine_bases(faces, local), owners, len(frames))
    lift_back, planes_back = lift.T.tocsr(), planes.T.tocsr()

    def unevenness(heights: Floats) -> Floats:
        return heights - planes @ (planes_back @ heights)

    # LSQR applies the transpose only to heights that are all unevenness already.
    bend = LinearOperator(lift.shape, lambda step: unevenness(lift @ step), lambda heights: lift_back @ heights)
    step = lsqr(bend, -unevenness(local[:, 2]), atol=1e-6, btol=1e-2, iter_lim=1000)[0]
    return step.reshape(-1, 3)[images] * is_free


def _affine_bases(faces: Polyhedra, local: Floats) -> Floats:
    """For each face, an orthonormal basis of the heights that its corners can have while it stays planar."""
    owners = rows_of(faces.side_offsets)
    bases = np.column_stack([np.ones(len(local)), local[:, :2]])
    for k in range(3):
        overlaps = sum_rows(faces.side_offsets, bases[:, :k] * bases[:, k, None])[owners]
        bases[:, k] -= (overlaps * bases[:, :k]).sum(axis=1)
        bases[:, k] /= np.sqrt(sum_rows(faces.side_offsets, bases[:, k] ** 2))[owners]
    return bases
