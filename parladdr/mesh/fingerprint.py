"""A short digest that tells meshes apart, whatever their partition and the order of their cells, sides and points.

Checkpoints store it, so it must stay as it is in every release.
"""

import hashlib
import json

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, Ints, next_in_loop, scramble, sum_rows
from parladdr.mesh.polyhedra import Polyhedra

# Coordinates count to about 1e-6 of the mesh's extent along each axis. They are rounded at an irrational fraction of
# that step, where round numbers do not lie, so a change in the last bit of one matters with odds of about 1e-10.
_STEPS = 2**20
_ROUND_UP_FROM = 0.6180339887498949


def fingerprint(part: Polyhedra, comm: MPI.Comm) -> str:
    """16 hex digits that depend on ids, connectivity, coordinates, bends, faces' names and periods. Collective."""
    used = part.points[np.bincount(part.side_vertices, minlength=len(part.points)) > 0]
    bounds = np.array([-used.min(axis=0, initial=np.inf), used.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, bounds, op=MPI.MAX)
    step = np.ldexp(1 / _STEPS, np.frexp(bounds.sum(axis=0) * _ROUND_UP_FROM)[1])

    # Sums forget the order of their terms. Hashing each edge as a pair keeps the order round a side.
    vertices = _combine(part.vertex_ids, *part.vertex_shifts.T, *_rounded(part.points, step).T)
    corners = vertices[part.side_vertices]
    bends = () if part.bends is None else _rounded(part.bends, step).T
    loops = sum_rows(part.side_offsets, _combine(corners, corners[next_in_loop(part.side_offsets)], *bends))
    tags = np.array([_digest(sorted(names)) for names in part.names_by_tag], dtype=np.uint64)
    cells = _combine(part.cell_ids, sum_rows(part.cell_offsets, _combine(loops, tags[part.side_tags])))
    total = comm.allreduce(int(cells.sum())) % 2**64
    periods = _rounded(np.array(part.periods), step).tolist()
    return f"{_digest([total, np.frexp(step)[1].tolist(), periods]):016x}"


def _rounded(points: Floats, step: Floats) -> Ints:
    return np.ceil(points / step - _ROUND_UP_FROM).astype(np.int64)


def _combine(*columns: Ints) -> Ints:
    bits = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        bits = scramble(bits + column.astype(np.uint64))
    return bits


def _digest(value: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(value).encode()).digest()[:8], "big")
