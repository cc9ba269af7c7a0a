"""The `mumps` and `lsqr` solvers, which work on the assembled Jacobian."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from parladdr.arrays import Floats
from parladdr.parallel.matrices import assemble
from parladdr.scheme.expanded import ExpandedComplex
from parladdr.scheme.step import Jacobian, Pair
from parladdr.solvers.mumps import Factorisation
from parladdr.solvers.packing import Packing
from parladdr.solvers.scalar import curl_matrix, grad_matrix, least_shift


class JacobianAssembler:
    """Assembles D J D, where D has the inverse square roots of the diagonals of H and L.

    Tiny edges spread the diagonal over ten orders of magnitude. Unscaled, a null pivot cannot be told from a small
    one, and LSQR stalls.
    """

    def __init__(self, packing: Packing) -> None:
        self._packing, self._expanded = packing, ExpandedComplex(packing.gauge)
        self._layout, self._order = packing.layout()
        self._scales: dict[float, Floats] = {}

    def __call__(self, jacobian: Jacobian) -> tuple[PETSc.Mat, Floats]:
        """The scaled matrix, and the owned entries of D."""
        scales = self._scales_for(jacobian.step.scheme.theta * abs(jacobian.step.dt))
        local = self._expanded.local_matrix(jacobian)[self._order][:, self._order]
        local_scales = self._layout.spread(scales[:, None])[:, 0]
        local.data *= np.repeat(local_scales, np.diff(local.indptr)) * local_scales[local.indices]
        return assemble(local, self._layout, self._layout), scales

    def _scales_for(self, reach: float) -> Floats:
        if reach not in self._scales:
            gauge = self._packing.gauge
            shift = least_shift(gauge)  # GᵀMG is zero on one periodic cube
            H, L = (
                np.repeat(layout.collect(matrix.diagonal()[:, None]), gauge.d, axis=1)
                for layout, matrix in ((gauge.curl, curl_matrix(gauge, reach)), (gauge.grad, grad_matrix(gauge, shift)))
            )
            self._scales = {reach: self._packing.join((H, L if self._packing.constrained else None)) ** -0.5}
        return self._scales[reach]

    def destroy(self) -> None:
        self._layout.destroy()


class MumpsSolver:
    """Factorises the whole Jacobian. The outer Krylov method only refines the answer."""

    inner_iterations = 0

    def __init__(self, packing: Packing, say: Callable[[str], None]) -> None:
        self._packing, self._say, self._assembler = packing, say, JacobianAssembler(packing)
        self.factorisation: Factorisation | None = None

    def prepare(self, jacobian: Jacobian) -> None:
        self._release()
        matrix, self._scales = self._assembler(jacobian)
        self.factorisation = Factorisation(matrix, "mumps_", self._say, definite=False)

    def __call__(self, residual: Pair) -> Pair:
        assert self.factorisation is not None
        scaled = self.factorisation((self._scales * self._packing.join(residual))[:, None])
        return self._packing.parts(self._scales * scaled[:, 0])

    def _release(self) -> None:
        if self.factorisation is not None:
            self.factorisation.destroy()
            self.factorisation = None

    def destroy(self) -> None:
        self._release()
        self._assembler.destroy()


class LsqrSolver:
    """KSP LSQR, which finds the least-norm solution of a singular system."""

    def __init__(self, packing: Packing) -> None:
        self._packing, self._assembler = packing, JacobianAssembler(packing)
        self.inner_iterations = 0
        self._ksp = PETSc.KSP().create(packing.gauge.comm)
        self._ksp.setOptionsPrefix("lsqr_")
        self._ksp.setType("lsqr")
        self._ksp.pc.setType("none")
        # At a looser tolerance, LSQR takes a small singular value for a zero one, and stops.
        self._ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=200_000)
        self._ksp.setFromOptions()

    def prepare(self, jacobian: Jacobian) -> None:
        matrix, self._scales = self._assembler(jacobian)
        self._ksp.reset()
        self._ksp.setOperators(matrix)
        matrix.destroy()

    def __call__(self, residual: Pair) -> Pair:
        given, solution = self._scales * self._packing.join(residual), np.zeros(self._packing.size)
        vectors = [PETSc.Vec().createWithArray(array, comm=self._packing.gauge.comm) for array in (given, solution)]
        self._ksp.solve(*vectors)
        self.inner_iterations += self._ksp.getIterationNumber()
        for vector in vectors:
            vector.destroy()
        return self._packing.parts(self._scales * solution)

    def destroy(self) -> None:
        self._ksp.destroy()
        self._assembler.destroy()
