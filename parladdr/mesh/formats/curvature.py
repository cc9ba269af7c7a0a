"""The volume between curved cells and the straight ones that their corners span.

Every format orders a cell's further nodes in its own way, so their places are found from their positions.
"""

from itertools import product

import numpy as np

from parladdr.arrays import Floats, chunks
from parladdr.mesh.formats.shapes import SIDES

_HIGHEST_ORDER = 8
_SAMPLE, _CELLS_AT_ONCE = 200, 4096
_STEP = 1e-30  # of a derivative by a complex step
Place = tuple[float, ...]  # the weight of each corner of the cell


def added_volume(corners: int, nodes: Floats) -> float:
    """What curving adds to cells of one shape, from (cells, nodes, 3) positions. Nothing, for an unknown layout."""
    from scipy.optimize import linear_sum_assignment

    count, orders = nodes.shape[1], range(2, _HIGHEST_ORDER + 1)
    # Nodes on the edges alone, if that is all of them; else the highest order whose faces they fill.
    layouts = [(order, False) for order in orders if len(_places(corners, order, False)) == count]
    layouts += [(n, full) for full in (True, False) for n in orders[::-1] if len(_places(corners, n, full)) <= count]
    if not layouts or not len(nodes):
        return 0.0
    places = _places(corners, *layouts[0])
    nodes = nodes - nodes[:, :1]
    sample = nodes[:: len(nodes) // _SAMPLE + 1]
    sample = sample / np.maximum(np.abs(sample).max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    misses = (np.array(places[corners:]) @ sample[:, :corners])[:, :, None] - sample[:, None, corners:]
    further = corners + linear_sum_assignment((misses**2).sum(axis=(0, 3)))[1]
    columns = dict(zip(places, [*range(corners), *further], strict=True))
    straight, curved = (_volumes(corners, nodes, columns, *layout) for layout in ((1, True), layouts[0]))
    return float(np.sign(straight) @ (curved - straight))


def _volumes(corners: int, nodes: Floats, columns: dict[Place, int], order: int, is_full: bool) -> Floats:
    """By Gauss's theorem, with the polynomial through the nodes of each side."""
    roots, weights = np.polynomial.legendre.leggauss(2 * order)
    weights, volumes = np.outer(weights, weights).ravel() / 4, np.zeros(len(nodes))
    u, v = np.array(list(product((roots + 1) / 2, repeat=2))).T
    for side in SIDES[corners]:
        lattice, size = _lattice(len(side), order, is_full), len(side)
        chosen = [columns[place] for place in _side_places(corners, side, order, is_full)]
        fit = np.linalg.inv(_basis(size, order, lattice, *lattice.T / order))
        value, along, across = (
            _basis(size, order, lattice, s, t * (1 - s) if size == 3 else t) @ fit
            for s, t in ((u, v), (u + 1j * _STEP, v), (u, v + 1j * _STEP))
        )
        for cells in chunks(len(nodes), _CELLS_AT_ONCE):
            x, dx_du, dx_dv = (table @ nodes[cells, chosen] for table in (value, along.imag, across.imag))
            volumes[cells] += (x * np.cross(dx_du / _STEP, dx_dv / _STEP)).sum(axis=2) @ weights / 3
    return volumes


def _lattice(size: int, order: int, is_full: bool) -> Floats:
    """The (i, j) of a triangle's or a quadrangle's nodes."""
    i, j = np.divmod(np.arange((order + 1) ** 2), order + 1)
    on_edge = (i == 0) | (j == 0) | (i + j == order if size == 3 else (i == order) | (j == order))
    return np.column_stack([i, j])[((i + j <= order) | (size == 4)) & (on_edge | is_full)]


def _basis(size: int, order: int, lattice: Floats, u: Floats, v: Floats) -> Floats:
    """(points, nodes): polynomials that are the same whichever corner comes first, so that neighbours agree."""
    (i, j), u, v = lattice.T, u[:, None], v[:, None]
    if size == 3 and len(lattice) > 3 * order:
        return u**i * v**j
    if size == 3:
        edges = (u, v), (v, 1 - u - v), (1 - u - v, u)
        return np.hstack([np.hstack([a, a * b * (a - b) ** np.arange(order - 1)]) for a, b in edges])
    i, j = np.divmod(np.arange((order + 1) ** 2), order + 1)
    return (u**i * v**j)[:, (np.minimum(i, j) <= 1) | (len(lattice) == len(i))]


def _side_places(corners: int, side: list[int], order: int, is_full: bool) -> list[Place]:
    u, v = _lattice(len(side), order, is_full).T / order
    weights = np.zeros((corners, len(u)))
    weights[side] = [1 - u - v, u, v] if len(side) == 3 else [(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v]
    return list(map(tuple, weights.T.round(9).tolist()))


def _places(corners: int, order: int, is_full: bool) -> list[Place]:
    """Those of the nodes on a cell's surface, with the corners first."""
    on_sides = (place for side in SIDES[corners] for place in _side_places(corners, side, order, is_full))
    return list(dict.fromkeys([*map(tuple, np.eye(corners).tolist()), *on_sides]))
