"""An approximate inverse that solves exactly on each cell, however tiny its edges."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from parladdr.ddr.assembly import Assembly
from parladdr.ddr.batches import cell_batches
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.topology import Topology
from parladdr.parallel.matrices import submatrix
from parladdr.scheme.space import Space


def cell_inverses(matrix: PETSc.Mat, space: Space, topology: Topology) -> csr_matrix:
    """This rank's share of additive Schwarz: the sum of the inverses on the unknowns of each cell and its boundary."""
    size = space.layout.size
    entries = submatrix(matrix, space.layout)
    entries.resize(size + 1, size + 1)  # an empty row and column, to stand for any unknown that is absent
    lookup, inverses = Sparse(entries), Assembly(size + 1, size + 1)
    for batch in cell_batches(topology, space.numbering):
        unknowns = np.sort(space.places[space.numbering.of_closure(batch.closure)], axis=1)
        # A conductor removes unknowns, and a cell that spans a period meets some twice.
        absent = np.diff(unknowns, axis=1, prepend=-1) == 0
        unknowns[absent] = size
        blocks = lookup.blocks(unknowns, unknowns)
        np.einsum("nii->ni", blocks)[absent] = 1
        scales = np.einsum("nii->ni", blocks) ** -0.5
        scales = scales[:, :, None] * scales[:, None, :]
        inverses.add_symmetric(unknowns, np.linalg.inv(blocks * scales) * scales)
    return inverses.finish()[:size, :size]
