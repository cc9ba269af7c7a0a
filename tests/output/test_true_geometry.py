"""Probes, slices and pictures on curved cells."""

import numpy as np
import pytest
from frames import listed_frames, read_frame
from launch import EXPORTS, ROOT
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.output.fields import FieldWriter
from parladdr.output.probes import Probes
from parladdr.output.slices import slice_of

WORLD = MPI.COMM_WORLD


@pytest.fixture(scope="module")
def ball():
    return Mesh.read(EXPORTS / "ball.msh", curved=True)


def positions(mesh):
    """A sampler whose fields are the true position."""

    def sampler(cells, points):
        true = mesh.curvature.map(cells, points[:, None])[0].swapaxes(1, 2)
        return dict.fromkeys("AEB", true) | {"energy_density": (true**2).sum(axis=(1, 2))}

    return sampler


@pytest.mark.anyranks
def test_probes_are_found_in_the_bulges_and_on_the_wall(ball):
    random, curvature = np.random.default_rng(0), ball.curvature
    directions = random.normal(size=(300, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    weights = np.array([[0.2, 0.3, 0.5, 0], [0, 0.1, 0, 0.9], [0, 0.6, 0.3, 0.1], [0, 0, 1, 0]])
    on_faces = curvature.map(curvature.cells, weights @ ball.part.points[curvature.corners])[0].reshape(-1, 3)
    inside = np.vstack([0.99 * directions, random.random((300, 1)) * 0.99 * directions, *WORLD.allgather(on_faces)])
    found = Probes(ball.part, WORLD, np.vstack([inside, 1.002 * directions])).read(positions(ball))["A"][:, 0]
    assert found[: len(inside)] == pytest.approx(inside, abs=1e-13) and np.isnan(found[len(inside) :]).all()
    with pytest.raises(InputError, match="outside the mesh"):
        Probes(Mesh.read(EXPORTS / "ball.msh").part, WORLD, inside).refuse_outside("here")


def test_a_slice_is_round(ball, monkeypatch):
    monkeypatch.setattr("parladdr.output.slices._PIXELS", 60)
    density = slice_of(ball.part, WORLD, positions(ball), 0, 2, 0.1).density
    centres = (np.arange(60) + 0.5) / 30 - 1
    squares = centres**2 + centres[:, None] ** 2 + 0.01
    assert (
        density[squares < 0.98] == pytest.approx(squares[squares < 0.98]) and np.isnan(density[squares > 1.002]).all()
    )


def drawn(mesh, folder, degree):
    FieldWriter(folder, WORLD, mesh.part, mesh.geometry.cell_centroids, degree, {}).write(0, 0, positions(mesh))
    return read_frame(listed_frames(folder)[0][1])


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_pictures_have_the_true_shape(ball, shared_path, degree):
    grid, points, on_points, on_cells = drawn(ball, shared_path, degree)
    volume, (roots, weights) = 0.0, np.polynomial.legendre.leggauss(3)
    u, v, w = np.meshgrid(*[(roots + 1) / 2] * 3, indexing="ij")
    weights = (np.einsum("i,j,k->ijk", *[weights / 2] * 3) * (1 - u) ** 2 * (1 - v)).ravel()
    slopes = np.zeros((27, 30))
    from vtkmodules.vtkCommonDataModel import vtkQuadraticTetra

    for row, place in zip(slopes, np.stack([u, v * (1 - u), w * (1 - u) * (1 - v)], -1).reshape(-1, 3), strict=True):
        vtkQuadraticTetra.InterpolationDerivs(place, row)
    for index in range(grid.GetNumberOfCells()):
        ids = grid.GetCell(index).GetPointIds()
        nodes = points[[ids.GetId(k) for k in range(ids.GetNumberOfIds())]]
        if len(nodes) == 10:
            volume += weights @ np.linalg.det(slopes.reshape(27, 3, 10) @ nodes)
        else:
            volume += abs(np.linalg.det(nodes[1:] - nodes[0])) / 6
    assert volume == pytest.approx(ball.volume, rel=1e-12) and (on_cells["region"] == 0).all()
    assert degree == 0 or on_points["A1"] == pytest.approx(points, abs=1e-14)


@pytest.mark.parametrize("degree", [0, pytest.param(2, marks=pytest.mark.anyranks)])
def test_ranks_with_only_curved_cells_or_none_and_cells_in_no_region(shared_path, degree):
    mesh = Mesh.read(ROOT / "tests" / "data" / "mesh-v3.h5", curved=True)
    on_cells = drawn(mesh, shared_path, degree)[3]
    assert set(zip(on_cells["cell"], on_cells["region"], strict=True)) == {(0, 0), (1, -1)}
    assert Probes(mesh.part, WORLD, np.array([[0.2, -0.03, 0.4]])).read(positions(mesh))["E"][0, 0, 1] == pytest.approx(
        -0.03
    )
