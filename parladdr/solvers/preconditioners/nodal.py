"""Algebraic multigrid for L on the vertices. It takes and gives owned rows, in double precision."""

import os
from functools import partial

import numpy as np
from petsc4py import PETSc

from parladdr.arrays import Floats
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.space import Space
from parladdr.solvers.preconditioners.chebyshev import Chebyshev
from parladdr.solvers.preconditioners.coarsening import COARSEST, algebraic_lifts
from parladdr.solvers.preconditioners.conjugate_gradients import Map, spectrum
from parladdr.solvers.preconditioners.factorisation import DenseInverse
from parladdr.solvers.preconditioners.slivers import sliver_inverses
from parladdr.solvers.preconditioners.sweeps import Level

_REDUCTION = 0.65  # in the worst case: the outer iteration deals with a few bad modes itself


class NodalInverse:
    """It takes over the matrix."""

    def __init__(self, gauge: GaugeComplex, matrix: PETSc.Mat, vertices: Space, shift: float) -> None:
        comm, self._levels = gauge.comm, list[Level]()
        lifts = algebraic_lifts(matrix, comm)
        patches = sliver_inverses(matrix, vertices, gauge.discretisation.mesh) if lifts else None
        for lift in lifts:
            coarser = matrix.ptap(lift)
            self._levels.append(Level(matrix, comm, lift, patches))
            matrix, patches = coarser, None
        # Coarsening ends early only on a matrix that is nearly diagonal, where sweeps are enough.
        if matrix.size[0] > COARSEST:
            self._levels.append(Level(matrix, comm))
        cycle: Map | None = DenseInverse(matrix, comm) if len(self._levels) == len(lifts) else None
        for level in reversed(self._levels):
            cycle = partial(level, coarse=cycle)
        assert cycle
        self.scalar = cycle
        if self._levels:
            top = self._levels[0]
            noise = np.random.default_rng(comm.rank).normal(size=(len(top.diagonal), gauge.d)) * np.sqrt(top.diagonal[:, None])
            lowest, _ = spectrum(top.product, cycle, noise, top.layout)
            if os.environ.get("V") and comm.rank == 0: print("amg", lowest, [l.layout.total for l in self._levels], [(l._lower.matrix.nnz*2, l._lift.inner.matrix.nnz) for l in self._levels])
            # A symmetric convergent cycle has its spectrum in (0, 1].
            self.scalar = Chebyshev(top.product, cycle, float(np.clip(lowest, 1e-4, 0.9)), 1.0, _REDUCTION)

    def __call__(self, rhs: Floats) -> Floats:
        return self.scalar(rhs)

    def follow(self, A: Floats) -> None:
        pass

    def close(self) -> None:
        for level in self._levels:
            level.close()
