"""Pairs of .node and .ele files: polyhedra as HArDCore3D writes them, or tetrahedra as TetGen does.

The polyhedral layout has no names, so we keep them in comments that end the .ele file:

    # parladdr boundary 1 "wall" 0:2 5:0        the version of this line, the name in JSON, and cell:face pairs
    # parladdr region 1 "glass" 0 1 5           the same with cells
"""

import json
import re
from pathlib import Path

import numpy as np

from parladdr.arrays import Ints, offsets_of, rows_of
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.files import about
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT, UNKNOWN_FORM, Lines, counted_lines, table_text
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.regions import regions_of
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
        lines = _unwrapped(lines, 4, 1 + lines.values[1:4].sum())
        vertices = counted_lines(lines, "vertices", CUT_SHORT)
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


def _unwrapped(lines: Lines, header: int, width: float) -> Lines:
    """One line for each record, if the numbers are just those that the header promises and were broken otherwise."""
    size = len(lines.values)
    if size <= header or len(lines) - 1 == lines.values[0] or not (1 < width < size and width % 1 == 0):
        return lines
    if size != header + float(lines.values[0]) * width or (size - header) % width:
        return lines
    offsets = np.concatenate([[0], np.arange(header, size + 1, int(width))])
    return Lines(lines.values, offsets, lines.numbers[rows_of(lines.offsets)[offsets[:-1]]])


def _read_polyhedra(lines: Lines, listing: Listing) -> None:
    """A cell is a label and a count of faces, and a face a label, a size and its vertices, on any lines."""
    if not len(lines):
        raise InputError(f"lists no cells; {CUT_SHORT}")
    try:
        cells, faces = _records(lines, 2)
    except InputError as error:
        try:
            cells, faces = _records(lines, lines.sizes[0])  # a header of another length, on a line of its own
        except InputError:
            raise error from None
    values, heads = lines.values, np.concatenate([cells, faces])
    vertices = np.delete(values, np.concatenate([heads, heads + 1]))[cells.min(initial=len(values)) :]
    listing.add_polyhedra(values[cells], values[cells + 1], values[faces + 1], vertices)


def _records(lines: Lines, position: int) -> tuple[Ints, Ints]:
    """Where each cell and each face starts among the numbers."""
    values, end = lines.values.data, len(lines.values)
    cells: list[int] = []
    faces: list[int] = []

    def refuse(place: int, reason: str) -> None:
        lines.refuse(rows_of(lines.offsets)[[place]], reason)

    for found in range(values[0]):
        if position + 2 > end:
            refuse(0, f"{values[0]} cells are promised, but {found} follow; {CUT_SHORT}")
        cells.append(cell := position)
        position += 2
        for listed in range(values[cell + 1]):
            if position + 2 > end or position + 2 + values[position + 1] > end:
                refuse(cell, f"cell {values[cell]} lists {listed} of {values[cell + 1]} faces; {CUT_SHORT}")
            if values[position + 1] < 1:
                refuse(position, f"a face of cell {values[cell]} has no vertices; {UNKNOWN_FORM}")
            faces.append(position)
            position += 2 + values[position + 1]
    if position < end:
        refuse(position, f"more follows than the {values[0]} cells that were promised; {UNKNOWN_FORM}")
    return np.array(cells, dtype=np.int64), np.array(faces, dtype=np.int64)


def _read_names(text: str, listing: Listing) -> None:
    for match in re.finditer(r"#\s*parladdr\s+(boundary|region)\s+(\d{1,9})\s+(.*)", text):
        kind, version, rest = match.groups()
        if int(version) > NAMES_VERSION:
            raise InputError(f"its {kind} names have version {version}, which is too new; upgrade parladdr")
        try:
            name, end = json.JSONDecoder().raw_decode(rest)
            numbers = np.array(rest[end:].replace(":", " ").split(), dtype=np.int64)
            if kind == "region":
                listing.name_cells(str(name), numbers)
            else:
                listing.name_sides(str(name), *numbers.reshape(-1, 2).T)
        except (ValueError, OverflowError):
            line = text.count("\n", 0, match.start()) + 1
            members = "cells" if kind == "region" else "cell:face pairs"
            raise InputError(f"line {line}: expected a name and {members}; correct it") from None


def _read_tetrahedra(lines: Lines, listing: Listing) -> None:
    cells = counted_lines(lines := _unwrapped(lines, 3, 1 + lines.values[1:3].sum()), "cells", CUT_SHORT)
    if (nodes := lines.values[1]) not in (4, 10):
        raise InputError(f"line {lines.numbers[0]}: cells have {nodes:g} nodes, but TetGen's have 4 or 10")
    table = cells.whole_columns(0, int(nodes) + 1, f"a label and {nodes:g} vertices")
    listing.add_elements(shapes.TETRAHEDRON, table[:, 0], table[:, 1:])
    # The region's attribute is the last, and may be any real number.
    if lines.sizes[0] > 2 and lines.values[2] > 0 and (cells.sizes > nodes + 1).all():
        listing.name_marked_cells(cells.values[cells.offsets[1:] - 1], table[:, 0], "{:.15g}".format)


def _read_markers(lines: Lines, second_order: bool, listing: Listing) -> None:
    faces = counted_lines(lines, "faces", CUT_SHORT)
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
    for name, members in regions_of(mesh).items():
        cells += f"# parladdr region {NAMES_VERSION} {json.dumps(name)} {' '.join(map(str, members.tolist()))}\n"
    return {
        companion(path, ".node"): f"{len(mesh.points)} 3 0 0\n{vertices}",
        companion(path, ".ele"): f"{mesh.cell_count} 0\n{cells}",
    }
