"""Names of faces and volumes from cell data, in formats that have no groups of their own."""

import re
from collections.abc import Mapping

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.mesh.formats.listing import Listing

NAME_PREFIX = "boundary:"  # an array called boundary:wall is not 0 on the faces of "wall"
REGION_PREFIX = "region:"
_KNOWN_MARKERS = ("gmsh:physical", "CellEntityIds", "medit:ref", "attribute")
_OF_REGIONS = re.compile(r"region|material|mat_?id|zone|block|domain|grain", re.IGNORECASE)
_MOST_REGIONS = 256  # an array of unknown meaning with more values than this numbers the cells


def name_marked(listing: Listing, data: Mapping[str, Floats], corners: Ints) -> None:
    """Use our own arrays, or else the markers of a known program, or else the first array of integers."""
    if ours := [name for name in data if name.startswith(NAME_PREFIX)]:
        for name in ours:
            listing.name_faces(name.removeprefix(NAME_PREFIX), corners[data[name] != 0])
    elif markers := [name for name in _KNOWN_MARKERS if name in data] + _integers(data):
        listing.name_marked_faces(data[markers[0]].astype(np.int64), corners)


def name_regions(listing: Listing, data: Mapping[str, Floats], labels: Ints) -> None:
    """The same for volume cells, where an array that is called after regions or materials comes before others."""
    if ours := [name for name in data if name.startswith(REGION_PREFIX)]:
        for name in ours:
            listing.name_cells(name.removeprefix(REGION_PREFIX), labels[data[name] != 0])
        return
    markers = [name for name in _KNOWN_MARKERS if name in data]
    markers += [name for name in data if _OF_REGIONS.search(name) and (data[name] % 1 == 0).all()]
    markers += [name for name in _integers(data) if len(np.unique(data[name])) <= _MOST_REGIONS]
    if markers := [name for name in markers if not name.startswith(NAME_PREFIX)]:
        listing.name_marked_cells(data[markers[0]].astype(np.int64), labels)


def _integers(data: Mapping[str, Floats]) -> list[str]:
    others = ("vtk", "global", REGION_PREFIX)
    return [name for name in data if data[name].dtype.kind in "iu" and not name.lower().startswith(others)]
