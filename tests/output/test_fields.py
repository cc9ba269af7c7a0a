import numpy as np
import pytest
from frames import listed_frames, read_frame
from launch import EXPORTS
from mpi4py import MPI

from parladdr import Mesh
from parladdr.output.drawing import draw
from parladdr.output.fields import FieldWriter, rewind_collection
from parladdr.vtkxml import pvtu_text, vtu_chunks

pytestmark = pytest.mark.anyranks
WORLD = MPI.COMM_WORLD


def sampler_of(part):
    """Fields that jump from cell to cell, and are quadratic inside."""

    def sampler(cells, points):
        fields = fields_at(part.cell_ids[cells], points)
        return fields | {"energy_density": (fields["E"] ** 2 + fields["B"] ** 2).sum(axis=(1, 2)) / 2}

    return sampler


def fields_at(ids, points):
    return {name: (points**2 + ids[:, None])[:, :, None] * [weight, -1] for weight, name in enumerate("AEB", 1)}


def signed_volume(cell):
    """By the divergence theorem, from the faces as VTK has them."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    faces = [vtk_to_numpy(cell.GetFace(index).GetPoints().GetData()).copy() for index in range(cell.GetNumberOfFaces())]
    return sum(np.cross(face, np.roll(face, -1, axis=0)).sum(axis=0) @ face[0] for face in faces) / 6


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_vtk_reads_back_the_cells_and_the_fields(horseshoe, shared_path, degree):
    part, centroids = horseshoe
    FieldWriter(shared_path, WORLD, part, centroids, degree, {}).write(3, 0.25, sampler_of(part))
    ((time, path),) = listed_frames(shared_path)
    grid, points, on_points, on_cells = read_frame(path)
    assert time == 0.25

    ids = on_cells["cell"]
    volumes = np.array([signed_volume(grid.GetCell(index)) for index in range(len(ids))])
    assert (volumes > 0).all()
    assert [volumes[ids == 7].sum(), volumes[ids == 4].sum()] == pytest.approx([7, 2], rel=1e-13)
    assert (on_cells["rank"] == np.where(ids == 7, 0, 1 % WORLD.size)).all()
    # The U cannot be cut from its centroid, so it stays a polyhedron.
    # So does one cell in every other piece, without which VTK would drop the U's faces.
    whole = 2 if degree < 2 or WORLD.size > 1 else 1
    assert [grid.GetCellType(index) for index in range(len(ids))] == [42] * whole + [10] * (49 - whole) * (degree > 1)

    if degree == 0:
        found, expected = on_cells, fields_at(ids, np.concatenate(WORLD.allgather(centroids)))
    else:
        point_ids = np.zeros(len(points))
        for index, cell_id in enumerate(ids):
            corners = grid.GetCell(index).GetPointIds()
            point_ids[[corners.GetId(corner) for corner in range(corners.GetNumberOfIds())]] = cell_id
        assert len(points) == 16 + (8 if degree == 1 else 27)
        found, expected = on_points, fields_at(point_ids, points)
    for name in "AEB":
        assert (np.stack([found[f"{name}1"], found[f"{name}2"]], axis=2) == expected[name]).all()
    assert found["energy_density"] == pytest.approx((expected["E"] ** 2 + expected["B"] ** 2).sum(axis=(1, 2)) / 2)


@pytest.mark.parametrize("kind", ["straight", "curved"])
def test_a_piece_with_no_polyhedron_does_not_cost_another_its_faces(horseshoe, tmp_path, kind):
    if WORLD.size > 1:
        pytest.skip("it writes both pieces itself")
    other = Mesh.read(EXPORTS / "ball.msh", curved=True) if kind == "curved" else Mesh.generate("cube", 1)
    cells = np.flatnonzero(other.curvature.is_curved)[:1] if other.curvature else np.arange(1)
    drawings = [draw(other.part.select(cells), other.geometry.cell_centroids[cells], 2), draw(*horseshoe, 2)]
    assert [each.has_polyhedra for each in drawings] == [False, True]
    for number, drawing in enumerate(each.with_a_polyhedron() for each in drawings):
        sections = {"Points": {"Points": drawing.points}, "Cells": drawing.topology, "PointData": {}, "CellData": {}}
        (tmp_path / f"{number}.vtu").write_bytes(b"".join(vtu_chunks(sections, raw=True)))
    for order in ("01", "10"):
        (tmp_path / "both.pvtu").write_text(pvtu_text(sections, [f"{number}.vtu" for number in order]))
        grid = read_frame(tmp_path / "both.pvtu")[0]
        found = [signed_volume(grid.GetCell(i)) for i in range(grid.GetNumberOfCells()) if grid.GetCellType(i) == 42]
        assert sorted(found) == pytest.approx([1 / 48 if kind == "straight" else 0, 7])


def test_a_rewound_collection_goes_on_without_repeats(horseshoe, shared_path):
    part, centroids = horseshoe
    writer = FieldWriter(shared_path, WORLD, part, centroids, 0, {})
    for step in (0, 2, 4):
        writer.write(step, step / 10, sampler_of(part))
    listed = WORLD.bcast(rewind_collection(shared_path, 3) if WORLD.rank == 0 else None)
    assert [time for time, _ in listed_frames(shared_path)] == [0, 0.2]
    writer = FieldWriter(shared_path, WORLD, part, centroids, 0, listed)
    for step in (2, 5):
        writer.write(step, step / 10, sampler_of(part))
    assert [time for time, _ in listed_frames(shared_path)] == [0, 0.2, 0.5]
