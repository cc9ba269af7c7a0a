"""Boundary names from the cell data of surface elements, in formats that have no groups of their own."""

from collections.abc import Mapping

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.mesh.formats.listing import Listing

NAME_PREFIX = "boundary:"  # an array called boundary:wall is not 0 on the faces of "wall"
_KNOWN_MARKERS = ("gmsh:physical", "CellEntityIds", "medit:ref", "attribute")


def name_marked(listing: Listing, data: Mapping[str, Floats], corners: Ints) -> None:
    """Use our own arrays, or else the markers of a known program, or else the first array of integers."""
    if ours := [name for name in data if name.startswith(NAME_PREFIX)]:
        for name in ours:
            listing.name_faces(name.removeprefix(NAME_PREFIX), corners[data[name] != 0])
        return
    integers = [
        name for name in data if data[name].dtype.kind in "iu" and not name.lower().startswith(("vtk", "global"))
    ]
    if markers := [name for name in _KNOWN_MARKERS if name in data] + integers:
        listing.name_marked_faces(data[markers[0]].astype(np.int64), corners)
