import json
import re
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
from handmade import boxes, grid, write_polyhedra
from launch import ROOT, run_parladdr
from mpi4py import MPI

from parladdr.cli.main import main
from parladdr.mesh.mesh import Mesh

CAVITY = ROOT / "meshes" / "cavity.msh"
DATA = ROOT / "tests" / "data" / "meshes"
COUNTS = ("cells", "faces", "edges", "vertices")


@pytest.fixture
def mesh(capfd, tmp_path, monkeypatch):
    """Run `parladdr mesh`, check its status, and return what it said."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["mesh", *map(str, words)]) == status
        out, err = capfd.readouterr()
        assert (out if status else err) == "" and err.count("\n") <= 1
        return json.loads(out) if "--json" in words and not status else out + err

    return run


def assert_same(facts, expected):
    assert [facts[key] for key in COUNTS] == [expected[key] for key in COUNTS]
    assert (facts["h"], facts["volume"]) == pytest.approx((expected["h"], expected["volume"]), rel=1e-13)
    assert facts["boundaries"] == {name: pytest.approx(entry) for name, entry in expected["boundaries"].items()}


def test_info_on_bricks(mesh):
    assert mesh("make", "cube", "1,2,3", "bricks.h5", "--box", "-1e0", 0, 0, 0, 2, 6) == "Wrote 6 cells to bricks.h5.\n"
    facts = mesh("info", "bricks.h5", "--json")
    assert [facts[key] for key in COUNTS] == [6, 29, 46, 24] and facts["box"] == [[-1, 0, 0], [0, 2, 6]]
    assert (facts["h"], facts["volume"]) == pytest.approx((6**0.5, 12))
    assert facts["boundaries"]["ymin"] == {"faces": 3, "area": pytest.approx(6)}
    assert facts["quality"]["edge_ratio"] == pytest.approx(6**-0.5)
    assert facts["quality"]["sphericity"] == pytest.approx(np.cbrt(36 * np.pi * 4) / 10)
    assert re.search(
        r"cells +6\n.*volume +12\n.*ymin +3 faces, area 6\n.*repairs +none", mesh("info", "bricks.h5"), re.S
    )


@pytest.mark.parametrize("suffix", [".h5", ".vtu", ".node", ".msh"])
def test_names_survive_conversion(mesh, suffix):
    for source in CAVITY, DATA / "wedge.mesh":
        mesh("convert", source, f"new{suffix}", "--overwrite")
        facts = mesh("info", f"new{suffix}", "--json")
        assert_same(facts, mesh("info", source, "--json"))
        assert not any("reoriented" in note for note in facts["notes"])


def test_polyhedra_and_odd_names_survive_a_chain_of_conversions(mesh, tmp_path):
    points, cells = grid(1, 1, 2)
    points[-1, 2] += 0.3
    path = write_polyhedra(tmp_path, points, cells)
    with path.with_suffix(".ele").open("a") as file:
        file.write('# parladdr boundary 1 "<l\\u00e9d> & \\"top\\"" 1:1\n')
    for source, target in (path, "a.vtu"), ("a.vtu", "b.h5"), ("b.h5", "c.node"):
        mesh("convert", source, target)
    facts = mesh("info", "c.node", "--json")
    assert_same(facts, mesh("info", path, "--json"))
    assert facts["boundaries"]['<léd> & "top"']["faces"] == 4
    assert "cannot hold the name" in mesh("convert", path, "d.msh", status=2)


def test_gmsh_holds_warped_hexahedra_but_no_polyhedra(mesh, tmp_path):
    points, cells = grid(2, 1, 1)
    points[-1] += 0.3
    mesh("convert", write_polyhedra(tmp_path, points, cells), "warped.msh")
    assert_same(mesh("info", "warped.msh", "--json"), mesh("info", "mesh.node", "--json"))
    assert "cannot hold 8 of these cells; write .vtu" in mesh("make", "voronoi", 2, "cells.msh", status=2)
    assert not list(tmp_path.glob("*cells*"))


def test_other_programs_read_what_we_write(mesh):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    for kind, count in ("voronoi", 8), ("tet", 48), ("cube", 8):
        mesh("make", kind, 2, f"{kind}.vtu")
        reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
        reader.SetFileName(f"{kind}.vtu")
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        volumes = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume"))
        assert len(volumes) == count and volumes.sum() == pytest.approx(1)
    mesh("make", "tet", 2, "tet.msh")
    written = meshio.read("tet.msh", "gmsh")
    assert len(written.cells_dict["tetra"]) == 48 and "zmax" in written.field_data


def test_merge_and_periodic_are_stored(mesh, tmp_path):
    path = write_polyhedra(tmp_path, *boxes([((0, 0, 0), 1), ((1, 0, 0), 1)], fused=False))
    assert "--merge" in mesh("info", path)
    assert "merged 4" in mesh("convert", path, "ring.h5", "--merge", "--periodic", "x,y")
    facts = mesh("info", "ring.h5", "--json")
    assert (facts["periodic"], facts["vertices"], list(facts["boundaries"])) == (["x", "y"], 4, ["zmax", "zmin"])
    assert 'set mesh.periodic = ["x", "y"]' in mesh("convert", "ring.h5", "ring.node")
    assert_same(mesh("info", "ring.node", "--json", "--periodic", "xy"), facts)


@pytest.mark.parametrize(("there", "target"), [("a.h5", "a.h5"), ("a.vtu", "a.vtu"), ("a.ele", "a.node")])
def test_a_file_is_replaced_only_with_overwrite(mesh, there, target):
    Path(there).write_text("precious")
    assert f"{there}: already exists; give --overwrite" in mesh("make", "cube", 1, target, status=2)
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]
    mesh("make", "cube", 1, target, "--overwrite")
    assert Path(there).read_bytes() != b"precious"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["info", "absent.msh"], "absent.msh: No such file"),
        (["info", "part.stl"], "must end in one of .h5 .node"),
        (["make", "cube", 2, "a.stl"], "must end in one of .h5 .vtu"),
        (["make", "cube", 0, "a.h5"], "not a mesh size"),
        (["make", "cube", 2, "a.h5", "--periodic", "west"], "'west' is not an axis"),
        (["make", "cube", 2, CAVITY / "a.vtu"], "check the path"),
        (["make", "voronoi", 999_999_999, "a.h5"], "GB of memory"),
        (["convert", CAVITY, "a.h5", "--periodic", "x"], "not periodic in x"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(mesh, words, message):
    assert message in mesh(*words, status=2)
    assert not list(Path().iterdir())


def test_three_ranks_print_once_and_agree_with_one(mesh, tmp_path):
    def parallel(*words):
        return run_parladdr(3, "mesh", *words, cwd=tmp_path, seconds=120)

    assert parallel("make", "voronoi", 3, "cells.h5").stdout == "Wrote 27 cells to cells.h5.\n"
    expected = Mesh.generate("voronoi", 3, comm=MPI.COMM_SELF).fingerprint
    assert mesh("info", "cells.h5", "--json")["fingerprint"] == expected
    # Two cells, so that one rank has none.
    assert parallel("convert", DATA / "wedge.mesh", "wedge.vtu").stdout.count("Wrote") == 1
    facts, alone = json.loads(parallel("info", "wedge.vtu", "--json").stdout), mesh("info", "wedge.vtu", "--json")
    assert_same(facts, alone)
    assert facts["quality"] == pytest.approx(alone["quality"])
    refused = parallel("convert", CAVITY, "cells.h5")
    assert refused.returncode == 2 and refused.stderr.count("already exists") == 1


def test_the_commands_in_the_readme_make_the_meshes_that_we_ship(mesh):
    commands = re.findall(r"`parladdr mesh (make .*?)`", (ROOT / "meshes" / "README.md").read_text())
    assert len(commands) == 3
    for words in map(shlex.split, commands):
        mesh(*words)
        assert_same(mesh("info", words[3], "--json"), mesh("info", ROOT / "meshes" / words[3], "--json"))


@pytest.mark.parametrize("target", ["fine.h5", "fine.vtu"])
def test_make_refines_to_a_size(mesh, target):
    mesh("make", "cube", 2, target, "--size", "0.1 + x + y + z")
    expected = Mesh.generate("cube", 2, size=lambda points: 0.1 + points.sum(axis=1))
    found = mesh("info", target, "--json")
    assert {name: found[name] for name in COUNTS} == expected.counts and not found["notes"]
    assert "must be positive" in mesh("make", "cube", 2, "bad.h5", "--size", "x - 0.5", status=2)
