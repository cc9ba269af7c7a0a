"""Medit's text format. An element's reference names its surface or its volume."""

import re
from pathlib import Path

import numpy as np

from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT, UNKNOWN_FORM, Stream
from parladdr.text import read_text

_ELEMENTS = {
    "edges": (shapes.LINE, 2),
    "triangles": (shapes.TRIANGLE, 3),
    "trianglesp2": (shapes.TRIANGLE, 6),
    "quadrilaterals": (shapes.QUADRANGLE, 4),
    "quadrilateralsq2": (shapes.QUADRANGLE, 9),
    "tetrahedra": (shapes.TETRAHEDRON, 4),
    "tetrahedrap2": (shapes.TETRAHEDRON, 10),
    "pyramids": (shapes.PYRAMID, 5),
    "pyramidsp2": (shapes.PYRAMID, 14),
    "prisms": (shapes.PRISM, 6),
    "pentahedra": (shapes.PRISM, 6),
    "prismsp2": (shapes.PRISM, 18),
    "hexahedra": (shapes.HEXAHEDRON, 8),
    "hexaedra": (shapes.HEXAHEDRON, 8),
    "hexahedraq2": (shapes.HEXAHEDRON, 27),
}


def read(path: Path) -> Listing:
    text = re.sub(r"#.*", "", read_text(path))
    if "meshversionformatted" not in text.lower():
        raise InputError("has no MeshVersionFormatted, so it is not a Medit file; export it as Medit, Gmsh or VTU")
    listing, dimension, cells = Listing(), 3, 0
    preamble, *pieces = re.split(r"(?<!\S)(?!(?i:nan|inf)\b)([A-Za-z]\w\w+)", text)
    line = 1 + preamble.count("\n")
    for keyword, body in zip(map(str.lower, pieces[::2]), pieces[1::2], strict=True):
        if keyword == "end":
            return listing
        if keyword in ("dimension", "vertices", *_ELEMENTS):
            stream = Stream.parse(body, line, CUT_SHORT if body is pieces[-1] else UNKNOWN_FORM)
            count = int(stream.ints(1)[0])
            if keyword == "dimension":
                dimension = 2 if count == 2 else 3
            elif keyword == "vertices":
                table = stream.floats(count * (dimension + 1)).reshape(count, dimension + 1)
                listing.add_vertices(1 + np.arange(count), table[:, :-1])
            else:
                shape, size = _ELEMENTS[keyword]
                table = stream.ints(count * (size + 1)).reshape(count, size + 1)
                listing.add_elements(shape, labels := cells + 1 + np.arange(count), table[:, :-1])
                if shape.dimension == 3:
                    listing.name_marked_cells(table[:, -1], labels)
                    cells += count
                elif shape.dimension == 2:
                    listing.name_marked_faces(table[:, -1], table[:, : shape.corners])
            stream.finish()
        line += body.count("\n")
    if listing.has_loose_vertices():
        raise InputError(f"stops at line {line} with no End, and with vertices that no cell uses; {CUT_SHORT}")
    return listing
