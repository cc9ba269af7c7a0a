"""Gmsh files: versions 2.2 and 4.1 are read, as text or binary, and 2.2 text is written.

meshio is not used, as it fails on comments in binary files and on entities outside every physical group.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from parladdr.arrays import Ints, unique_rows
from parladdr.errors import InputError
from parladdr.mesh.curvature import EDGES, Middles, tetrahedra
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.gmsh_parts import Share, with_siblings
from parladdr.mesh.formats.gmsh_sections import BinaryStream, Sections
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import UNKNOWN_FORM, Stream, counted_lines, table_text
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.regions import grouped, regions_of
from parladdr.mesh.repair.names import named_faces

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
Block = tuple[shapes.Shape, Ints, Ints, Ints]  # the shape, and each element's label, tags and nodes
Names = Callable[[int, int], list[str]]  # of the elements of a dimension in a physical group
_OF_PARTS = re.compile(r"_part\{([\d,]+)\}_physical\{(\d+)\}_dim\{(\d)\}")  # Gmsh's name for a group's share


def read(path: Path) -> Listing:
    share = _add(path, listing := Listing())
    return with_siblings(path, listing, share, lambda part, whole: _add(part, whole, is_part=True))


def read_former(path: Path) -> Listing:
    """This file alone, with the names as they stand in it."""
    _add(path, listing := Listing(), is_former=True)
    return listing


def _add(path: Path, listing: Listing, is_part: bool = False, is_former: bool = False) -> Share:
    sections = Sections(path)
    text = sections.text("PhysicalNames") if "PhysicalNames" in sections else ""
    rows = re.findall(r'^\s*([23])\s+(\d+)\s+"(.*)"', text, re.M)
    names = {(int(dimension), int(group)): name for dimension, group, name in rows if name}
    of_parts = _OF_PARTS.findall(text)
    volumes = {group for _, group, dimension in of_parts if dimension == "3"}

    def names_of(dimension: int, group: int) -> list[str]:
        name = names.get((dimension, abs(group)), str(abs(group)))
        if is_former or not (match := _OF_PARTS.fullmatch(name)):
            return [name]
        # A surface between parts takes the group of the volume that it cuts.
        is_cut = "," in match[1]
        is_named = match[2] != "0" and not (is_cut and match[2] in volumes)
        is_own = dimension == 2 and not is_part and not is_cut
        return [name] * is_own + [names.get((dimension, int(match[2])), match[2])] * is_named

    if sections.version == "4.1":
        share = _read_4(sections, listing, names_of, is_part)
    elif sections.version.partition(".")[0] == "2":
        share = _read_2(sections, listing, names_of)
        share.count = max([share.count, *(int(k) for parts, *_ in of_parts for k in parts.split(",") if k)])
    else:
        raise InputError(f"is in version {sections.version} of Gmsh's format; save it with -format msh41 or msh22")
    if "Periodic" in sections:
        try:
            _read_links(sections, listing)
        except InputError:
            listing.notes.append("warning: did not understand $Periodic; if the mesh is periodic, set mesh.periodic")
    return share


def _element_type(code: int) -> tuple[shapes.Shape, int]:
    for shape, sizes in _TYPES.items():
        if code in sizes:
            return shape, sizes[code]
    raise InputError(f"has elements of the unknown type {code}; save the mesh with -order 1")


def _read_2(sections: Sections, listing: Listing, names_of: Names) -> Share:
    """An element's tags are its group, its entity, a count of parts, its own part, and minus each part next to it."""
    share, section = (
        Share(),
        "ParametricNodes" if "ParametricNodes" in sections and "Nodes" not in sections else "Nodes",
    )
    for shape, labels, tags, nodes in (_read_2_binary if sections.is_binary else _read_2_text)(
        sections, section, listing
    ):
        listing.add_elements(shape, labels, nodes)
        if shape.dimension == 3 and tags.shape[1] > 3:
            share.parts |= set(np.unique(tags[:, 3]).tolist()) - {0}
            share.count = max(share.count, int(np.abs(tags[:, 3:]).max()))
        for group, rows in grouped(tags[:, :1].ravel()):
            _name(listing, shape, names_of(shape.dimension, group) if group else [], labels[rows], nodes[rows])
    return share


def _name(listing: Listing, shape: shapes.Shape, names: list[str], labels: Ints, nodes: Ints) -> None:
    for name in names:
        if shape.dimension == 2:
            listing.name_faces(name, nodes[:, : shape.corners])
        elif shape.dimension == 3:
            listing.name_cells(name, labels)


def _read_2_text(sections: Sections, section: str, listing: Listing) -> Iterator[Block]:
    vertices = counted_lines(sections.lines(section), "nodes", UNKNOWN_FORM)
    listing.add_vertices(vertices.labels(), vertices.columns(1, 4, "a label and three coordinates"))
    elements = counted_lines(sections.lines("Elements").whole(), "elements", UNKNOWN_FORM)
    heads = elements.columns(0, 4, "an element")[:, 1:3]
    firsts, kinds = unique_rows(heads)
    for kind, (code, tag_count) in enumerate(heads[firsts].tolist()):
        shape, size = _element_type(code)
        rows = np.flatnonzero(kinds == kind)
        is_wrong = (elements.sizes[rows] != 3 + tag_count + size) | (tag_count < 0)
        elements.refuse(rows[is_wrong], f"an element of type {code} has {size} nodes after its tags; {UNKNOWN_FORM}")
        table = elements.pick(rows).values.reshape(len(rows), -1)
        yield shape, table[:, 0], table[:, 3:-size], table[:, -size:]


def _read_2_binary(sections: Sections, section: str, listing: Listing) -> Iterator[Block]:
    count, stream = sections.counted_bytes(section)
    record = [("label", "i4"), ("point", "3f8")]
    if section == "Nodes":
        vertices = stream.take(record, count)
    else:
        found = [stream.take(record, 0)]
        for _ in range(count):
            found.append(stream.take(record, 1))
            stream.floats(int(stream.ints(2)[0]) % 3)  # its coordinates along its curve or surface
        vertices = np.concatenate(found)
    listing.add_vertices(vertices["label"], vertices["point"])
    left, stream = sections.counted_bytes("Elements")
    words = stream.remaining_ints()
    while left:
        code, count, tag_count = words[:3].tolist() if len(words) >= 3 else (15, 0, 0)
        shape, size = _element_type(code)
        stride = 3 + count * (1 + tag_count + size)
        if not (0 < count <= left and tag_count >= 0 and stride <= len(words)):
            raise InputError(f"$Elements lacks {left} of the elements that it promises; {UNKNOWN_FORM}")
        # Gmsh repeats the header before every element, so take a whole run of equal headers at once.
        records = words[: min(len(words) // stride, left // count, 4096) * stride].reshape(-1, stride)
        records = records[np.logical_and.accumulate((records[:, :3] == words[:3]).all(axis=1))]
        table = records[:, 3:].reshape(-1, 1 + tag_count + size)
        yield shape, table[:, 0], table[:, 1:-size], table[:, -size:]
        words, left = words[records.size :], left - len(table)


def _read_4(sections: Sections, listing: Listing, names_of: Names, is_part: bool) -> Share:
    share, ghosts = Share(is_counted=True), []
    entities = dict(_entities(sections.stream("Entities"), False)) if "Entities" in sections else {}
    if "PartitionedEntities" in sections:
        stream = sections.stream("PartitionedEntities")
        share.count, ghost_count = stream.sizes(2).tolist()
        ghosts = stream.ints(2 * ghost_count)[::2].tolist()
        entities |= _entities(stream, True)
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
        if shape.dimension == 3 and entity in ghosts and is_part:
            continue
        listing.add_elements(shape, table[:, 0], table[:, 1:])
        groups, parts = entities.get((shape.dimension, entity), ([], []))
        if shape.dimension == 3 and count:
            share.parts |= set(parts)
        for group in groups:
            _name(listing, shape, names_of(shape.dimension, group), table[:, 0], table[:, 1:])
    stream.finish()
    return share


def _entities(
    stream: Stream | BinaryStream, is_partitioned: bool
) -> Iterator[tuple[tuple[int, int], tuple[list[int], list[int]]]]:
    """The dimension and number of each entity, with its groups and its parts. Cuts between parts are left out."""

    def counted_ints() -> list[int]:
        return list(stream.ints(int(stream.sizes(1)[0])).tolist())

    for dimension, count in enumerate(stream.sizes(4)):
        for _ in range(count):
            entity = int(stream.ints(1)[0])
            parent_dimension, parts = (stream.ints(2)[0], counted_ints()) if is_partitioned else (dimension, [])
            stream.floats(6 if dimension else 3)
            groups = counted_ints()
            if dimension:
                counted_ints()
            if dimension == parent_dimension:
                yield (dimension, entity), (groups, parts)


def _read_links(sections: Sections, listing: Listing) -> None:
    """Each pairs two entities, perhaps by an affine map, and their nodes. Version 2 has them as text in any file."""
    if is_old := sections.version != "4.1":
        # A negative count stands for the word, as no count of nodes is negative.
        stream: Stream | BinaryStream = Stream.parse(sections.text("Periodic").replace("Affine", "-16"), 1, "")
    else:
        stream = sections.stream("Periodic")
    for _ in range(stream.sizes(1)[0]):
        dimension, count = stream.ints(3)[0], int(stream.sizes(1)[0])
        affine = np.zeros(0)
        if count < 0 or not is_old:
            affine, count = stream.floats(abs(count)), int(stream.sizes(1)[0])
        pairs = stream.sizes(2 * count).reshape(count, 2)
        if dimension == 2 and len(affine) == 16:
            matrix = affine.reshape(4, 4)[:3]
            listing.periodic_steps.append(matrix[:, 3] if np.allclose(matrix[:, :3], np.eye(3)) else None)
        elif dimension == 2:
            listing.add_periodic_link(*listing.points_of(pairs.T))


def texts(path: Path, mesh: Polyhedra) -> dict[Path, str]:
    """Each boundary name becomes a physical surface. Each region, or else the whole, becomes a physical volume."""
    cells = shapes.standard_cells(mesh)
    if others := mesh.cell_count - sum(len(corners) for _, corners in cells.values()):
        raise InputError(f"{path}: Gmsh's format cannot hold {others} of these cells; write .vtu, .h5 or .node instead")
    names, regions = named_faces(mesh), regions_of(mesh) or {"domain": np.arange(mesh.cell_count)}
    if unfit := [name for name in (*names, *regions) if not name.isprintable() or '"' in name]:
        raise InputError(f"{path}: Gmsh's format cannot hold the name {unfit[0]!r}; write .vtu, .h5 or .node instead")
    blocks = [
        (shapes.Shape(2, size), np.full(len(starts), group), mesh.side_vertices[starts[:, None] + np.arange(size)])
        for group, sides in enumerate(names.values(), 1)
        for size in (3, 4)
        if len(starts := mesh.side_offsets[sides[np.diff(mesh.side_offsets)[sides] == size]])
    ]
    # As Gmsh does, list a cell once for each of its groups, and in group 0 if it has none.
    members = np.concatenate([*regions.values()])
    volumes = len(names) + 1 + np.repeat(np.arange(len(regions)), [len(each) for each in regions.values()])
    nameless = np.setdiff1d(np.arange(mesh.cell_count), members)
    members, volumes = np.concatenate([members, nameless]), np.concatenate([volumes, 0 * nameless])
    for size, (alike, corners) in cells.items():
        rows = np.flatnonzero(np.isin(members, alike))
        rows = rows[np.argsort(members[rows], kind="stable")]
        blocks.append((shapes.Shape(3, size), volumes[rows], corners[np.searchsorted(alike, members[rows])]))
    points, elements, count = mesh.points, [], 0
    if mesh.bends is not None:
        points = (middles := Middles(mesh, tetrahedra(mesh))).points
        edges = {shapes.TRIANGLE: EDGES[:3], shapes.TETRAHEDRON: EDGES[[0, 1, 2, 3, 5, 4]]}
        if len(cells) > 1:  # Gmsh takes no mix of orders, and only a .h5 file brings straight cells that are not cut
            raise InputError(f"{path}: Gmsh's format cannot hold straight cells among curved ones; write .vtu instead")
        blocks = [(shape, groups, middles.nodes(nodes, edges[shape])) for shape, groups, nodes in blocks]
    titles = [(2, name) for name in names] + [(3, name) for name in regions]
    for shape, groups, nodes in blocks:
        code = next(code for code, size in _TYPES[shape].items() if size == nodes.shape[1])
        labels, entities = count + 1 + np.arange(len(nodes)), np.where(groups, groups, len(titles) + 1)
        elements.append(table_text(f"%d {code} 2 %d %d" + " %d" * nodes.shape[1], labels, groups, entities, nodes + 1))
        count += len(nodes)
    physical = "".join(f'{dimension} {group} "{name}"\n' for group, (dimension, name) in enumerate(titles, 1))
    sections = {
        "MeshFormat": "2.2 0 8\n",
        "PhysicalNames": f"{len(titles)}\n{physical}",
        "Nodes": f"{len(points)}\n" + table_text("%d %r %r %r", 1 + np.arange(len(points)), points),
        "Elements": f"{count}\n" + "".join(elements),
    }
    return {path: "".join(f"${name}\n{body}$End{name}\n" for name, body in sections.items())}
