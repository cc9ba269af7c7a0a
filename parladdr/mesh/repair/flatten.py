"""Measuring warp, and undoing what rounding caused. Splitting such faces would cost up to four times the unknowns."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Floats, rows_of, sum_rows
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
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    polygons = np.flatnonzero(np.diff(faces.side_offsets) > 3)
    given, allowed, faces = faces.points, allowed[polygons], take_sides(faces, polygons)
    images = np.unique(faces.vertex_ids, return_inverse=True)[1]
    is_free = ~np.logical_or(*on_box(given))
    owners = rows_of(faces.side_offsets)
    rows = 3 * np.arange(len(owners) + 1)
    for _ in range(8):
        spokes, frames = face_frames(faces)
        if (warps_of(faces, spokes, frames) <= allowed).all():
            return faces.points if np.abs(faces.points - given).max() <= reach else None
        local = np.einsum("cij,cj->ci", frames[owners], spokes)
        lifts = frames[owners, 2] * is_free[faces.side_vertices]
        columns = 3 * images[faces.side_vertices, None] + np.arange(3)
        lift = csr_array((lifts.ravel(), columns.ravel(), rows), shape=(len(owners), 3 * len(given)))
        planes = csr_array((_affine_bases(faces, local).ravel(), (3 * owners[:, None] + np.arange(3)).ravel(), rows))
        bend = lift - planes @ (planes.T @ lift)
        excess = local[:, 2] - planes @ (planes.T @ local[:, 2])
        step = lsqr(bend, -excess, atol=1e-6, btol=1e-3, iter_lim=1000)[0]
        faces = replace(faces, points=faces.points + step.reshape(-1, 3)[images] * is_free)
    return None


def _affine_bases(faces: Polyhedra, local: Floats) -> Floats:
    """For each face, an orthonormal basis of the heights that its corners can have while it stays planar."""
    owners = rows_of(faces.side_offsets)
    bases = np.column_stack([np.ones(len(local)), local[:, :2]])
    for k in range(3):
        overlaps = sum_rows(faces.side_offsets, bases[:, :k] * bases[:, k, None])[owners]
        bases[:, k] -= (overlaps * bases[:, :k]).sum(axis=1)
        bases[:, k] /= np.sqrt(sum_rows(faces.side_offsets, bases[:, k] ** 2))[owners]
    return bases
