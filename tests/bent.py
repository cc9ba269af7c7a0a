"""Files of second-order cells: a mesh of the unit cube, bent by a given map. Node orders are VTK's own."""

from itertools import product

import numpy as np
from handmade import CUBE

# For each of meshio's types: the corners of each cell in a brick, and the corners that each further node is amid.
_RING, _TOP, _POSTS = ["01", "12", "23", "30"], ["45", "56", "67", "74"], ["04", "15", "26", "37"]
_WEDGE_EDGES = ["01", "12", "20", "34", "45", "53", "03", "14", "25"]
KINDS = {
    "tetra10": (["0126", "0236", "0376", "0746", "0456", "0516"], ["01", "12", "02", "03", "13", "23"]),
    "hexahedron20": (["01234567"], _RING + _TOP + _POSTS),
    "hexahedron27": (
        ["01234567"],
        [*_RING, *_TOP, *_POSTS, "0374", "1265", "0154", "3267", "0123", "4567", "01234567"],
    ),
    "wedge15": (["012456", "023467"], _WEDGE_EDGES),
    "wedge18": (["012456", "023467"], [*_WEDGE_EDGES, "0143", "1254", "2035"]),
    "pyramid13": (["01236", "04516", "03746"], [*_RING, "04", "14", "24", "34"]),
}
_GMSH_TYPES = {"tetra10": 11, "hexahedron20": 17, "hexahedron27": 12, "wedge15": 18, "wedge18": 13, "pyramid13": 19}


def swell(points):
    """A quadratic map, which every kind holds exactly. The unit cube's volume becomes 1.15."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.stack([x + 0.1 * y * (1 - y), y, z + 0.3 * x * z], axis=-1)


def cells_of(kind, shape=(2, 2, 2)):
    """The points of the unbent cube, and each cell's nodes."""
    pieces, further = KINDS[kind]
    corners = np.array(
        [(CUBE[[*map(int, piece)]] + at) / shape for at in product(*map(range, shape)) for piece in pieces]
    )
    amid = np.stack([corners[:, [*map(int, among)]].mean(axis=1) for among in further], axis=1)
    points, nodes = np.unique(np.hstack([corners, amid]).reshape(-1, 3).round(14), axis=0, return_inverse=True)
    return points, nodes.reshape(len(corners), -1)


def write_abaqus(path, points, nodes, extra=""):
    rows = ["*NODE", *(f"{label}, {x!r}, {y!r}, {z!r}" for label, (x, y, z) in enumerate(points.tolist(), 1))]
    rows += [f"*ELEMENT, TYPE=C3D{nodes.shape[1]}"]
    rows += [", ".join(map(str, [label, *row])) for label, row in enumerate((nodes + 1).tolist(), 1)]
    path.write_text("\n".join([*rows, extra]))
    return path


def write_gmsh(path, kind, points, nodes, faces=()):
    """`faces` are the corners of the surface "7". The further nodes keep VTK's order, as the reader needs none."""
    elements = [(len(face) - 1, 7, face) for face in faces] + [(_GMSH_TYPES[kind], 1, row) for row in nodes]
    rows = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    rows += [f"{label} {x!r} {y!r} {z!r}" for label, (x, y, z) in enumerate(points.tolist(), 1)]
    rows += ["$EndNodes", "$Elements", len(elements)]
    for label, (code, group, row) in enumerate(elements, 1):
        rows.append(" ".join(map(str, [label, code, 2, group, 1, *(np.array(row) + 1)])))
    path.write_text("\n".join(map(str, [*rows, "$EndElements", ""])))
    return path
