"""Counts and measures of a distributed mesh."""

import numpy as np
import pytest
import shapes
from mpi4py import MPI

from parladdr import Mesh


@pytest.mark.anyranks
@pytest.mark.parametrize("kind", ["cube", "tet", "voronoi"])
@pytest.mark.parametrize("n", [1, 2, [1, 1, 4]])
@pytest.mark.parametrize("periodic", ["", "y", "xyz"])
def test_shared_entities_are_counted_once(kind, n, periodic):
    mesh = Mesh.generate(kind, n, periodic=periodic)
    vertices, edges, faces, cells = (mesh.counts[name] for name in ("vertices", "edges", "faces", "cells"))
    assert vertices - edges + faces - cells == (0 if periodic else 1)
    assert mesh.summary() == pytest.approx(Mesh.generate(kind, n, periodic=periodic, comm=MPI.COMM_SELF).summary())


def test_measures_of_a_cell_whose_centroid_is_outside_it():
    geometry, volume = shapes.non_convex().geometry, np.linalg.det(np.diff(shapes.sheared(np.tri(4, 3, -1)), axis=0))
    assert geometry.cell_volumes == pytest.approx(volume * np.outer([0.4, 0.6], [0.52, 0.48]).ravel())
    assert geometry.cell_centroids[0] == pytest.approx(shapes.sheared([0.5, (0.5 - 0.48 * 0.6) / 0.52, 0.2]))
