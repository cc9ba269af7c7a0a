"""The formats that libraries read for us, in files that those libraries write here."""

import sys

import meshio
import numpy as np
import pytest
from handmade import CUBE, assert_sound, boundary_area, named_areas, prism, volumes
from scipy.io import netcdf_file

from parladdr import InputError
from parladdr.mesh.formats import read_mesh, vtk_reading
from parladdr.mesh.formats.isolated import read_isolated

BOX = prism([0, 1, 2, 3], [4, 5, 6, 7])
BRICK = CUBE * [1, 2, 1.5]
LEGACY = (
    "# vtk DataFile Version 2.0\nbrick\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 double\n"
    + "".join(f"{x} {y} {z}\n" for x, y, z in BRICK.tolist())
    + "CELLS 2 14\n8 0 1 2 3 4 5 6 7\n4 0 1 2 3\nCELL_TYPES 2\n12\n9\n"
    "CELL_DATA 2\nSCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n1\n5\n"
)


def piece(shift, version):
    """A polyhedron, in the layout of VTK before 9.4, or in that of version 2.3 of the format."""

    def array(kind, name, values):
        extra = ' NumberOfComponents="3"' * (name == "Points")
        numbers = " ".join(map(str, np.ravel(values).tolist()))
        return f'<DataArray type="{kind}" Name="{name}"{extra} format="ascii">{numbers}</DataArray>\n'

    faces = [6, *(number for face in BOX for number in (4, *face))]
    cells = {"connectivity": range(8), "offsets": [8], "types": [42], "faces": faces, "faceoffsets": [len(faces)]}
    if version == "2.3":
        del cells["faces"], cells["faceoffsets"]
        cells |= {"face_connectivity": BOX, "face_offsets": range(4, 25, 4)}
        cells |= {"polyhedron_to_faces": range(6), "polyhedron_offsets": [6]}
    return (
        f'<Piece NumberOfPoints="8" NumberOfCells="1">\n<Points>{array("Float64", "Points", BRICK + shift)}</Points>'
        f"<Cells>{''.join(array('Int64', *entry) for entry in cells.items())}</Cells></Piece>\n"
    )


def vtu(*shifts, version="1.0"):
    pieces = "".join(piece(shift, version) for shift in shifts)
    grid = f"<UnstructuredGrid>{pieces}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" version="{version}">{grid}</VTKFile>'


@pytest.mark.parametrize("version", ["1.0", "2.3"])
def test_the_pieces_of_a_vtu_file_are_one_mesh(tmp_path, version):
    (tmp_path / "three.vtu").write_text(vtu([0, 0, 0], [1, 0, 0], [2, 0, 0], version=version))
    for k in range(3):
        (tmp_path / f"{k}.vtu").write_text(vtu([k, 0, 0], version=version))
    (tmp_path / "three.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        + "".join(f'<Piece Source="{k}.vtu"/>' for k in range(3))
        + "</PUnstructuredGrid></VTKFile>"
    )
    for name in "three.vtu", "three.pvtu":
        mesh, notes = read_mesh(tmp_path / name)
        assert notes == ["joined 3 pieces at 8 repeated vertices"]
        assert volumes(mesh) == pytest.approx([3, 3, 3]) and boundary_area(mesh) == pytest.approx(27)


@pytest.mark.parametrize(("name", "text"), [("brick.vtk", LEGACY), ("brick.vtu", vtu([0, 0, 0]))], ids=["vtk", "vtu"])
def test_vtk_text_reads_however_it_was_saved(tmp_path, name, text):
    path = tmp_path / name
    path.write_text(text.replace("1.5", "0.15D+1").replace("\n", "\r\n\r\n"), encoding="utf-16")
    assert (vtk_reading.read(path).mesh().points == BRICK).all()
    path.write_text(text.replace("1.5", "1,5"))
    with pytest.raises(InputError, match=r"line \d+: 1,5 has a decimal comma"):
        vtk_reading.read(path)
    path.write_text(text.replace("POINTS 8", "POINTS 8000000000000").replace('Points="8', 'Points="8000000000000'))
    with pytest.raises(InputError, match=r"promises \d{13,}"):
        vtk_reading.read(path)


def test_vtk_surface_cells_and_structured_grids(tmp_path):
    path = tmp_path / "brick.vtk"
    path.write_text(LEGACY)
    assert named_areas(read_mesh(path)[0])["5"] == 2
    path.write_text(
        LEGACY[: LEGACY.index("UNSTR")] + "STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n"
    )
    mesh, notes = read_mesh(path)
    assert notes == [] and volumes(mesh) == pytest.approx([6, 6])


def test_without_vtk_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    with pytest.raises(InputError, match="pip install 'vtk"):
        vtk_reading.read(tmp_path / "any.vtu")


@pytest.mark.parametrize("ending", ["os._exit(3)", "sys.exit(1)"])
def test_a_library_can_neither_end_the_process_nor_print(tmp_path, monkeypatch, capfd, ending):
    (tmp_path / "noisy.py").write_text(f"import os, sys\ndef read(path):\n    os.write(1, b'noise')\n    {ending}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="does not understand this"):
        read_isolated("noisy", tmp_path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["brick.xdmf", "brick.meshb"])
def test_what_meshio_writes(tmp_path, name):
    cells = [("hexahedron", [range(8)]), ("quad", [[0, 1, 2, 3]])]
    meshio.write(tmp_path / name, meshio.Mesh(BRICK, cells, cell_data={"medit:ref": [[1], [5]]}))
    mesh, _ = read_mesh(tmp_path / name)
    assert volumes(mesh) == pytest.approx([3]) and named_areas(mesh)["5"] == 2


def test_xdmf_with_a_grid_of_facet_tags_as_fenicsx_writes(tmp_path):
    def item(values, kind="Int"):
        shape, numbers = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values).tolist()))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{numbers}</DataItem>'

    def tags(kind, cells, values):
        return (
            '<Grid GridType="Uniform"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
            f'<Topology TopologyType="{kind}" NumberOfElements="{len(cells)}">{item(cells)}</Topology>'
            f'<Attribute Name="tags" AttributeType="Scalar" Center="Cell">{item(values)}</Attribute></Grid>'
        )

    (tmp_path / "brick.xdmf").write_text(
        '<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>'
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh" GridType="Uniform">'
        f'<Topology TopologyType="Hexahedron" NumberOfElements="1">{item([range(8)])}</Topology>'
        f'<Geometry GeometryType="XYZ">{item(BRICK, "Float")}</Geometry></Grid>'
        f"{tags('Quadrilateral', BOX[1:3], [[3], [4]])}{tags('Hexahedron', [range(8)], [[1]])}</Domain></Xdmf>"
    )
    mesh, _ = read_mesh(tmp_path / "brick.xdmf")
    assert mesh.cell_count == 1 and (named_areas(mesh)["3"], named_areas(mesh)["4"]) == (2, 3)


def test_exodus_in_netcdf_4(tmp_path):
    pytest.importorskip("netCDF4")
    meshio.write(
        tmp_path / "brick.e", meshio.Mesh(BRICK, [("hexahedron", [range(8)])], point_sets={"base": np.arange(4)})
    )
    mesh, _ = read_mesh(tmp_path / "brick.e")
    assert volumes(mesh) == pytest.approx([3]) and named_areas(mesh)["base"] == 2


def test_exodus_polyhedra_and_unnamed_side_sets(tmp_path):
    variables = {"fbconn1": np.ravel(BOX) + 1, "fbepecnt1": [4] * 6}
    variables |= {"facconn1": range(1, 7), "ebepecnt1": [6], "ss_prop1": [20], "elem_ss1": [1], "side_ss1": [2]}
    with netcdf_file(tmp_path / "brick.exo", "w") as file:
        for name, values in (variables | dict(zip(("coordx", "coordy", "coordz"), BRICK.T, strict=True))).items():
            file.createDimension(f"size_{name}", len(values))
            file.createVariable(name, "d" if "coord" in name else "i", (f"size_{name}",))[:] = values
    mesh, _ = read_mesh(tmp_path / "brick.exo")
    assert_sound(mesh)
    assert volumes(mesh) == pytest.approx([3]) and ("20", "zmax") in mesh.tag_names
