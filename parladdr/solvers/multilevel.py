"""Inverses of H and L whose cost is linear in the unknowns."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats
from parladdr.ddr.extension import lowest_order_extension
from parladdr.ddr.spaces import Numbering
from parladdr.parallel.matrices import assemble, owned_rows
from parladdr.scheme.discretisation import renumbered
from parladdr.scheme.gauge import GaugeComplex, Vector
from parladdr.scheme.space import Space
from parladdr.solvers.chebyshev import Chebyshev
from parladdr.solvers.condensation import Condensation, on_skeleton
from parladdr.solvers.covariant import CovariantCycle, covariant_lift
from parladdr.solvers.cycle import Cycle, Inverse
from parladdr.solvers.inner import InnerSolves
from parladdr.solvers.multigrid import algebraic_lifts, v_cycle
from parladdr.solvers.scalar import curl_matrix, grad_matrix
from parladdr.solvers.schwarz import sliver_inverses


class MultilevelSolves(InnerSolves):
    """Cell unknowns are eliminated, and the rest are swept.

    L is corrected by multigrid on the vertices. H is corrected on the gradients, by L's cycle: they are what sweeps
    miss, because the curl's large terms on small faces do not see them (Hiptmair's smoother).
    """

    def __init__(self, gauge: GaugeComplex) -> None:
        super().__init__(gauge)
        self._discretisation, self._mesh = gauge.discretisation, gauge.discretisation.mesh
        self._grad, self._curl = gauge.discretisation.spaces["grad"], gauge.discretisation.spaces["curl"]

    def of_L(self, shift: float, A: Vector) -> Inverse:
        inverse = super().of_L(shift, A)
        if isinstance(inverse, CovariantCycle):
            inverse.follow(A)
        return inverse

    def _build_L(self, shift: float) -> Inverse:
        if self._discretisation.degree > 0:
            return self._condensed(self._grad, grad_matrix(self._gauge, shift), self._cycle_through_vertices)
        matrix = assemble(grad_matrix(self._gauge, shift), self._gauge.grad, self._gauge.grad)
        lifts = algebraic_lifts(matrix, self._comm)
        coarse = None if self._gauge.is_abelian else covariant_lift(lifts)
        self._nodal = v_cycle(matrix, self._comm, lifts, sliver_inverses(matrix, self._grad, self._mesh))
        if coarse is not None and isinstance(self._nodal, Cycle):
            return CovariantCycle(self._gauge, shift, self._nodal, *coarse)
        return Chebyshev(self._nodal) if isinstance(self._nodal, Cycle) else self._nodal

    def _cycle_through_vertices(self, matrix: PETSc.Mat) -> Cycle:
        discretisation, comm = self._discretisation, self._comm
        vertices = Space(self._mesh, Numbering((1, 0, 0, 0), self._mesh.topology.counts), discretisation.removed)
        extension = renumbered(lowest_order_extension(discretisation.local), self._grad, vertices)
        lift = self._lift(extension, self._grad, vertices)
        nodal = matrix.ptap(lift)
        coarse = v_cycle(nodal, comm, algebraic_lifts(nodal, comm), sliver_inverses(nodal, vertices, self._mesh))
        vertices.layout.destroy()
        self._nodal = cycle = Cycle(matrix, comm, (lift, coarse), sliver_inverses(matrix, self._grad, self._mesh))
        return cycle

    def _build_H(self, reach: float) -> Inverse:
        if self._discretisation.degree > 0:
            return self._condensed(self._curl, curl_matrix(self._gauge, reach), self._cycle_through_gradients)
        matrix = assemble(curl_matrix(self._gauge, reach), self._gauge.curl, self._gauge.curl)
        return Chebyshev(
            Cycle(matrix, self._comm) if self._is_mass_like(reach) else self._cycle_through_gradients(matrix)
        )

    def _cycle_through_gradients(self, matrix: PETSc.Mat) -> Cycle:
        if "L" not in self._kept:  # the unconstrained form has no other use for it
            self._get("L", self._mesh.volume ** (-2 / 3))
        gradients = self._lift(self._gauge.G.matrix, self._curl, self._grad), _NodalCycle(self)
        return Cycle(matrix, self._comm, gradients, sliver_inverses(matrix, self._curl, self._mesh))

    def _is_mass_like(self, reach: float) -> bool:
        """Whether sweeps alone will do for H: no face is much smaller than its cell or than the reach."""
        mesh = self._mesh
        sizes = np.repeat(mesh.geometry.cell_diameters, np.diff(mesh.topology.cell_offsets))
        areas = mesh.geometry.face_areas[mesh.topology.side_faces]
        return not mesh.comm.allreduce(int((areas < np.maximum(0.03 * sizes**2, 4 * reach**2)).any()))

    def _condensed(self, space: Space, share: sparse.csr_matrix, cycle_of: Callable[[PETSc.Mat], Cycle]) -> Inverse:
        condensation = Condensation(share, space, self._mesh.part.cell_count)
        del share
        return condensation.around(Chebyshev(cycle_of(condensation.take_complement())))

    def _lift(self, matrix: sparse.csr_matrix, target: Space, source: Space) -> PETSc.Mat:
        skeleton = sparse.diags(on_skeleton(target, self._mesh.part.cell_count).astype(float), format="csr")
        return assemble(owned_rows(skeleton @ matrix, target.layout), target.layout, source.layout)


class _NodalCycle:
    """The current cycle for L, on loan to the cycle for H."""

    def __init__(self, solves: MultilevelSolves) -> None:
        self._solves = solves

    def __call__(self, rhs: Floats) -> Floats:
        return self._solves._nodal(rhs)

    def destroy(self) -> None:
        """Its owner does."""
