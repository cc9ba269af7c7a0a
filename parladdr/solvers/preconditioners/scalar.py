"""The two scalar, positive definite matrices that stand for a step's Jacobian, cell by cell."""

from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc

from parladdr.arrays import Floats
from parladdr.ddr.dense import cleaned_definite, diagonals, transposed
from parladdr.kernels.batch import Batch
from parladdr.kernels.formulas import Rows
from parladdr.parallel.layout import Layout
from parladdr.parallel.matrices import assemble
from parladdr.scheme.batching import assembled, summed_at_rows
from parladdr.scheme.discretisation import Discretisation
from parladdr.scheme.space import Space


@dataclass(frozen=True)
class ScalarMatrix:
    """The sum over the cells of `of_cells`, on "grad" or "curl"."""

    discretisation: Discretisation
    name: str
    of_cells: Callable[[Batch], Floats]

    @property
    def space(self) -> Space:
        return self.discretisation.spaces[self.name]

    @property
    def layout(self) -> Layout:
        return self.space.layout

    def diagonal(self) -> Floats:
        """Its owned rows, as a column."""
        parts = [(b.restrictions[Rows(self.name)], diagonals(self.of_cells(b))) for b in self.discretisation.batches]
        return summed_at_rows(self.layout, parts)[: self.layout.owned, None]

    def assembled(self) -> PETSc.Mat:
        rows, layout = Rows(self.name), self.layout
        share = assembled(self.discretisation.batches, rows, rows, (layout.size, layout.size), self.of_cells)
        return assemble(share, layout, layout)


def curl_matrix(discretisation: Discretisation, reach: float) -> ScalarMatrix:
    """H = M + reach² Cᵀ W C, where reach = θ dt."""
    return ScalarMatrix(discretisation, "curl", lambda batch: _sum(batch, "M", 1.0, "C", "W", reach**2))


def grad_matrix(discretisation: Discretisation, shift: float) -> ScalarMatrix:
    """L = Gᵀ M G + shift M_grad."""
    return ScalarMatrix(discretisation, "grad", lambda batch: _sum(batch, "M_grad", shift, "G", "M", 1.0))


def least_shift(discretisation: Discretisation) -> float:
    """Far below the Laplacian's first eigenvalue, yet enough to make L definite on the constants."""
    return float(1e-6 / discretisation.length**2)


def _sum(batch: Batch, mass: str, mass_weight: float, derivative: str, product: str, weight: float) -> Floats:
    D = batch.matrices(derivative)
    return cleaned_definite(weight * transposed(D) @ (batch.matrices(product) @ D)) + mass_weight * batch.matrices(mass)
