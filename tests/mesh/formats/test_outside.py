"""Meshes that other programs wrote."""

import csv
import subprocess
import sys

import pytest
from handmade import assert_sound, edge_count, named_areas, volumes
from launch import OUTSIDE_MESHES, outside_mesh

from parladdr import InputError
from parladdr.mesh.formats import read_mesh

INDEX = OUTSIDE_MESHES / "real" / "index.csv"
ROWS = list(csv.DictReader(INDEX.read_text().splitlines())) if INDEX.exists() else [{"file": "index.csv"}]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_real_meshes_have_their_cells_and_volume(row, capfd):
    mesh, _ = read_mesh(outside_mesh(f"real/{row['file']}"))
    assert_sound(mesh)
    assert mesh.cell_count == int(row["cells"])
    assert volumes(mesh).sum() == pytest.approx(float(row["volume"]), rel=1e-11)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_real_meshes_that_are_cut_short_are_refused(row, tmp_path, capfd):
    data = outside_mesh(f"real/{row['file']}").read_bytes()
    (tmp_path / row["file"]).write_bytes(data[: len(data) * 3 // 5])
    with pytest.raises(InputError, match=f"{row['file']}: .*(cut short|volume cells)"):
        read_mesh(tmp_path / row["file"])
    assert capfd.readouterr() == ("", "")


# HArDCore3D's numbers of su(2) unknowns on edges and on vertices, at degree 0.
@pytest.mark.parametrize(("name", "curl", "grad"), [("voro-2", 816, 414), ("cube.2", 1062, 225)])
def test_the_papers_meshes_have_the_authors_counts(name, curl, grad):
    mesh, _ = read_mesh(outside_mesh(f"paper/{name}.node"))
    assert_sound(mesh)
    assert (3 * edge_count(mesh), 3 * len(mesh.points)) == (curl, grad)


@pytest.mark.parametrize("name", ["voro-4", "voro-6", "voro-8", "voro-10", "cube.6"])
def test_the_papers_tiny_edges_and_faces_are_left_alone(name):
    mesh, notes = read_mesh(outside_mesh(f"paper/{name}.ele"))
    assert all(note.startswith("reoriented") for note in notes)
    assert named_areas(mesh) == pytest.approx({axis + end: 1 for axis in "xyz" for end in ("min", "max")})


def test_reading_the_papers_format_loads_no_heavy_library():
    code = "import sys; from parladdr.mesh.formats import read_mesh; read_mesh(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, outside_mesh("paper/voro-2.node")], text=True)
    assert "numpy" in loaded.split() and not {"scipy", "meshio", "vtkmodules", "h5py"} & set(loaded.split())


def test_side_sets_name_the_boundary():
    areas = named_areas(read_mesh(outside_mesh("real/exodus_hex_cylinder.exo"))[0])
    assert areas["TopBoundary"] == areas["zmax"] and areas["BottomBoundary"] == areas["zmin"]
    assert areas["OuterBoundary"] == pytest.approx(sum(areas[name] for name in ("xmin", "xmax", "ymin", "ymax")))
