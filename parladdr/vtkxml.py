"""The contents of VTK's XML files, made with NumPy alone so that writing needs no VTK."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from parladdr.arrays import Floats

Sections = Mapping[str, Mapping[str, Floats]]  # arrays by name, under Points, Cells, PointData and CellData
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_ESCAPES = {ord(character): f"&#{ord(character)};" for character in '&<>"\n\r\t'}


def vtu_chunks(sections: Sections, raw: bool) -> Iterator[bytes | memoryview]:
    """A .vtu file. `raw` appends the arrays as they are, which is quickest. Else they are base64, and it is text."""
    points, cells = len(sections["Points"]["Points"]), len(sections["Cells"]["types"])
    lines = [_opening("UnstructuredGrid"), "<UnstructuredGrid>"]
    lines.append(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">')
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            if raw:
                lines.append(f'<DataArray {_describe(name, array)} format="appended" offset="{offset}"/>')
                offset += 8 + array.nbytes
            else:
                encoded = b64encode(b"".join(_block(array))).decode()
                lines.append(f'<DataArray {_describe(name, array)} format="binary">{encoded}</DataArray>')
        lines.append(f"</{section}>")
    yield "\n".join([*lines, "</Piece>", "</UnstructuredGrid>\n"]).encode()
    if raw:
        yield b'<AppendedData encoding="raw">\n_'
        for arrays in sections.values():
            for array in arrays.values():
                yield from _block(array)
        yield b"\n</AppendedData>\n"
    yield b"</VTKFile>\n"


def pvtu_text(sections: Sections, pieces: Iterable[str]) -> str:
    """A .pvtu file that joins pieces whose arrays are like these."""
    lines = [_opening("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for section in ("Points", "PointData", "CellData"):
        arrays = [f"<PDataArray {_describe(name, array)}/>" for name, array in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f'<Piece Source="{piece}"/>' for piece in pieces]
    return "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>\n"])


def pvd_text(times: Mapping[str, float]) -> str:
    """A .pvd file that gives each file its time."""
    entries = [f'<DataSet timestep="{time!r}" part="0" file="{file}"/>' for file, time in times.items()]
    return "\n".join([_opening("Collection"), "<Collection>", *entries, "</Collection>", "</VTKFile>\n"])


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    )


def _describe(name: str, array: Floats) -> str:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{_KINDS[array.dtype.kind]}{8 * array.itemsize}" Name="{name.translate(_ESCAPES)}"{components}'


def _block(array: Floats) -> tuple[bytes, memoryview]:
    """The array's length in bytes, and those bytes."""
    return array.nbytes.to_bytes(8, "little"), np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(
        -1
    ).data
