"""The complex with values in a Lie algebra: formulas on a cell become passes over a rank's (rows, d) arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr import monomials
from parladdr.kernels.batch import Batch
from parladdr.kernels.formulas import Given, Inner
from parladdr.kernels.kernel import Kernel
from parladdr.kernels.lanes import Precision
from parladdr.kernels.program import Program, Results
from parladdr.parallel.layout import summed
from parladdr.scheme.batching import own_rows
from parladdr.scheme.discretisation import Discretisation
from parladdr.scheme.forms import CELL_VECTORS, CURL, Forms, M, P_curl, P_div, W

_A, _E = Given(CURL, "A"), Given(CURL, "E")


class GaugeComplex:
    """Its methods take local rows."""

    def __init__(self, discretisation: Discretisation, constants: Floats) -> None:
        self.discretisation, self.comm, self.constants = discretisation, discretisation.comm, constants
        self.curl, self.grad = discretisation.curl, discretisation.grad
        self.d, self.is_abelian = len(constants), not constants.any()
        self.forms = Forms(discretisation.degree, self.is_abelian)

    def kernel(
        self,
        results: Results,
        precision: Precision = np.float64,
        frozen: Sequence[str] = (),
        batches: Sequence[Batch] | None = None,
    ) -> Kernel:
        batches = self.discretisation.batches if batches is None else batches
        return Kernel(Program(results, frozen), batches, self.constants, precision)

    def invariants(self, fields: Mapping[str, Floats]) -> tuple[Floats, float, float]:
        """This rank's share of the Gauss functional, and the whole electric and magnetic energies."""
        gauss, squares = np.empty((self.grad.size, self.d)), np.empty(2)
        self._invariants(fields, {"gauss": gauss, "electric": squares[:1], "magnetic": squares[1:]})
        electric, magnetic = summed(self.comm, squares) / 2
        return gauss, float(electric), float(magnetic)

    def products(self, A: Floats) -> Floats:
        """(A_a, A_b)_M, over all ranks."""
        products = np.empty((self.d, self.d))
        self._products({"A": A}, {"products": products})
        return summed(self.comm, products)

    def potentials(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """A, E and B in each cell, as polynomials."""
        shape = self.discretisation.mesh.part.cell_count * self._polynomials, self.d
        potentials = {name: np.empty(shape) for name in "AEB"}
        self._potentials({f"given {name}": fields[name] for name in "AE"}, potentials)
        return potentials

    @cached_property
    def _invariants(self) -> Kernel:
        B = self.forms.magnetic(_A)
        return self.kernel(
            {"gauss": self.forms.gauss(_A, _E), "electric": Inner(_E, M @ _E), "magnetic": Inner(B, W @ B)}
        )

    @cached_property
    def _products(self) -> Kernel:
        return self.kernel({"products": Inner(_A, M @ _A, by_component=True)})

    @property
    def _polynomials(self) -> int:
        return 3 * monomials.count(3, self.discretisation.degree)

    @cached_property
    def _potentials(self) -> Kernel:
        A, E, cells = Given(CURL, "given A"), Given(CURL, "given E"), self.discretisation.mesh.part.cell_count
        batches = [
            batch.extended({}, {CELL_VECTORS: own_rows(batch.cells, self._polynomials, cells)})
            for batch in self.discretisation.batches
        ]
        return self.kernel({"A": P_curl @ A, "E": P_curl @ E, "B": P_div @ self.forms.magnetic(A)}, batches=batches)
