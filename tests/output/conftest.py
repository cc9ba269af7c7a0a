import numpy as np
import pytest
from mpi4py import MPI

from parladdr.arrays import offsets_of
from parladdr.mesh.polyhedra import Polyhedra


@pytest.fixture
def horseshoe():
    """The box [0, 3] x [0, 3] x [0, 1] as a U-shaped prism, whose centroid is outside it, and the block in its gap.

    Gives this rank's part, so that a third rank has no cells, and the centroids of its cells.
    """
    outlines = [[(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)], [(1, 1), (2, 1), (2, 3), (1, 3)]]
    points = [(x, y, z) for x, y in outlines[0] for z in (0, 1)]
    cells = []
    for outline in outlines:
        low = [points.index((x, y, 0)) for x, y in outline]
        walls = [[a, b, b + 1, a + 1] for a, b in zip(low, low[1:] + low[:1], strict=True)]
        cells.append([low[::-1], [a + 1 for a in low], *walls])
    sides = [side for cell in cells for side in cell]
    whole = Polyhedra(
        points=np.array(points, dtype=float),
        vertex_ids=np.arange(len(points)),
        vertex_shifts=np.zeros((len(points), 3), dtype=np.int8),
        cell_ids=np.array([7, 4]),
        cell_offsets=offsets_of([len(cell) for cell in cells]),
        side_offsets=offsets_of([len(side) for side in sides]),
        side_vertices=np.concatenate(sides),
        side_tags=np.zeros(len(sides), dtype=int),
        tag_names=((),),
    )
    mine = np.arange(2)[MPI.COMM_WORLD.rank :: MPI.COMM_WORLD.size]
    return whole.select(mine), np.array([[1.5, 9.5 / 7, 0.5], [1.5, 2, 0.5]])[mine]


@pytest.fixture
def shared_path(tmp_path):
    """A folder that is the same on every rank."""
    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.barrier()
