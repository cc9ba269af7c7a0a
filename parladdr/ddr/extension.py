"""Maps from vertex values into the complex of any degree, for preconditioners."""

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack

from parladdr.arrays import rows_of
from parladdr.ddr.assembly import selection
from parladdr.ddr.complex import LocalComplex
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX


def lowest_order_extension(local: LocalComplex) -> csr_matrix:
    """From X_grad of degree 0 to that of `local`: each unknown is the projection of the lowest-order potential."""
    lowest, counts = LocalComplex(local.topology, local.geometry, 0, local.stabilisation), local.topology.counts
    blocks = [identity(counts[VERTEX], format="csr")]
    for dimension, name in ((EDGE, "q_E"), (FACE, "gamma_F"), (CELL, "P_grad")):
        # The bases are hierarchical, so a projection keeps the first coefficients, and pads with zeros.
        potential, kept = lowest.matrices[name], local.spaces["grad"].per_entity[dimension]
        rows = lowest.spaces[LocalComplex.MATRICES[name][0]].of(dimension, np.arange(counts[dimension]))[:, :kept]
        padded = np.pad(rows, ((0, 0), (0, kept - rows.shape[1])), constant_values=-1)
        blocks.append(selection(padded.ravel(), potential.shape[0]) @ potential)
    return vstack(blocks, format="csr")


def vertex_means(local: LocalComplex) -> csr_matrix:
    """For each unknown of X_curl, the mean of an element of X_grad over the vertices of its edge, face or cell."""
    topology, blocks = local.topology, []
    for dimension in (EDGE, FACE, CELL):
        offsets, vertices = topology.vertices_of(dimension)
        weights, count = 1 / np.diff(offsets)[rows_of(offsets)], topology.counts[dimension]
        means = csr_matrix((weights, vertices, offsets), shape=(count, local.spaces["grad"].size))
        blocks.append(means[np.repeat(np.arange(count), local.spaces["curl"].per_entity[dimension])])
    return vstack(blocks, format="csr")
