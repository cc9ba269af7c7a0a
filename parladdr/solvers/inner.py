"""Inverses of H and L."""

from collections.abc import Callable

from parladdr.parallel.matrices import assemble
from parladdr.scheme.gauge import GaugeComplex
from parladdr.solvers.mumps import Factorisation
from parladdr.solvers.scalar import curl_matrix, grad_matrix


class DirectSolves:
    def __init__(self, gauge: GaugeComplex, say: Callable[[str], None]) -> None:
        self._gauge, self._say = gauge, say

    def curl(self, reach: float) -> Factorisation:
        g = self._gauge
        return Factorisation(assemble(curl_matrix(g, reach), g.curl, g.curl), "curl_", self._say, definite=True)

    def grad(self, shift: float) -> Factorisation:
        g = self._gauge
        return Factorisation(assemble(grad_matrix(g, shift), g.grad, g.grad), "grad_", self._say, definite=True)
