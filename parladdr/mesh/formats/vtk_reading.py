"""VTU and legacy VTK files, through VTK's own readers."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from parladdr.arrays import Ints, take_rows
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.markers import name_marked
from parladdr.mesh.formats.numbers import CUT_SHORT
from parladdr.mesh.formats.vtk_text import checked_legacy, checked_xml

_POLYHEDRON, _PIXEL, _VOXEL = 42, 8, 11
_SHAPES = {
    code: shape
    for shape, codes in {
        shapes.POINT: (0, 1, 2),
        shapes.LINE: (3, 4, 21, 35, 68, 75),
        shapes.Shape(2, 0): (6, 7, 36),  # every node counts as a corner
        shapes.Shape(2, 3): (5, 22, 34, 69, 76),
        shapes.Shape(2, 4): (_PIXEL, 9, 23, 28, 30, 70, 77),
        shapes.TETRAHEDRON: (10, 24, 71, 78),
        shapes.PYRAMID: (14, 27, 37, 74, 81),
        shapes.PRISM: (13, 26, 31, 32, 73, 80),
        shapes.HEXAHEDRON: (_VOXEL, 12, 25, 29, 33, 72, 79),
        shapes.Shape(3, 10): (15,),
        shapes.Shape(3, 12): (16,),
    }.items()
    for code in codes
}


def read(path: Path) -> Listing:
    try:
        grid, pieces = _load(path)
    except ImportError as error:
        raise InputError(f"reading VTK files needs VTK 9.4 or later ({error}); run `pip install 'vtk>=9.4'`") from None
    listing = Listing()
    listing.pieces = pieces
    if not grid.GetNumberOfCells():
        return listing
    points = _array(grid.GetPoints().GetData())
    listing.add_vertices(np.arange(len(points)), points)
    offsets, nodes = _ragged(grid.GetCells())
    codes = _array(grid.GetCellTypes() if _version() >= (9, 6) else grid.GetCellTypesArray())
    arrays = (grid.GetCellData().GetArray(i) for i in range(grid.GetCellData().GetNumberOfArrays()))
    data = {a.GetName(): _array(a) for a in arrays if a and a.GetName() and a.GetNumberOfComponents() == 1}

    kinds = np.where(codes == _POLYHEDRON, 0, np.diff(offsets)) << 8 | codes
    for kind in np.unique(kinds).tolist():
        (size, code), cells = divmod(kind, 256), np.flatnonzero(kinds == kind)
        if code == _POLYHEDRON:
            _add_polyhedra(listing, grid, cells)
            continue
        if code not in _SHAPES:
            raise InputError(f"cell {cells[0]} has the unsupported VTK type {code}; export it as a polyhedron")
        shape, table = _SHAPES[code], nodes[offsets[cells, None] + np.arange(size)]
        if code in (_PIXEL, _VOXEL):
            table = table[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
        listing.add_elements(shape, cells, table)
        if shape.dimension == 2:
            name_marked(
                listing, {name: values[cells] for name, values in data.items()}, table[:, : shape.corners or size]
            )
    return listing


def _add_polyhedra(listing: Listing, grid: Any, cells: Ints) -> None:
    if grid.GetPolyhedronFaces() is None:
        raise InputError(f"cell {cells[0]} is a polyhedron with no faces; export the mesh again")
    cell_offsets, faces = _ragged(grid.GetPolyhedronFaceLocations())
    face_offsets, vertices = _ragged(grid.GetPolyhedronFaces())
    cell_offsets, chosen = take_rows(cell_offsets, cells)
    side_offsets, corners = take_rows(face_offsets, faces[chosen])
    listing.add_polyhedra(cells, np.diff(cell_offsets), np.diff(side_offsets), vertices[corners])


def _load(path: Path) -> tuple[Any, int]:
    """The grid, and how many pieces it came in. VTK tells of a failure only by a message, so any message is one."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    if _version() < (9, 4):
        raise ImportError("the one installed is older")
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    suffix = path.suffix.lower()
    reader: Any
    if suffix == ".vtk":
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader, text = vtkDataSetReader(), checked_legacy(path)
        reader.ReadAllScalarsOn()
    else:
        from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

        reader, text = (
            (vtkXMLUnstructuredGridReader(), checked_xml(path))
            if suffix == ".vtu"
            else (vtkXMLPUnstructuredGridReader(), None)
        )
    if text is None:
        reader.SetFileName(str(path))
    else:
        reader.ReadFromInputStringOn()
        reader.SetInputString(text)
    reader.Update()
    if complaint := re.search(r"(?:\(0x\w+\): |line \d+\n(?!vtk))(.+)", messages.GetOutput()):
        raise InputError(f"VTK cannot read it ({complaint[1].strip()[:200].rstrip('.')}); {CUT_SHORT}")
    grid = reader.GetOutput()
    if not grid.IsA("vtkUnstructuredGrid"):
        from vtkmodules.vtkFiltersCore import vtkAppendFilter

        converter = vtkAppendFilter()
        converter.AddInputData(grid)
        converter.Update()
        grid = converter.GetOutput()
    return grid, 1 if suffix == ".vtk" else reader.GetNumberOfPieces()


def _version() -> tuple[int, int]:
    from vtkmodules.vtkCommonCore import vtkVersion

    return vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()


def _ragged(cells: Any) -> tuple[Ints, Ints]:
    return _array(cells.GetOffsetsArray()).astype(np.int64), _array(cells.GetConnectivityArray()).astype(np.int64)


def _array(array: Any) -> Ints:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))
