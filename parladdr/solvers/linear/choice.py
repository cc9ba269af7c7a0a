"""Which linear solver to use: what was asked for, as far as this PETSc has it."""

import numpy as np
from mpi4py import MPI

from parladdr.log import Log
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.system import System
from parladdr.solvers.linear.block import BlockSolver
from parladdr.solvers.linear.solver import LinearSolver
from parladdr.solvers.preconditioners.coarsening import coarsening
from parladdr.solvers.preconditioners.inverses import DENSE_LIMIT, DirectInverses
from parladdr.solvers.preconditioners.multilevel import MultilevelInverses
from parladdr.solvers.preconditioners.stacks import thinness
from parladdr.solvers.runtime import has_package

_FEW_ROWS = 300  # of H. Up to here a dense inverse is the quicker
_SINGLE_SIZES = 1e-8, 1e8  # of a cell, whose volume must be well within the range of single precision
_SINGLE_THINNESS = 30.0  # its square multiplies the round-off of H and L


class Method:
    """Resolves `solver.linear` and `solver.inner`, and tells the user the result."""

    def __init__(self, gauge: GaugeComplex, linear: str, inner: str, inexact: bool, log: Log) -> None:
        self._gauge, self._log = gauge, log
        self._may_round = inexact and _SINGLE_SIZES[0] < gauge.discretisation.mesh.h < _SINGLE_SIZES[1]
        self._may_round &= gauge.comm.allreduce(thinness(gauge.discretisation.mesh).max(initial=0), op=MPI.MAX) < _SINGLE_THINNESS
        size, has_mumps = gauge.curl.total, has_package("mumps")
        can_factorise = has_mumps or size <= DENSE_LIMIT
        if linear == "mumps" and not has_mumps:
            log.warning("this PETSc has no MUMPS, so the block solver stands in for it.")
            linear = "block"
        self._linear = "block" if linear == "auto" else linear
        if self._linear != "block":
            log.info(f"Linear solver: {self._linear}, on the assembled Jacobian.")
            return
        if inner == "direct" and not can_factorise:
            log.warning("this PETSc has no MUMPS, so multigrid stands in for the direct inner solves.")
        self._is_direct = size <= _FEW_ROWS if inner == "auto" else can_factorise and inner == "direct"
        how = "direct inner solves" if self._is_direct else f"multigrid inner solves ({coarsening()} coarsening)"
        log.info(f"Linear solver: block, with {how}.")

    def solver(self, system: System, substeps: int) -> LinearSolver:
        gauge, log = self._gauge, self._log
        if self._linear != "block":
            from parladdr.solvers.linear.assembled import LsqrSolver, MumpsSolver

            return MumpsSolver(system, log) if self._linear == "mumps" else LsqrSolver(system)
        if self._is_direct:
            return BlockSolver(system, lambda _: DirectInverses(gauge, substeps, log), np.float64)
        precision = np.float32 if self._may_round else np.float64
        return BlockSolver(system, lambda precision: MultilevelInverses(gauge, precision, substeps), precision)
