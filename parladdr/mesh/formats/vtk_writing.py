"""VTU files, in the layout of polyhedra that every version of VTK reads. Writing them needs no VTK."""

from base64 import b64encode
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, take_rows
from parladdr.mesh.formats.markers import NAME_PREFIX
from parladdr.mesh.formats.shapes import standard_cells
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.names import own_names

_POLYGON, _POLYHEDRON = 7, 42
_STANDARD = {4: 10, 5: 14, 6: 13, 8: 12}


def texts(path: Path, mesh: Polyhedra) -> dict[Path, str]:
    """The cells are all standard or all polyhedra. Named faces follow them as polygons, with an array for each name."""
    names = own_names(mesh)
    named = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *names.values()]))
    named = named[np.argsort(np.diff(mesh.side_offsets)[named], kind="stable")]
    face_offsets, corners = take_rows(mesh.side_offsets, named)
    codes, sizes, nodes = _cells(mesh)
    cells = {
        "connectivity": np.concatenate([nodes, mesh.side_vertices[corners]]),
        "offsets": np.cumsum(np.concatenate([sizes, np.diff(face_offsets)])),
        "types": np.concatenate([codes, np.full(len(named), _POLYGON)]).astype(np.uint8),
    }
    if codes[0] == _POLYHEDRON:
        stream = np.insert(mesh.side_vertices, mesh.side_offsets[:-1], np.diff(mesh.side_offsets))
        starts = mesh.side_offsets[mesh.cell_offsets] + mesh.cell_offsets
        cells["faces"] = np.insert(stream, starts[:-1], np.diff(mesh.cell_offsets))
        cells["faceoffsets"] = np.concatenate([starts[1:] + np.arange(1, len(starts)), np.full(len(named), -1)])
    marks = {
        NAME_PREFIX + name: np.pad(np.isin(named, sides), (mesh.cell_count, 0)).astype(np.uint8)
        for name, sides in names.items()
    }
    groups = {"Points": {"Points": mesh.points}, "Cells": cells, "CellData": marks}
    body = "".join(
        f"<{tag}>\n{''.join(map(_data_array, found, found.values()))}</{tag}>\n" for tag, found in groups.items()
    )
    return {
        path: '<?xml version="1.0"?>\n'
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(cells["types"])}">\n'
        f"{body}</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    }


def _cells(mesh: Polyhedra) -> tuple[Ints, Ints, Ints]:
    """The VTK type of each cell, its number of vertices, and those vertices."""
    standard = standard_cells(mesh)
    if sum(len(cells) for cells, _ in standard.values()) < mesh.cell_count:
        pairs = np.unique(rows_of(mesh.side_offsets[mesh.cell_offsets]) << 32 | mesh.side_vertices)
        return np.full(mesh.cell_count, _POLYHEDRON), np.bincount(pairs >> 32), pairs & 0xFFFFFFFF
    codes, sizes = np.zeros((2, mesh.cell_count), dtype=np.int64)
    for size, (cells, _) in standard.items():
        codes[cells], sizes[cells] = _STANDARD[size], size
    offsets, nodes = offsets_of(sizes), np.empty(sizes.sum(), dtype=np.int64)
    for cells, corners in standard.values():
        nodes[take_rows(offsets, cells)[1]] = corners.ravel()
    return codes, sizes, nodes


def _data_array(name: str, values: Floats) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    data = values.nbytes.to_bytes(8, "little") + values.astype(values.dtype.newbyteorder("<")).tobytes()
    components = ' NumberOfComponents="3"' * (values.ndim == 2)
    attributes = f'type="{kind}" Name={quoteattr(name)}{components} format="binary"'
    return f"<DataArray {attributes}>{b64encode(data).decode()}</DataArray>\n"
