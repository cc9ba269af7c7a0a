import numpy as np
import pytest
from frames import listed_frames, read_frame
from mpi4py import MPI

from parladdr.output.fields import FieldWriter, rewind_collection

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
    assert [grid.GetCellType(index) for index in range(len(ids))] == ([42, 42] if degree < 2 else [42] + [10] * 48)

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
