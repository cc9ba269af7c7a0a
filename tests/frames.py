"""Reading a run's field files back with VTK, as ParaView does."""

from pathlib import Path
from xml.etree import ElementTree

import pytest


def listed_frames(folder):
    """The times and paths in fields.pvd."""
    entries = ElementTree.parse(Path(folder) / "fields.pvd").iter("DataSet")
    return [(float(entry.get("timestep")), Path(folder) / entry.get("file")) for entry in entries]


def read_frame(path):
    """The grid, its points, and its point and cell arrays by name."""
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLPUnstructuredGridReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    on_points, on_cells = (
        {data.GetArrayName(index): vtk_to_numpy(data.GetArray(index)) for index in range(data.GetNumberOfArrays())}
        for data in (grid.GetPointData(), grid.GetCellData())
    )
    return grid, vtk_to_numpy(grid.GetPoints().GetData()), on_points, on_cells
