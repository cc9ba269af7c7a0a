"""VTK's XML formats, written with NumPy alone so that a run needs no VTK."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from parladdr.arrays import Floats
from parladdr.output.files import replacing, write_text

Sections = Mapping[str, Mapping[str, Floats]]  # arrays by name, under Points, Cells, PointData and CellData
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def write_piece(path: Path, sections: Sections) -> None:
    """A .vtu file, with its arrays appended as raw bytes."""
    points, cells = len(sections["Points"]["Points"]), len(sections["Cells"]["types"])
    lines = [_opening("UnstructuredGrid"), "<UnstructuredGrid>"]
    lines.append(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">')
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(f'<DataArray {_describe(name, array)} format="appended" offset="{offset}"/>')
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with replacing(path, "wb") as file:
        file.write("\n".join(lines).encode())
        for arrays in sections.values():
            for array in arrays.values():
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def write_pieces_list(path: Path, sections: Sections, pieces: Iterable[str]) -> None:
    """A .pvtu file that joins pieces whose arrays are like these."""
    lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for section in ("Points", "PointData", "CellData"):
        arrays = [f"<PDataArray {_describe(name, array)}/>" for name, array in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f'<Piece Source="{piece}"/>' for piece in pieces]
    write_text(path, "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>\n"]))


def write_collection(path: Path, times: Mapping[str, float]) -> None:
    """A .pvd file that gives each file its time."""
    entries = [f'<DataSet timestep="{time!r}" part="0" file="{file}"/>' for file, time in times.items()]
    write_text(path, "\n".join([_opening("Collection"), "<Collection>", *entries, "</Collection>", "</VTKFile>\n"]))


def read_collection(path: Path) -> dict[str, float]:
    """The files and times of a .pvd file; none if it is missing or broken."""
    from xml.etree import ElementTree

    try:
        return {
            entry.attrib["file"]: float(entry.attrib["timestep"]) for entry in ElementTree.parse(path).iter("DataSet")
        }
    except (FileNotFoundError, ElementTree.ParseError):
        return {}


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )


def _describe(name: str, array: Floats) -> str:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{_KINDS[array.dtype.kind]}{8 * array.itemsize}" Name="{name}"{components}'
