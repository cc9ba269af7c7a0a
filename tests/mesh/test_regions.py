import shutil

import numpy as np
import pytest
from bent import cells_of, write_abaqus
from handmade import grid
from launch import EXPORTS, ROOT
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.conversion import convert
from parladdr.mesh.description import describe, in_words
from parladdr.mesh.mesh import Mesh

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD
DATA = ROOT / "tests" / "data" / "meshes"


def sizes(path, comm=SELF):
    mesh = Mesh.read(path, comm=comm)
    return {name: comm.allreduce(int(mesh.cells_in(name).sum())) for name in mesh.region_names}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (EXPORTS / "rooms.vol.gz", {"air": 17, "glass": 31}),
        (EXPORTS / "thirds-22_1.msh", {"air": 24}),
        (EXPORTS / "thirds-41-ghosts_2.msh", {"air": 24}),
        (EXPORTS / "split_1.msh", {}),
        (DATA / "block-22-binary.msh", {"a": 4, "b": 4}),
        (DATA / "block-41.msh", {"a": 4, "b": 4}),
        (DATA / "block.inp", {"Volume1": 4, "a": 4, "b": 4}),
        (DATA / "wedge.mesh", {"1": 2}),
    ],
)
def test_exported_files_name_their_volumes(path, expected):
    assert sizes(path) == expected


@pytest.mark.anyranks
def test_regions_follow_their_cells_and_leave_the_fingerprint(tmp_path):
    mesh, text = Mesh.read(EXPORTS / "two-rooms.msh"), (EXPORTS / "two-rooms.msh").read_text()
    assert mesh.region_names == ("air", "glass")
    assert (mesh.cells_in("glass") == (mesh.geometry.cell_centroids[:, 0] < 0.5)).all()
    assert "glass   32 cells, volume 0.5" in in_words(describe(mesh))
    (tmp_path / "a.msh").write_text(text.replace('3 1 "glass"', '3 9 "unused"'))
    renamed = Mesh.read(tmp_path / "a.msh")
    assert renamed.region_names == ("1", "air") and renamed.fingerprint == mesh.fingerprint
    with pytest.raises(InputError, match="no region 'gas': its regions are air, glass"):
        mesh.cells_in("gas")


@pytest.mark.parametrize("suffix", [pytest.param(".h5", marks=pytest.mark.anyranks), ".msh", ".node", ".vtu"])
def test_overlapping_regions_survive_conversion(tmp_path, suffix):
    folder, sets = WORLD.bcast(tmp_path), '*ELSET, ELSET="thick glass"\n2, 3, 4\n*ELSET, ELSET=Kern-ä\n4, 5\n'
    source = write_abaqus(tmp_path / "a.inp", *cells_of("hexahedron20"), sets)
    convert(source, [], False, folder / f"b{suffix}", False, WORLD)
    mesh = Mesh.read(folder / f"b{suffix}")
    assert mesh.region_names == ("Kern-ä", "thick glass")
    for name, cells in ("Kern-ä", [3, 4]), ("thick glass", [1, 2, 3]):
        assert (mesh.cells_in(name) == np.isin(mesh.geometry.cell_centroids // 0.5 @ [4, 2, 1], cells)).all()


def test_tetgen_attributes(tmp_path):
    shutil.copy(DATA / "tetgen.node", tmp_path)
    (tmp_path / "tetgen.ele").write_text("2 4 1\n1 1 2 3 4 -10\n2 1 3 2 5 2.5\n")
    assert sizes(tmp_path / "tetgen.ele") == {"-10": 1, "2.5": 1}


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [(".vtu", {"4": 2}), (".meshb", {"7": 1}), (".exo", None), (".med", {"core": 1, "glass": 2})],
)
def test_cell_arrays_blocks_and_families(tmp_path, suffix, expected):
    meshio = pytest.importorskip("meshio")
    points, cells = grid(3, 1, 1)
    table = np.array([cell[0][::-1] + cell[1] for cell in cells])
    data = {".meshb": {"medit:ref": [[0, 7, 0]]}, ".med": {"cell_tags": [[-1, -2, 0]]}}
    data = data.get(suffix, {"number": [[1, 2, 3]], "MaterialIDs": [[4.0, 0.0, 4.0]]})
    mesh = meshio.Mesh(points, [("hexahedron", table)], cell_data=data)
    mesh.cell_tags = {-1: ["glass"], -2: ["glass", "core"]}
    if suffix == ".exo":
        mesh = meshio.Mesh(points, [("hexahedron", table[:1]), ("hexahedron", table[1:])])
    meshio.write(path := tmp_path / f"a{suffix}", mesh)
    if suffix == ".exo":
        with pytest.importorskip("netCDF4").Dataset(path, "r+") as file:
            file["eb_prop1"][:] = [10, 20]
            file.createVariable("eb_names", "S1", ("num_el_blk", "len_string"))[1, :3] = [b"a", b"i", b"r"]
        expected = {"10": 1, "air": 2}
    assert sizes(path) == expected


def test_xdmf_tags_on_a_grid_of_their_own(tmp_path):
    def topology(*rows):
        item = f'<DataItem DataType="Int" Dimensions="{len(rows)} 4">{" ".join(rows)}</DataItem>'
        return f'<Topology TopologyType="Tetrahedron">{item}</Topology>'

    points = (
        '<Geometry GeometryType="XYZ"><DataItem Dimensions="5 3">0 0 0 1 0 0 0 1 0 0 0 1 0 0 -2</DataItem></Geometry>'
    )
    tags = '<Attribute Name="f" Center="Cell"><DataItem DataType="Int" Dimensions="1 1">8</DataItem></Attribute>'
    grids = f"<Grid>{topology('0 1 2 3', '0 2 1 4')}{points}</Grid><Grid>{topology('4 0 1 2')}{tags}</Grid>"
    (tmp_path / "a.xdmf").write_text(f'<Xdmf Version="3.0"><Domain>{grids}</Domain></Xdmf>')
    facts = describe(Mesh.read(tmp_path / "a.xdmf", comm=SELF))
    assert facts["regions"] == {"8": {"cells": 1, "volume": pytest.approx(1 / 3)}}


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_openfoam_cell_zones(tmp_path, form):
    pytest.importorskip("vtkmodules")
    shutil.copytree(EXPORTS / "foam-binary", tmp_path / "polyMesh")
    lists = [b"0 1\n11" if form == "ascii" else np.array([0, 1, 11], "<i4").tobytes(), b""]
    zones = b"glass\n{\n type cellZone;\ncellLabels List<label>\n3\n(%b);\n}\nnone { cellLabels List<label> 0(%b); }"
    header = f"FoamFile {{ format {form}; object cellZones; }}\n2\n(\n".encode()
    (tmp_path / "polyMesh" / "cellZones").write_bytes(header + zones % tuple(lists) + b"\n)\n")
    assert sizes(tmp_path) == {"glass": 3}
