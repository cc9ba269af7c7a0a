"""Which linear solver to use: what was asked for, as far as this PETSc has it."""

from collections.abc import Callable

from parladdr.scheme.gauge import GaugeComplex
from parladdr.solvers.block import BlockSolver
from parladdr.solvers.inner import DirectSolves
from parladdr.solvers.newton import LinearSolver
from parladdr.solvers.packing import Packing


class Method:
    def __init__(self, gauge: GaugeComplex, linear: str, inner: str, say: Callable[[str], None]) -> None:
        self._gauge, self._linear, self._inner, self._say = gauge, linear, inner, say

    def solver(self, packing: Packing) -> LinearSolver:
        from parladdr.solvers.assembled import LsqrSolver, MumpsSolver

        if self._linear == "mumps":
            return MumpsSolver(packing, self._say)
        if self._linear == "lsqr":
            return LsqrSolver(packing)
        return BlockSolver(packing, DirectSolves(self._gauge, self._say))
