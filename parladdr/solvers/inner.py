"""Keeping inverses of H and L, and the simplest ones: factorisations."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from petsc4py import PETSc

from parladdr.parallel.matrices import assemble
from parladdr.scheme.gauge import GaugeComplex, Vector
from parladdr.solvers.cycle import DenseInverse, Inverse
from parladdr.solvers.mumps import Factorisation
from parladdr.solvers.scalar import curl_matrix, grad_matrix

DENSE_LIMIT = 1200
_SLACK = {"L": 10.0, "H": 1.3}  # the latter covers the substeps of a composition


class InnerSolves(ABC):
    """Keeps inverses of H and L, and rebuilds one only when its parameter has moved far."""

    def __init__(self, gauge: GaugeComplex) -> None:
        self._gauge, self._comm = gauge, gauge.comm
        self._kept: dict[str, tuple[float, Inverse]] = {}

    def of_L(self, shift: float, A: Vector) -> Inverse:
        """It may also take account of the potential A itself."""
        return self._get("L", shift)

    def of_H(self, reach: float) -> Inverse:
        return self._get("H", reach)

    def _get(self, name: str, value: float) -> Inverse:
        if name in self._kept and not value / _SLACK[name] <= self._kept[name][0] <= value * _SLACK[name]:
            self._kept.pop(name)[1].destroy()
        if name not in self._kept:
            self._kept[name] = value, self._build_L(value) if name == "L" else self._build_H(value)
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
