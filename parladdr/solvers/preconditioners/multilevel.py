"""Inverses of H and L whose cost is linear in the unknowns."""

from contextlib import ExitStack, closing
from functools import partial

from parladdr.arrays import Floats
from parladdr.ddr.cells import lowest_order_extension
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import padded, transposed
from parladdr.ddr.spaces import Numbering
from parladdr.kernels.batch import Batch
from parladdr.mesh.topology import CELL
from parladdr.parallel.matrices import assemble
from parladdr.scheme.batching import assembled, restriction
from parladdr.scheme.forms import GRAD
from parladdr.scheme.space import Space
from parladdr.solvers.preconditioners.cellwise import Cellwise, eliminated
from parladdr.solvers.preconditioners.chebyshev import Chebyshev, steps_needed
from parladdr.solvers.preconditioners.conjugate_gradients import Map, spectrum
from parladdr.solvers.preconditioners.inverses import Inverses
from parladdr.solvers.preconditioners.laplacian import CovariantLaplacian
from parladdr.solvers.preconditioners.nodal import NodalInverse
from parladdr.solvers.preconditioners.scalar import ScalarMatrix
from parladdr.solvers.preconditioners.two_level import SUBSPACE, TwoLevel

_REDUCTION = 0.25  # of H's error. The outer iteration gains about as much with exact solves
_LOWEST_ORDER_REDUCTION = 0.14  # where L is solved better
_L_SMOOTHING, _H_SMOOTHING = 0.75, 0.6  # L needs less, as the potential limits what its inverse can gain
_MOST_PLAIN_STEPS = 4  # beyond these, a correction is the cheaper


class MultilevelInverses(Inverses):
    """L has a correction from multigrid on the vertices. At ordinary steps H is nearly a mass matrix, and needs none.

    Small faces and long steps make its curl term large, which gradients do not see. Then it is corrected on the
    gradients, by L's inverse (Hiptmair's smoother).
    """

    _nodal: NodalInverse
    _on_gradients: Map
    _laplacian: CovariantLaplacian | None = None

    def _follow(self, A: Floats | None, shift: float) -> None:
        self._nodal.follow(A, shift)
        if self._laplacian:
            self._laplacian.follow(A, shift)

    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map:
        discretisation, mesh = self.discretisation, self.discretisation.mesh
        if discretisation.degree == 0:
            lifts = [batch.extended({}, {SUBSPACE: batch.restrictions[GRAD]}) for batch in discretisation.batches]
            self._nodal = owned.enter_context(
                closing(NodalInverse(self.gauge, L.assembled(), shift, L.space, lifts, self.precision))
            )
            self._on_gradients = self._nodal.scalar
            if self.gauge.is_abelian:
                return self._nodal.scalar
            self._laplacian = CovariantLaplacian(self.gauge, self._nodal.covariant, self.precision)
            return self._laplacian

        vertices = Space(mesh, Numbering((1, 0, 0, 0), mesh.topology.counts), discretisation.removed)
        owned.callback(vertices.layout.destroy)
        matrix, families, layout = Cellwise(self.gauge, L, self.precision), discretisation.families, vertices.layout
        lowest = LocalComplex(families.heads.topology, families.heads.geometry, 0)

        def lifted(batch: Batch) -> Batch:
            alike = families.alike(batch.cells[:1] if batch.is_shared else batch.cells)
            lift = padded(
                [lowest_order_extension(discretisation.local, lowest, families.heads_of(each)) for each in alike]
            )
            return batch.extended({"lift": lift}, {SUBSPACE: restriction(families, batch.cells, "grad", vertices, 0)})

        def on_vertices(batch: Batch) -> Floats:
            """In double precision, which the shift needs."""
            lift = batch.matrices("lift")
            return transposed(lift) @ eliminated(L.of_cells(batch), lift.shape[1])[2] @ lift

        lifts = list(map(lifted, matrix.batches))
        coarse = assemble(assembled(lifts, SUBSPACE, SUBSPACE, (layout.size,) * 2, on_vertices), layout, layout)
        self._nodal = owned.enter_context(
            closing(NodalInverse(self.gauge, coarse, shift, vertices, lifts, self.precision))
        )
        self._on_gradients = two_level = TwoLevel(matrix, lifts, layout, self._nodal.scalar, _L_SMOOTHING)
        return matrix.around(partial(two_level, inverse=self._nodal.covariant))

    def _invert_H(self, H: ScalarMatrix, owned: ExitStack) -> Map:
        matrix = Cellwise(self.gauge, H, self.precision)
        return matrix.around(self._plain(matrix) or self._through_gradients(matrix))

    def _plain(self, matrix: Cellwise) -> Map | None:
        neumann = matrix.neumann()
        # No eigenvalue of a Neumann-Neumann method is below 1.
        highest = 1.02 * spectrum(matrix.product, neumann, matrix.noise(), matrix.layout)[1]
        steps = steps_needed(1.0, highest, _REDUCTION if self.discretisation.degree else _LOWEST_ORDER_REDUCTION)
        return Chebyshev(matrix.product, neumann, 1.0, highest, steps) if steps <= _MOST_PLAIN_STEPS else None

    def _through_gradients(self, matrix: Cellwise) -> Map:
        if not self._L:  # the unconstrained form has no other use for it
            self.of_L(self.discretisation.length**-2)
        in_curl, in_grad = (self.discretisation.spaces[name].numbering.per_entity[CELL] for name in ("curl", "grad"))

        def lifted(batch: Batch) -> Batch:
            G = batch.matrices("G")
            rows, columns = G.shape[1] - in_curl, G.shape[2] - in_grad
            lift = G[:, :rows, :columns].astype(self.precision)
            return batch.extended({"lift": lift}, {SUBSPACE: batch.restrictions[GRAD].part(slice(columns))})

        lifts = list(map(lifted, matrix.batches))
        # The inverse of L is rebuilt on its own account, so this asks for the current one at each use.
        two_level = TwoLevel(matrix, lifts, self.gauge.grad, lambda rhs: self._on_gradients(rhs), _H_SMOOTHING)
        return two_level.one_way  # a second smoothing would put back the gradients that the constraint feels most
