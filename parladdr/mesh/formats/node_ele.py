"""Pairs of .node and .ele files: polyhedra as HArDCore3D writes them, or tetrahedra as TetGen does.

The polyhedral layout has no boundary names, so we keep them in comments that end the .ele file:

    # parladdr boundary 1 "wall" 0:2 5:0        the version of this line, the name in JSON, and cell:face pairs
"""

import json
import re
from pathlib import Path

import numpy as np

from parladdr.arrays import offsets_of, rows_of
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.files import about
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT, Lines, check_count, counted_lines, table_text
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.names import own_names
from parladdr.text import read_text

NAMES_VERSION = 1


def companion(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def read(path: Path) -> Listing:
    listing = Listing()
    node, ele, face = (companion(path, suffix) for suffix in (".node", ".ele", ".face"))
    with about(node):
        lines = Lines.parse(read_text(node))
        vertices = counted_lines(lines, "vertices")
        if lines.sizes[0] > 1 and lines.values[1] != 3:
            raise InputError(f"line {lines.numbers[0]}: the mesh has {lines.values[1]:g} dimensions; parladdr needs 3")
        listing.add_vertices(vertices.labels(), vertices.columns(1, 4, "a label and three coordinates"))
    with about(ele):
        text = read_text(ele)
        lines = Lines.parse(text)
        nodes = lines.values[1] if len(lines) and lines.sizes[0] > 1 else 0
        if nodes == 0:
            _read_polyhedra(lines.whole(), listing)
            _read_names(text, listing)
        else:
            _read_tetrahedra(lines, listing)
    if nodes and face.exists():
        with about(face):
            _read_markers(Lines.parse(read_text(face)).whole(), nodes == 10, listing)
    return listing


def _read_polyhedra(lines: Lines, listing: Listing) -> None:
    """A line of two numbers starts a cell. Each of its faces is a line: label, size, vertices."""
    body = lines[1:]
    is_cell = body.sizes == 2
    check_count(lines, int(is_cell.sum()), "cells")
    labels, counts = body.columns(0, 2, "a cell or a face").T
    cells = np.flatnonzero(is_cell)
    body.refuse(np.flatnonzero(~is_cell[:1]), "expected a cell's label and its number of faces")
    body.refuse(np.flatnonzero(~is_cell & (counts != body.sizes - 2)), f"a face has the wrong length; {CUT_SHORT}")
    listed = np.diff(cells, append=len(body)) - 1
    if len(wrong := np.flatnonzero(listed != counts[cells])):
        cell = cells[wrong[0]]
        body.refuse(cells[wrong], f"cell {labels[cell]} lists {listed[wrong[0]]} of {counts[cell]} faces; {CUT_SHORT}")
    vertices = np.delete(body.values, np.concatenate([body.offsets[:-1], body.offsets[:-1] + 1]))
    listing.add_polyhedra(labels[cells], listed, counts[~is_cell], vertices)


def _read_names(text: str, listing: Listing) -> None:
    for match in re.finditer(r"#\s*parladdr\s+boundary\s+(\d{1,9})\s+(.*)", text):
        if int(match[1]) > NAMES_VERSION:
            raise InputError(f"its boundary names have version {match[1]}, which is too new; upgrade parladdr")
        try:
            name, end = json.JSONDecoder().raw_decode(match[2])
            cells, sides = np.array(match[2][end:].replace(":", " ").split(), dtype=np.int64).reshape(-1, 2).T
        except (ValueError, OverflowError):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"line {line}: expected a name and cell:face pairs; {CUT_SHORT}") from None
        listing.name_sides(str(name), cells, sides)


def _read_tetrahedra(lines: Lines, listing: Listing) -> None:
    cells = counted_lines(lines, "cells")
    if (nodes := lines.values[1]) not in (4, 10):
        raise InputError(f"line {lines.numbers[0]}: cells have {nodes:g} nodes, but TetGen's have 4 or 10")
    table = cells.whole_columns(0, int(nodes) + 1, f"a label and {nodes:g} vertices")
    listing.add_elements(shapes.TETRAHEDRON, table[:, 0], table[:, 1:])


def _read_markers(lines: Lines, second_order: bool, listing: Listing) -> None:
    faces = counted_lines(lines, "faces")
    if len(faces) and lines.sizes[0] > 1 and lines.values[1]:
        table = faces.columns(1, 8 if second_order and faces.sizes[0] >= 8 else 5, "a face and its marker")
        listing.name_marked_faces(table[:, -1], table[:, :3])


def texts(path: Path, mesh: Polyhedra) -> dict[Path, str]:
    """The two files, in the polyhedral layout."""
    vertices = table_text("%d %r %r %r", np.arange(len(mesh.points)), mesh.points)
    owners, counts, sizes = rows_of(mesh.cell_offsets), np.diff(mesh.cell_offsets), np.diff(mesh.side_offsets)
    places = np.arange(len(owners)) - mesh.cell_offsets[owners]

    # Every line starts with two numbers: those of a cell, or those of a side, which its vertices follow.
    starts = mesh.cell_offsets[:-1]
    heads = np.insert(np.column_stack([places, sizes]), starts, np.column_stack([np.arange(len(counts)), counts]), 0)
    tails = offsets_of(np.insert(sizes, starts, 0))
    numbers = np.insert(mesh.side_vertices, np.repeat(tails[:-1], 2), heads.ravel())
    formats = np.full(len(numbers), b"%d ")
    formats[tails[1:] + 2 * np.arange(1, len(tails)) - 1] = b"%d\n"
    cells = formats.tobytes().decode() % tuple(numbers.tolist())
    for name, sides in own_names(mesh).items():
        pairs = table_text("%d:%d", owners[sides], places[sides]).split()
        cells += f"# parladdr boundary {NAMES_VERSION} {json.dumps(name)} {' '.join(pairs)}\n"
    return {
        companion(path, ".node"): f"{len(mesh.points)} 3 0 0\n{vertices}",
        companion(path, ".ele"): f"{mesh.cell_count} 0\n{cells}",
    }
