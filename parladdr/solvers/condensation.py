"""Eliminating the unknowns inside cells, which each rank can do alone."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Bools, Floats, Ints, chunks
from parladdr.ddr.assembly import Assembly
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.topology import CELL
from parladdr.parallel.matrices import assemble
from parladdr.scheme.space import Space
from parladdr.solvers.cycle import Inverse


def cell_unknowns(space: Space, cells: int) -> Ints:
    return space.places[space.numbering.of(CELL, np.arange(cells))]


def on_skeleton(space: Space, cells: int) -> Bools:
    """Which local rows belong to vertices, edges and faces."""
    marks = np.ones(space.layout.size, dtype=bool)
    marks[cell_unknowns(space, cells)] = False
    return marks


class Condensation:
    """Splits a rank's share of a matrix into its cell blocks and their Schur complement.

    The complement keeps the matrix's size, with the identity on the rows that are gone.
    """

    def __init__(self, matrix: sparse.csr_matrix, space: Space, cells: int) -> None:
        self._layout, inside, kept = space.layout, cell_unknowns(space, cells), on_skeleton(space, cells)
        lookup, inverses = Sparse(matrix), Assembly(*matrix.shape)
        for chunk in chunks(cells, 1000):
            inverses.add_symmetric(inside[chunk], np.linalg.inv(lookup.blocks(inside[chunk], inside[chunk])))
        self._inverse = Sparse(inverses.finish())
        self._keep = kept[: space.layout.owned, None].astype(float)
        keep = sparse.diags(kept.astype(float), format="csr")
        self._extension = Sparse(-(self._inverse.matrix @ matrix) @ keep)
        self._complement = (keep @ matrix) @ (keep + self._extension.matrix) + sparse.diags(1.0 - kept)

    def take_complement(self) -> PETSc.Mat:
        return assemble(self.__dict__.pop("_complement"), self._layout, self._layout)

    def around(self, skeleton_inverse: Inverse) -> "Condensation":
        """Become the inverse of the whole matrix, given that of the assembled complement."""
        self._skeleton_inverse = skeleton_inverse
        return self

    def __call__(self, rhs: Floats) -> Floats:
        layout = self._layout
        given = np.zeros((layout.size, rhs.shape[1]))
        given[: layout.owned] = rhs
        x = self._skeleton_inverse(layout.collect(self._extension.add_transposed(None, given)) + self._keep * rhs)
        return self._inverse.add(self._extension @ layout.spread(x), given)[: layout.owned] + self._keep * x

    def destroy(self) -> None:
        self._skeleton_inverse.destroy()
