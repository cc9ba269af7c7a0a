"""The `block` preconditioner."""

import numpy as np
from scipy.sparse import csr_matrix, diags

from parladdr.arrays import rows_of
from parladdr.kernels.brackets import Pattern
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX
from parladdr.parallel.layout import summed
from parladdr.scheme.discretisation import Discretisation, renumbered
from parladdr.scheme.step import Jacobian, Pair
from parladdr.solvers.inner import DirectSolves
from parladdr.solvers.packing import Packing

_POINTWISE = Pattern((0, 0, 0, 1))


class BlockSolver:
    inner_iterations = 0

    def __init__(self, packing: Packing, solves: DirectSolves) -> None:
        self._gauge = gauge = packing.gauge
        self._solves, self._H, self._L, self._reach, self._shift, self._step = solves, None, None, -1.0, 0.0, None
        self._G = Sparse(gauge.G.matrix[: gauge.curl.owned])
        self._means = Sparse(vertex_means(gauge.discretisation)[: gauge.curl.owned])

    def prepare(self, jacobian: Jacobian, tolerance: float) -> None:
        gauge, step = self._gauge, jacobian.step
        self._A, self._A_gauss = jacobian.iterate.A_tilde, jacobian.A_gauss
        if step is self._step:
            return
        self._step = step
        reach = step.scheme.theta * abs(step.dt)
        if not reach / 1.3 <= self._reach <= reach * 1.3:
            if self._H:
                self._H.destroy()
            self._H, self._reach = self._solves.curl(reach), reach
        if step.scheme.constrained:
            volume, f = gauge.discretisation.mesh.volume, gauge.brackets.constants
            gram = summed(gauge.comm, self._A.values.T @ self._A.weighted)
            shift = np.vdot(np.tensordot(f, f, ((1, 2), (1, 2))), gram) / (gauge.d * volume) + 1e-6 * volume ** (-2 / 3)
            if not shift / 10 <= self._shift <= shift * 10:
                if self._L:
                    self._L.destroy()
                self._L, self._shift = self._solves.grad(shift), shift

    def __call__(self, residual: Pair) -> Pair:
        gauge, (r1, r2) = self._gauge, residual
        if r2 is None:
            return self._H(r1), None
        rhs = self._G.add_transposed(None, r1)
        if not gauge.is_abelian:
            self._means.add_transposed(rhs, gauge.brackets.add(None, _POINTWISE, r1, self._A_gauss.values[: len(r1)]))
        mu = self._L(gauge.grad.collect(rhs) - r2)
        m = gauge.scalar(gauge.grad.spread(mu))
        pushed = gauge.functional(gauge.M @ (gauge.G @ m.values))
        pushed.add_t(self._A, m)
        return self._H(r1 - gauge.curl.collect(pushed.total())), mu

    def destroy(self) -> None:
        for inverse in (self._H, self._L):
            if inverse:
                inverse.destroy()


def vertex_means(discretisation: Discretisation) -> csr_matrix:
    """For each unknown of X_curl, the mean of a scalar over the vertices of its edge, face or cell."""
    topology, spaces = discretisation.mesh.topology, discretisation.local.spaces
    vertices_of = {
        EDGE: (2 * np.arange(topology.counts[EDGE] + 1), topology.edge_vertices.ravel()),
        FACE: (topology.face_offsets, topology.corner_vertices),
        CELL: topology.cell_vertices,
    }
    from scipy.sparse import vstack

    blocks = []
    for dimension, (offsets, vertices) in vertices_of.items():
        weights = 1 / np.diff(offsets)[rows_of(offsets)]
        means = csr_matrix((weights, vertices, offsets), shape=(len(offsets) - 1, spaces["grad"].size))
        blocks.append(means[np.repeat(np.arange(len(offsets) - 1), spaces["curl"].per_entity[dimension])])
    return renumbered(vstack(blocks, format="csr"), discretisation.spaces["curl"], discretisation.spaces["grad"])
