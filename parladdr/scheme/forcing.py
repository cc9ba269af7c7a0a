"""The sources that make a given potential an exact solution."""

from collections.abc import Callable

from parladdr.arrays import Floats
from parladdr.parallel.together import together
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.step import Scheme, Sources

# Takes points (n, 3) and a time, and gives (n, 3, d).
GivenField = Callable[[Floats, float], Floats]


def interpolated(gauge: GaugeComplex, field: GivenField, time: float) -> Floats:
    return gauge.discretisation.interpolate("curl", lambda points: field(points, time))


class Forcing:
    """f(v) = (I F(t^θ), v)_M - ∫ ⟨B(t^θ) × n, γ_t v⟩  and  g = 𝔠(I A(t^(1-θ)), I E(tⁿ⁺¹) - I E(tⁿ))"""

    def __init__(
        self, gauge: GaugeComplex, scheme: Scheme, A: GivenField, E: GivenField, B: GivenField, F: GivenField
    ) -> None:
        self._gauge, self._scheme, self._A, self._E, self._B, self._F = gauge, scheme, A, E, B, F
        self._last_E: dict[float, Floats] = {}

    def sources(self, start: float, end: float) -> Sources:
        gauge, theta, discretisation = self._gauge, self._scheme.theta, self._gauge.discretisation
        time = start + theta * (end - start)
        with together(gauge.comm):
            swirl = discretisation.interpolator.boundary_swirl(lambda points: self._B(points, time))
        f = discretisation.operator("gamma_t").add_transposed(gauge.M @ self._local(self._F, time), swirl, -1.0)
        if not self._scheme.constrained:
            return Sources(f)
        before = self._last_E[start] if start in self._last_E else self._local(self._E, start)
        self._last_E = {end: self._local(self._E, end)}
        A = self._local(self._A, start + (1 - theta) * (end - start))
        return Sources(f, gauge.gauss(gauge.vector(A), gauge.vector(self._last_E[end] - before)))

    def _local(self, field: GivenField, time: float) -> Floats:
        return self._gauge.curl.spread(interpolated(self._gauge, field, time))
