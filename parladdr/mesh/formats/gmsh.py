"""Gmsh files: versions 2.2 and 4.1 are read, as text or binary, and 2.2 text is written.

meshio is not used, as it fails on comments in binary files and on entities outside every physical group.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from parladdr.arrays import Ints
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.gmsh_sections import Sections
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT, counted_lines, table_text
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.names import named_sides

# For each shape, its element types up to order 5 and their numbers of nodes, the linear type first.
_TYPES = {
    shapes.POINT: {15: 1},
    shapes.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shapes.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shapes.QUADRANGLE: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    shapes.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    shapes.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    shapes.PRISM: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    shapes.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}
Block = tuple[shapes.Shape, Ints, Ints, Ints]  # the shape, and each element's label, physical group and nodes


def read(path: Path) -> Listing:
    sections, listing = Sections(path), Listing()
    entries = (
        re.findall(r'^\s*2\s+(\d+)\s+"(.*)"', sections.text("PhysicalNames"), re.M)
        if "PhysicalNames" in sections
        else []
    )
    names = {int(group): name for group, name in entries if name}

    def name_of(group: int) -> str:
        return names.get(abs(group), str(abs(group)))

    if sections.version == "4.1":
        _read_4(sections, listing, name_of)
    elif sections.version.partition(".")[0] == "2":
        for shape, labels, groups, nodes in (_read_2_binary if sections.is_binary else _read_2_text)(sections, listing):
            listing.add_elements(shape, labels, nodes)
            if shape.dimension == 2:
                listing.name_marked_faces(groups, nodes[:, : shape.corners], name_of)
    else:
        raise InputError(f"is in version {sections.version} of Gmsh's format; save it with -format msh41 or msh22")
    return listing


def _element_type(code: int) -> tuple[shapes.Shape, int]:
    for shape, sizes in _TYPES.items():
        if code in sizes:
            return shape, sizes[code]
    raise InputError(f"has elements of the unknown type {code}; save the mesh with -order 1")


def _read_2_text(sections: Sections, listing: Listing) -> Iterator[Block]:
    vertices = counted_lines(sections.lines("Nodes"), "nodes")
    listing.add_vertices(vertices.labels(), vertices.columns(1, 4, "a label and three coordinates"))
    elements = counted_lines(sections.lines("Elements").whole(), "elements")
    labels, codes, tag_counts, groups = elements.columns(0, 4, "an element").T
    for code in np.unique(codes).tolist():
        shape, size = _element_type(code)
        rows = np.flatnonzero(codes == code)
        is_wrong = (elements.sizes[rows] != 3 + tag_counts[rows] + size) | (tag_counts[rows] < 0)
        elements.refuse(rows[is_wrong], f"an element of type {code} has {size} nodes after its tags; {CUT_SHORT}")
        nodes = elements.values[elements.offsets[rows + 1, None] + np.arange(-size, 0)]
        yield shape, labels[rows], groups[rows] * (tag_counts[rows] > 0), nodes


def _read_2_binary(sections: Sections, listing: Listing) -> Iterator[Block]:
    count, stream = sections.counted_bytes("Nodes")
    vertices = stream.take([("label", "i4"), ("point", "3f8")], count)
    listing.add_vertices(vertices["label"], vertices["point"])
    left, stream = sections.counted_bytes("Elements")
    words = stream.remaining_ints()
    while left:
        code, count, tag_count = words[:3].tolist() if len(words) >= 3 else (15, 0, 0)
        shape, size = _element_type(code)
        stride = 3 + count * (1 + tag_count + size)
        if not (0 < count <= left and tag_count >= 0 and stride <= len(words)):
            raise InputError(f"$Elements lacks {left} of the elements that it promises; {CUT_SHORT}")
        # Gmsh repeats the header before every element, so take a whole run of equal headers at once.
        records = words[: min(len(words) // stride, left // count, 4096) * stride].reshape(-1, stride)
        records = records[np.logical_and.accumulate((records[:, :3] == words[:3]).all(axis=1))]
        table = records[:, 3:].reshape(-1, 1 + tag_count + size)
        yield shape, table[:, 0], table[:, 1] * (tag_count > 0), table[:, -size:]
        words, left = words[records.size :], left - len(table)


def _read_4(sections: Sections, listing: Listing, name_of: Callable[[int], str]) -> None:
    groups = {
        surface: found
        for name in ("Entities", "PartitionedEntities")
        for surface, found in _surface_groups(sections, name)
    }
    stream = sections.stream("Nodes")
    for _ in range(stream.sizes(4)[0]):
        (dimension, _, is_parametric), count = stream.ints(3).tolist(), int(stream.sizes(1)[0])
        width = 3 + abs(dimension) * bool(is_parametric)
        listing.add_vertices(stream.sizes(count), stream.floats(count * width).reshape(count, width)[:, :3])
    stream.finish()
    stream = sections.stream("Elements")
    for _ in range(stream.sizes(4)[0]):
        (_, entity, code), count = stream.ints(3).tolist(), int(stream.sizes(1)[0])
        shape, size = _element_type(code)
        table = stream.sizes(count * (1 + size)).reshape(count, 1 + size)
        listing.add_elements(shape, table[:, 0], table[:, 1:])
        for group in groups.get(entity, []) if shape.dimension == 2 else []:
            listing.name_faces(name_of(group), table[:, 1 : 1 + shape.corners])
    stream.finish()


def _surface_groups(sections: Sections, name: str) -> Iterator[tuple[int, list[int]]]:
    """Each surface of a section of entities, with its physical groups."""
    if name not in sections:
        return
    stream, is_partitioned = sections.stream(name), name == "PartitionedEntities"

    def counted_ints() -> list[int]:
        return list(stream.ints(int(stream.sizes(1)[0])).tolist())

    if is_partitioned:
        stream.ints(2 * int(stream.sizes(2)[1]))
    for dimension, count in enumerate(stream.sizes(4)[:3]):
        for _ in range(count):
            entity, parent_dimension = int(stream.ints(1)[0]), dimension
            if is_partitioned:
                parent_dimension = stream.ints(2)[0]
                counted_ints()
            stream.floats(6 if dimension else 3)
            groups = counted_ints()
            if dimension:
                counted_ints()
            if dimension == parent_dimension == 2:
                yield entity, groups


def texts(path: Path, mesh: Polyhedra) -> dict[Path, str]:
    """Each boundary name becomes a physical surface, and all the cells one physical volume."""
    cells = shapes.standard_cells(mesh)
    if others := mesh.cell_count - sum(len(corners) for _, corners in cells.values()):
        raise InputError(f"{path}: Gmsh's format cannot hold {others} of these cells; write .vtu, .h5 or .node instead")
    names = named_sides(mesh)
    if unfit := [name for name in names if not name.isprintable() or '"' in name]:
        raise InputError(f"{path}: Gmsh's format cannot hold the name {unfit[0]!r}; write .vtu, .h5 or .node instead")
    blocks = [
        (shapes.Shape(2, size), group, mesh.side_vertices[starts[:, None] + np.arange(size)])
        for group, sides in enumerate(names.values(), 1)
        for size in (3, 4)
        if len(starts := mesh.side_offsets[sides[np.diff(mesh.side_offsets)[sides] == size]])
    ]
    volume = len(names) + 1
    blocks += [(shapes.Shape(3, size), volume, corners) for size, (_, corners) in cells.items()]
    elements, count = [], 0
    for shape, group, corners in blocks:
        row_format = f"%d {next(iter(_TYPES[shape]))} 2 {group} {group}" + " %d" * shape.corners
        elements.append(table_text(row_format, count + 1 + np.arange(len(corners)), corners + 1))
        count += len(corners)
    surfaces = "".join(f'2 {group} "{name}"\n' for group, name in enumerate(names, 1))
    sections = {
        "MeshFormat": "2.2 0 8\n",
        "PhysicalNames": f'{volume}\n{surfaces}3 {volume} "domain"\n',
        "Nodes": f"{len(mesh.points)}\n" + table_text("%d %r %r %r", 1 + np.arange(len(mesh.points)), mesh.points),
        "Elements": f"{count}\n" + "".join(elements),
    }
    return {path: "".join(f"${name}\n{body}$End{name}\n" for name, body in sections.items())}
