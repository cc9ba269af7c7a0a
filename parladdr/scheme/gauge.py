"""The complex with values in a Lie algebra: formulas on a cell become passes over a rank's (rows, d) arrays."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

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
from parladdr.scheme.forms import CELL_VECTORS, CURL, C, Forms, G, M, P_curl, P_div, W

_A, _E = Given(CURL, "A"), Given(CURL, "E")
_ROUND_OFF = 1e-13  # of A


class Invariants(NamedTuple):
    gauss: Floats  # this rank's share of the functional
    gauss_terms: float  # the Euclidean norm of its terms, cell by cell, before they cancel
    electric: float
    magnetic: float


class Gap(NamedTuple):
    """Between two states."""

    fields: float  # in the norm of the energy, √(‖E‖² + ‖B‖²), and without round-off
    potential: float
    size: float  # of the first state, in the norm of the energy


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

    def invariants(self, fields: Mapping[str, Floats]) -> Invariants:
        gauss = np.empty((self.grad.size, self.d))
        names = "flux", "divergence", "charge", "electric", "magnetic"
        flux, divergence, charge, electric, magnetic = self._squares(self._invariants, fields, names, gauss=gauss)
        # The fluxes stand for the terms of the divergence that cancel within a cell.
        terms = math.sqrt(flux / self.discretisation.mesh.h**2 + divergence + charge)
        return Invariants(gauss, terms, electric / 2, magnetic / 2)

    def gap(self, fields: Mapping[str, Floats], others: Mapping[str, Floats]) -> Gap:
        changes = {f"change of {name}": others[name] - field for name, field in fields.items()}
        names = "of E", "of B", "of A", "electric", "magnetic", "potential"
        dE, dB, dA, E, B, A = np.sqrt(np.abs(self._squares(self._gap, {**fields, **changes}, names))).tolist()
        noise = _ROUND_OFF * A
        return Gap(
            max(math.hypot(dE, dB) - noise / self.discretisation.mesh.h, 0), max(dA - noise, 0), math.hypot(E, B)
        )

    def _squares(
        self, kernel: Kernel, fields: Mapping[str, Floats], names: Sequence[str], **out: Floats
    ) -> list[float]:
        """The kernel's inner products of these names, over all ranks."""
        squares = np.zeros((len(names), 1))
        kernel(fields, dict(zip(names, squares, strict=True)) | out)
        return [float(square) for square in summed(self.comm, squares)[:, 0]]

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
        terms = {"flux": M @ _E, "divergence": G.T @ (M @ _E), "charge": self.forms.charge(_E, _A)}
        squares = {name: Inner(term, term) for name, term in terms.items() if term.terms}
        return self.kernel({"gauss": self.forms.gauss(_A, _E), **squares, **self._energies()})

    @cached_property
    def _gap(self) -> Kernel:
        dA, dE = Given(CURL, "change of A"), Given(CURL, "change of E")
        dB = C @ dA + self.forms.b(_A + 0.5 * dA, dA)
        changes = {"of E": Inner(dE, M @ dE), "of B": Inner(dB, W @ dB), "of A": Inner(dA, M @ dA)}
        return self.kernel({**changes, **self._energies(), "potential": Inner(_A, M @ _A)})

    def _energies(self) -> dict[str, Inner]:
        B = self.forms.magnetic(_A)
        return {"electric": Inner(_E, M @ _E), "magnetic": Inner(B, W @ B)}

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
