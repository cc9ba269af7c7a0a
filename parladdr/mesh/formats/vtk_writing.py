"""A mesh as the arrays of a VTU file, in the layout of polyhedra that every version of VTK reads."""

from pathlib import Path

import numpy as np

from parladdr.arrays import Floats, Ints, rows_of, take_rows
from parladdr.mesh.curvature import EDGES, Middles, tetrahedra
from parladdr.mesh.formats.markers import NAME_PREFIX, REGION_PREFIX
from parladdr.mesh.formats.shapes import standard_cells
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.regions import regions_of
from parladdr.mesh.repair.names import own_names
from parladdr.vtkxml import vtu_chunks

_POLYGON, _POLYHEDRON = 7, 42
_STANDARD = {4: 10, 5: 14, 6: 13, 8: 12, 10: 24}


def texts(path: Path, mesh: Polyhedra) -> dict[Path, str]:
    """The cells are all standard or all polyhedra, but for the tetrahedra of a curved mesh, which have ten nodes.

    Named faces follow them as polygons, and each name has an array.
    """
    names = own_names(mesh)
    named = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *names.values()]))
    named = named[np.argsort(np.diff(mesh.side_offsets)[named], kind="stable")]
    face_offsets, corners = take_rows(mesh.side_offsets, named)
    points, codes, sizes, nodes = _cells(mesh)
    cells = {
        "connectivity": np.concatenate([nodes, mesh.side_vertices[corners]]),
        "offsets": np.cumsum(np.concatenate([sizes, np.diff(face_offsets)])),
        "types": np.concatenate([codes, np.full(len(named), _POLYGON)]).astype(np.uint8),
    }
    if len(polyhedra := np.flatnonzero(codes == _POLYHEDRON)):
        cell_offsets, sides = take_rows(mesh.cell_offsets, polyhedra)
        side_offsets, corners = take_rows(mesh.side_offsets, sides)
        stream = np.insert(mesh.side_vertices[corners], side_offsets[:-1], np.diff(side_offsets))
        starts = side_offsets[cell_offsets] + cell_offsets
        cells["faces"] = np.insert(stream, starts[:-1], np.diff(cell_offsets))
        cells["faceoffsets"] = np.full(len(cells["types"]), -1)
        cells["faceoffsets"][polyhedra] = starts[1:] + np.arange(1, len(starts))
    marks = {
        NAME_PREFIX + name: np.pad(np.isin(named, sides), (mesh.cell_count, 0)).astype(np.uint8)
        for name, sides in names.items()
    }
    for name, members in regions_of(mesh).items():
        marks[REGION_PREFIX + name] = np.bincount(members, minlength=len(cells["types"])).astype(np.uint8)
    sections = {"Points": {"Points": points}, "Cells": cells, "CellData": marks}
    return {path: b"".join(vtu_chunks(sections, raw=False)).decode()}


def _cells(mesh: Polyhedra) -> tuple[Floats, Ints, Ints, Ints]:
    """The points; and the VTK type of each cell, its number of nodes, and those nodes."""
    standard, points = standard_cells(mesh), mesh.points
    if sum(len(cells) for cells, _ in standard.values()) < mesh.cell_count:
        standard = {} if mesh.bends is None else {4: standard[4]}
    if mesh.bends is not None:
        points = (middles := Middles(mesh, tetrahedra(mesh))).points
        cells, corners = standard.pop(4)
        standard[10] = cells, middles.nodes(corners, EDGES)
    codes = np.full(mesh.cell_count, _POLYHEDRON)
    for size, (cells, _) in standard.items():
        codes[cells] = _STANDARD[size]
    owners = rows_of(mesh.side_offsets[mesh.cell_offsets])
    pairs = np.unique((owners << 32 | mesh.side_vertices)[codes[owners] == _POLYHEDRON])
    owners = np.concatenate([pairs >> 32, *(cells.repeat(size) for size, (cells, _) in standard.items())])
    nodes = np.concatenate([pairs & 0xFFFFFFFF, *(table.ravel() for _, table in standard.values())])
    return points, codes, np.bincount(owners), nodes[np.argsort(owners, kind="stable")]
