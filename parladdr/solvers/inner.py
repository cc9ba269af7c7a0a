"""The two ways to invert H and L: by factorisation, and by multilevel cycles."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats
from parladdr.ddr.extension import lowest_order_extension
from parladdr.ddr.spaces import Numbering
from parladdr.parallel.matrices import assemble, owned_rows
from parladdr.scheme.discretisation import renumbered
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.space import Space
from parladdr.solvers.chebyshev import Chebyshev
from parladdr.solvers.condensation import Condensation, on_skeleton
from parladdr.solvers.cycle import Cycle, DenseInverse, Inverse
from parladdr.solvers.multigrid import multigrid
from parladdr.solvers.mumps import Factorisation
from parladdr.solvers.scalar import curl_matrix, grad_matrix

DENSE_LIMIT = 1200
_REACH_SLACK = 1.3  # covers the substeps of a composition
_SHIFT_SLACK = 10.0


class InnerSolves(ABC):
    """Keeps inverses of H and L, and rebuilds one only when its parameter has moved far."""

    def __init__(self, gauge: GaugeComplex) -> None:
        self._gauge, self._comm = gauge, gauge.comm
        self._kept: dict[str, tuple[float, Inverse]] = {}

    def of_L(self, shift: float) -> Inverse:
        return self._get("L", shift, _SHIFT_SLACK, self._build_L)

    def of_H(self, reach: float) -> Inverse:
        return self._get("H", reach, _REACH_SLACK, self._build_H)

    def _get(self, name: str, value: float, slack: float, build: Callable[[float], Inverse]) -> Inverse:
        if name in self._kept and not value / slack <= self._kept[name][0] <= value * slack:
            self._kept.pop(name)[1].destroy()
        if name not in self._kept:
            self._kept[name] = value, build(value)
        return self._kept[name][1]

    @abstractmethod
    def _build_L(self, shift: float) -> Inverse: ...

    @abstractmethod
    def _build_H(self, reach: float) -> Inverse: ...

    def destroy(self) -> None:
        while self._kept:
            self._kept.popitem()[1][1].destroy()


class DirectSolves(InnerSolves):
    def __init__(self, gauge: GaugeComplex, say: Callable[[str], None]) -> None:
        super().__init__(gauge)
        self._say = say

    def _build_L(self, shift: float) -> Inverse:
        return self._factorised(assemble(grad_matrix(self._gauge, shift), self._gauge.grad, self._gauge.grad), "grad_")

    def _build_H(self, reach: float) -> Inverse:
        return self._factorised(assemble(curl_matrix(self._gauge, reach), self._gauge.curl, self._gauge.curl), "curl_")

    def _factorised(self, matrix: PETSc.Mat, prefix: str) -> Inverse:
        if matrix.size[0] <= DENSE_LIMIT:
            return DenseInverse(matrix, self._comm)
        return Factorisation(matrix, prefix, self._say, definite=True)


class MultilevelSolves(InnerSolves):
    """Cell unknowns are eliminated, and the rest are swept.

    L is corrected by multigrid on the vertices. H is corrected on the gradients, by L's cycle: they are what sweeps
    miss, because the curl's large terms on small faces do not see them (Hiptmair's smoother).
    """

    def __init__(self, gauge: GaugeComplex) -> None:
        super().__init__(gauge)
        self._discretisation = gauge.discretisation
        self._cells = gauge.discretisation.mesh.part.cell_count

    def _build_L(self, shift: float) -> Inverse:
        return self._inverse("grad", grad_matrix(self._gauge, shift), self._nodal_cycle)

    def _build_H(self, reach: float) -> Inverse:
        return self._inverse("curl", curl_matrix(self._gauge, reach), lambda matrix: self._curl_cycle(matrix, reach))

    def _inverse(self, name: str, share: sparse.csr_matrix, cycle_of: Callable[[PETSc.Mat], Inverse]) -> Inverse:
        space = self._discretisation.spaces[name]
        condensation = Condensation(share, space, self._cells) if self._discretisation.degree > 0 else None
        matrix = assemble(condensation.skeleton if condensation else share, space.layout, space.layout)
        del share
        cycle = cycle_of(matrix)
        inverse = Chebyshev(cycle) if isinstance(cycle, Cycle) else cycle
        return condensation.around(inverse) if condensation else inverse

    def _nodal_cycle(self, matrix: PETSc.Mat) -> Inverse:
        discretisation = self._discretisation
        if discretisation.degree == 0:
            self._nodal = multigrid(matrix, self._comm)
            return self._nodal
        mesh, grad = discretisation.mesh, discretisation.spaces["grad"]
        vertices = Space(mesh, Numbering((1, 0, 0, 0), mesh.topology.counts), discretisation.removed)
        lift = self._lift(renumbered(lowest_order_extension(discretisation.local), grad, vertices), grad, vertices)
        vertices.layout.destroy()
        self._nodal = Cycle(matrix, self._comm, (lift, multigrid(matrix.PtAP(lift), self._comm)))
        return self._nodal

    def _curl_cycle(self, matrix: PETSc.Mat, reach: float) -> Inverse:
        if self._is_mass_like(reach):
            return Cycle(matrix, self._comm)
        if "L" not in self._kept:  # the unconstrained form has no other use for it
            self.of_L(self._discretisation.mesh.volume ** (-2 / 3))
        spaces = self._discretisation.spaces
        return Cycle(
            matrix, self._comm, (self._lift(self._gauge.G.matrix, spaces["curl"], spaces["grad"]), _Nodal(self))
        )

    def _is_mass_like(self, reach: float) -> bool:
        """Whether sweeps alone will do: at degree 0, with no face much smaller than its cell or than the reach."""
        mesh = self._discretisation.mesh
        sizes = np.repeat(mesh.geometry.cell_diameters, np.diff(mesh.topology.cell_offsets))
        areas = mesh.geometry.face_areas[mesh.topology.side_faces]
        is_plain = (areas > np.maximum(0.03 * sizes**2, 4 * reach**2)).all()
        return self._discretisation.degree == 0 and not mesh.comm.allreduce(int(not is_plain))

    def _lift(self, matrix: sparse.csr_matrix, target: Space, source: Space) -> PETSc.Mat:
        skeleton = sparse.diags(on_skeleton(target, self._cells).astype(float), format="csr")
        return assemble(owned_rows(skeleton @ matrix, target.layout), target.layout, source.layout)


class _Nodal:
    """The current cycle for L, on loan to the cycle for H."""

    def __init__(self, solves: MultilevelSolves) -> None:
        self._solves = solves

    def __call__(self, rhs: Floats) -> Floats:
        return self._solves._nodal(rhs)

    def destroy(self) -> None:
        """Its owner does."""
