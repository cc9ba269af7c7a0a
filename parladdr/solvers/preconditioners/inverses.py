"""Keeping inverses of H and L from step to step, and the simplest ones: exact. Each is a `Map` of local rows."""

from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.lanes import Precision
from parladdr.kernels.memory import release_freed_memory
from parladdr.log import Log
from parladdr.scheme.gauge import GaugeComplex
from parladdr.solvers.preconditioners.conjugate_gradients import Map
from parladdr.solvers.preconditioners.factorisation import DenseInverse, Factorisation
from parladdr.solvers.preconditioners.scalar import ScalarMatrix, curl_matrix, grad_matrix

DENSE_LIMIT = 1200
_SHIFT_SLACK, _REACH_SLACK = 10.0, 1.2


@dataclass(eq=False)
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

    def of_L(self, shift: float, A: Floats | None = None) -> Map:
        """It may take account of the potential A itself."""
        if not (self._L and _is_near(self._L[0].parameter, shift, _SHIFT_SLACK)):
            _release(self._L, self._L)
            owned = ExitStack()
            self._L.append(_Kept(shift, self._invert_L(grad_matrix(self.discretisation, shift), shift, owned), owned))
            release_freed_memory()
        self._follow(A, shift)
        return self._L[0].inverse

    def of_H(self, reach: float) -> Map:
        """Call it once in each substep."""
        self._uses += 1
        kept = next((each for each in self._H if _is_near(each.parameter, reach, _REACH_SLACK)), None)
        stale = [each for each in self._H if each.last_use <= self._uses - self._substeps or not each.parameter]
        _release(self._H, [each for each in stale if each is not kept])
        if kept is None:
            owned = ExitStack()
            inverse = self._invert_H(curl_matrix(self.discretisation, reach), reach, owned)
            self._H.append(kept := _Kept(reach, inverse, owned))
            release_freed_memory()
        kept.last_use = self._uses
        return kept.inverse

    def _follow(self, A: Floats | None, shift: float) -> None:  # noqa: B027
        """Exact inverses are of L as it is."""

    @abstractmethod
    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map: ...

    @abstractmethod
    def _invert_H(self, H: ScalarMatrix, reach: float, owned: ExitStack) -> Map: ...

    def close(self) -> None:
        for kept in (self._H, self._L):
            _release(kept, kept)


class DirectInverses(Inverses):
    def __init__(self, gauge: GaugeComplex, substeps: int, log: Log) -> None:
        super().__init__(gauge, np.float64, substeps)
        self._log = log

    def _invert_L(self, L: ScalarMatrix, shift: float, owned: ExitStack) -> Map:
        return self._invert_H(L, shift, owned)

    def _invert_H(self, H: ScalarMatrix, reach: float, owned: ExitStack) -> Map:
        layout, inverse = H.layout, H.assembled()
        if layout.total <= DENSE_LIMIT:
            inverse = DenseInverse(inverse, layout.comm)
        else:
            inverse = owned.enter_context(closing(Factorisation(inverse, f"{H.name}_", self._log, definite=True)))
        return lambda rhs: layout.spread(inverse(rhs[: layout.owned]))


def _is_near(kept: float, wanted: float, slack: float) -> bool:
    return wanted / slack <= kept <= wanted * slack


def _release(kept: list[_Kept], outdated: list[_Kept]) -> None:
    for each in list(outdated):
        each.owned.close()
        kept.remove(each)
