"""All that the dynamics need to know of a case, as plain values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from parladdr.arrays import Floats
from parladdr.compositions import Composition

GivenField = Callable[[Floats, float], Floats]  # from (n, 3) points and a time to (n, 3, d) values


@dataclass(frozen=True)
class Settings:
    # The model
    structure_constants: Floats  # (d, d, d), with the coupling
    boundary: Mapping[str, str]  # conditions by name, and "default"
    given: Mapping[str, GivenField]  # each field of the state, by its name
    forcing: Mapping[str, GivenField]  # "B" and "F" of the given fields in a forced case, and else empty
    project: bool
    # Space
    degree: int
    stabilisation: float | Literal["auto"]
    quadrature: int | None  # None follows the degree
    # Time
    theta: float
    composition: Composition
    is_adaptive: bool
    constrained: bool
    multiplier: Literal["conservative", "lagged", "implicit"]
    # Solvers
    linear: str
    inner: str
    tolerance: float
    max_newton: int
    inexact: bool
