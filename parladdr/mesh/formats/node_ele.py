"""Pairs of .node and .ele files: polyhedra as HArDCore3D writes them, or tetrahedra as TetGen does."""

from pathlib import Path

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.errors import InputError
from parladdr.mesh.formats.cells import Cells, assemble, standard_cells
from parladdr.mesh.formats.numbers import Lines, check_count
from parladdr.mesh.polyhedra import Polyhedra


def read(path: Path, notes: list[str]) -> Polyhedra:
    points, labels = _vertices(Lines.parse(path.with_suffix(".node").read_text()))
    return assemble(points, labels, [_polyhedra(Lines.parse(path.with_suffix(".ele").read_text()).whole())])


def _vertices(lines: Lines) -> tuple[Floats, Ints]:
    return lines[1:].columns(1, 4, "id x y z"), lines[1:].labels()


def _polyhedra(lines: Lines) -> Cells:
    body = lines[1:]
    counts = body.columns(1, 2, "a cell or a face")[:, 0]
    is_cell = body.sizes == 2
    is_vertex = np.ones(len(body.values), dtype=bool)
    is_vertex[body.offsets[:-1]] = is_vertex[body.offsets[:-1] + 1] = False
    return Cells(body.labels()[is_cell], counts[is_cell], counts[~is_cell], body.values[is_vertex])
