"""Building inverses of H and L, and keeping them from step to step. Each is a `Map` of local rows."""

import os
from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr.cells import lowest_order_extension
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import transposed
from parladdr.ddr.spaces import Numbering
from parladdr.kernels.batch import Batch, Restriction
from parladdr.kernels.lanes import Precision
from parladdr.log import Log
from parladdr.mesh.topology import CELL
from parladdr.parallel.layout import Layout
from parladdr.parallel.matrices import assemble
from parladdr.scheme.batching import assembled, restriction
from parladdr.scheme.forms import GRAD
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.space import Space
from parladdr.solvers.preconditioners.cellwise import Cellwise
from parladdr.solvers.preconditioners.chebyshev import Chebyshev, steps_needed
from parladdr.solvers.preconditioners.conjugate_gradients import Map, spectrum
from parladdr.solvers.preconditioners.factorisation import DenseInverse, Factorisation
from parladdr.solvers.preconditioners.nodal import NodalInverse
from parladdr.solvers.preconditioners.scalar import ScalarMatrix, curl_matrix, grad_matrix
from parladdr.solvers.preconditioners.two_level import SUBSPACE, TwoLevel, with_lifts

DENSE_LIMIT = 1200
_SHIFT_SLACK, _REACH_SLACK = 10.0, 1.2
_REDUCTION = float(os.environ.get("R1", 0.25))  # of H's error. The outer iteration gains about as much with exact solves
_MOST_PLAIN_STEPS = int(os.environ.get("MP", 4))
_L_SOFTENING, _H_SOFTENING = float(os.environ.get("SL", 0.1)), float(os.environ.get("SH", 0.05))


@dataclass
class _Kept:
    parameter: float
    inverse: Map
    owned: ExitStack  # its PETSc objects
    last_use: int = 0


class Inverses(ABC):
    """Rebuilds an inverse only when its parameter has moved far. Each of a step's `substeps` may have its own H."""

    def __init__(self, gauge: GaugeComplex, precision: Precision, substeps: int) -> None:
        self.gauge, self.discretisation, self.precision = gauge, gauge.discretisation, precision
        self._substeps, self._uses = substeps, 0
        self._L: list[_Kept] = []
        self._H: list[_Kept] = []

    def of_L(self, shift: float) -> Map:
        if not (self._L and _is_near(self._L[0].parameter, shift, _SHIFT_SLACK)):
            _release(self._L, self._L)
            owned = ExitStack()
            self._L.append(_Kept(shift, self._invert_L(grad_matrix(self.discretisation, shift), shift, owned), owned))
        return self._L[0].inverse

    def of_H(self, reach: float) -> Map:
        """Call it once in each substep."""
        self._uses += 1
        kept = next((each for each in self._H if _is_near(each.parameter, reach, _REACH_SLACK)), None)
        stale = [each for each in self._H if each.last_use <= self._uses - self._substeps or not each.parameter]
        _release(self._H, [each for each in stale if each is not kept])
        if kept is None:
            owned = ExitStack()
            self._H.append(kept := _Kept(reach, self._invert_H(curl_matrix(self.discretisation, reach), owned), owned))
        kept.last_use = self._uses
        return kept.inverse

    def follow(self, A: Floats) -> None:  # noqa: B027
        """Let the inverse of L take account of the potential itself, if it can."""

    @abstractmethod
    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map: ...

    @abstractmethod
    def _invert_H(self, H: ScalarMatrix, owned: ExitStack) -> Map: ...

    def close(self) -> None:
        for kept in (self._H, self._L):
            _release(kept, kept)


class DirectInverses(Inverses):
    def __init__(self, gauge: GaugeComplex, substeps: int, log: Log) -> None:
        super().__init__(gauge, np.float64, substeps)
        self._log = log

    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map:
        return self._invert_H(L, owned)

    def _invert_H(self, H: ScalarMatrix, owned: ExitStack) -> Map:
        if H.layout.total <= DENSE_LIMIT:
            return _on_local_rows(DenseInverse(H.assembled(), H.layout.comm), H.layout)
        factors = Factorisation(H.assembled(), f"{H.name}_", self._log, definite=True)
        return _on_local_rows(owned.enter_context(closing(factors)), H.layout)


class MultilevelInverses(Inverses):
    """L is corrected by multigrid on the vertices. H is nearly a mass matrix at ordinary steps, and needs no correction.

    Small faces and long steps make its curl term large, which gradients do not see. Then it is corrected on the
    gradients, by L's inverse (Hiptmair's smoother).
    """

    _nodal: NodalInverse
    _on_gradients: Map

    def follow(self, A: Floats) -> None:
        self._nodal.follow(A)

    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map:
        discretisation = self.discretisation
        if discretisation.degree == 0:
            self._nodal = owned.enter_context(closing(NodalInverse(self.gauge, L.assembled(), L.space, shift)))
            self._on_gradients = _on_local_rows(self._nodal.scalar, L.layout)
            return _on_local_rows(self._nodal, L.layout)

        vertices = Space(discretisation.mesh, Numbering((1, 0, 0, 0), discretisation.mesh.topology.counts), discretisation.removed)
        owned.callback(vertices.layout.destroy)
        matrix, families, layout = Cellwise(self.gauge, L, self.precision), discretisation.families, vertices.layout
        lowest = LocalComplex(families.heads.topology, families.heads.geometry, 0)

        def extension(batch: Batch) -> tuple[Floats, Restriction]:
            heads = families.heads_of(batch.cells[:1] if batch.is_shared else batch.cells)
            lift = lowest_order_extension(discretisation.local, lowest, heads)
            return lift, restriction(families, batch.cells, "grad", vertices, 0)

        def coarse(batch: Batch) -> Floats:
            lift, _ = extension(batch)
            return transposed(lift) @ complement(L.of_cells(batch), lift.shape[1]) @ lift

        lifts = with_lifts(matrix, extension)
        share = assembled(lifts, SUBSPACE, SUBSPACE, (layout.size, layout.size), coarse)
        self._nodal = owned.enter_context(closing(NodalInverse(self.gauge, assemble(share, layout, layout), vertices, shift)))
        self._on_gradients = TwoLevel(matrix, _L_SOFTENING, lifts, layout, _on_local_rows(self._nodal.scalar, layout))
        return matrix.around(self._on_gradients)

    def _invert_H(self, H: ScalarMatrix, owned: ExitStack) -> Map:
        matrix = Cellwise(self.gauge, H, self.precision)
        neumann = matrix.neumann()
        # No eigenvalue of a Neumann-Neumann method is below 1.
        highest = 1.02 * spectrum(matrix.product, neumann, matrix.noise(), H.layout)[1]
        if os.environ.get("V") and H.layout.comm.rank == 0: print("H", highest, steps_needed(1.0, highest, _REDUCTION))
        if steps_needed(1.0, highest, _REDUCTION) <= _MOST_PLAIN_STEPS:
            return matrix.around(Chebyshev(matrix.product, neumann, 1.0, highest, _REDUCTION))
        del neumann
        if not self._L:  # the unconstrained form has no other use for it
            self.of_L(self.discretisation.length**-2)
        in_curl, in_grad = (self.discretisation.spaces[name].numbering.per_entity[CELL] for name in ("curl", "grad"))

        def gradient(batch: Batch) -> tuple[Floats, Restriction]:
            G = batch.matrices("G")
            rows, columns = G.shape[1] - in_curl, G.shape[2] - in_grad
            return G[:, :rows, :columns], batch.restrictions[GRAD].part(slice(columns))

        lifts, layout = with_lifts(matrix, gradient), self.gauge.grad
        return matrix.around(TwoLevel(matrix, _H_SOFTENING, lifts, layout, lambda rhs: self._on_gradients(rhs)))


def complement(matrices: Floats, split: int) -> Floats:
    return matrices[:, :split, :split] - matrices[:, :split, split:] @ np.linalg.solve(matrices[:, split:, split:], matrices[:, split:, :split])


def _on_local_rows(inverse: Map, layout: Layout) -> Map:
    """From a map of owned rows in double precision."""
    return lambda rhs: layout.spread(inverse(rhs[: layout.owned].astype(float, copy=False)), np.empty_like(rhs))


def _is_near(kept: float, wanted: float, slack: float) -> bool:
    return wanted / slack <= kept <= wanted * slack


def _release(kept: list[_Kept], outdated: list[_Kept]) -> None:
    for each in list(outdated):
        each.owned.close()
        kept.remove(each)
