from dataclasses import replace

import numpy as np
import pytest
from generated import generate
from mpi4py import MPI

from parladdr.arrays import next_in_loop
from parladdr.mesh.fingerprint import fingerprint


def digest(part):
    return fingerprint(part, MPI.COMM_SELF)


def changed(array, position, value):
    array = array.copy()
    array[position] = value
    return array


@pytest.mark.parametrize("kind", ["cube", "voronoi"])
def test_storage_order_and_last_bits_do_not_count(kind):
    part, random = generate(kind, 4, periodic="x"), np.random.default_rng(1)
    last_tag = len(part.tag_names) - 1
    same = [
        part.select(random.permutation(part.cell_count)),
        replace(part, side_vertices=part.side_vertices[next_in_loop(part.side_offsets)]),
        replace(part, points=part.points + random.uniform(-4e-16, 4e-16, part.points.shape)),
        replace(
            part, tag_names=part.tag_names[::-1], side_tags=np.where(part.side_tags < 0, -1, last_tag - part.side_tags)
        ),
    ]
    assert {digest(other) for other in same} == {digest(part)}


def test_every_difference_counts():
    part = generate("cube", 2, periodic="x")
    wall = np.argmax(part.side_tags)
    changes = [
        {},
        {"points": changed(part.points, (13, 1), 0.5 + 1e-5)},
        {"points": 2 * part.points, "periods": (2.0, 0.0, 0.0)},
        {"points": part.points + 1},
        {"vertex_ids": part.vertex_ids + 1},
        {"vertex_shifts": changed(part.vertex_shifts, (0, 0), 1)},
        {"cell_ids": part.cell_ids[::-1]},
        {"side_vertices": changed(part.side_vertices, [0, 1], part.side_vertices[[1, 0]])},
        {"side_tags": changed(part.side_tags, wall, 0)},
        {"tag_names": (("inlet",), *part.tag_names[1:])},
        {"periods": (1.0, 1.0, 0.0)},
    ]
    assert len({digest(replace(part, **change)) for change in changes}) == len(changes)
