"""A mesh as the arrays of a VTU file, in the layout of polyhedra that every version of VTK reads."""

from pathlib import Path

import numpy as np

from parladdr.arrays import Ints, offsets_of, rows_of, take_rows
from parladdr.mesh.formats.markers import NAME_PREFIX, REGION_PREFIX
from parladdr.mesh.formats.shapes import standard_cells
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.regions import regions_of
from parladdr.mesh.repair.names import own_names
from parladdr.vtkxml import vtu_chunks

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
    for name, members in regions_of(mesh).items():
        marks[REGION_PREFIX + name] = np.bincount(members, minlength=len(cells["types"])).astype(np.uint8)
    sections = {"Points": {"Points": mesh.points}, "Cells": cells, "CellData": marks}
    return {path: b"".join(vtu_chunks(sections, raw=False)).decode()}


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
