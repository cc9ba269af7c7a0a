"""Which linear solver to use: what was asked for, as far as this PETSc has it."""

from parladdr.log import Log
from parladdr.scheme.gauge import GaugeComplex
from parladdr.solvers.block import BlockSolver
from parladdr.solvers.inner import DENSE_LIMIT, DirectSolves
from parladdr.solvers.multigrid import coarsening
from parladdr.solvers.multilevel import MultilevelSolves
from parladdr.solvers.newton import LinearSolver
from parladdr.solvers.packing import Packing
from parladdr.solvers.runtime import has_package

# Above degree 1, cycles need repeating, and factors are the quicker while they are small and on few ranks.
_FACTOR_LIMIT = 20_000
_FACTOR_RANKS = 8


class Method:
    """Resolves `solver.linear` and `solver.inner`, and tells the user the result."""

    def __init__(self, gauge: GaugeComplex, linear: str, inner: str, log: Log) -> None:
        self._gauge, self._log = gauge, log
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
        is_small = size <= (_FACTOR_LIMIT if gauge.discretisation.degree > 1 else DENSE_LIMIT)
        prefers_direct = is_small and (gauge.comm.size <= _FACTOR_RANKS or size <= DENSE_LIMIT)
        self._is_direct = can_factorise and (prefers_direct if inner == "auto" else inner == "direct")
        how = "direct inner solves" if self._is_direct else f"multigrid inner solves ({coarsening()} coarsening)"
        log.info(f"Linear solver: block, with {how}.")

    def solver(self, packing: Packing) -> LinearSolver:
        gauge = self._gauge
        if self._linear == "block":
            return BlockSolver(
                gauge, DirectSolves(gauge, self._log.info) if self._is_direct else MultilevelSolves(gauge)
            )
        from parladdr.solvers.assembled import LsqrSolver, MumpsSolver

        return MumpsSolver(packing, self._log.info) if self._linear == "mumps" else LsqrSolver(packing)
