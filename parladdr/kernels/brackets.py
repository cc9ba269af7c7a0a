"""Pointwise Lie brackets of scalars and vectors with values in an algebra."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels import _native


class Pattern:
    """A bilinear map of spatial components: each term (o, i, j, sign) adds sign [x_i, y_j] to component o."""

    def __init__(self, *terms: tuple[int, int, int, int]) -> None:
        self.terms = np.array(terms, dtype=np.int32)
        self.widths: list[int] = (self.terms[:, :3].max(axis=0) + 1).tolist()


POINTWISE = Pattern((0, 0, 0, 1))  # the bracket of two scalars


class Brackets:
    """Fields are (points × spatial components, d) arrays."""

    def __init__(self, constants: Floats) -> None:
        self.constants = constants
        a, b, c = np.nonzero(constants)
        # Total antisymmetry lets one constant stand for its six orderings.
        self._triples = np.ascontiguousarray(np.column_stack([a, b, c])[(a < b) & (b < c)], dtype=np.int32)
        self._values = np.ascontiguousarray(constants[tuple(self._triples.T)], dtype=float)

    def add(self, out: Floats | None, pattern: Pattern, x: Floats, y: Floats, scale: float = 1.0) -> Floats:
        """out += scale pattern(x, y), where None stands for zero."""
        points, d = len(x) // pattern.widths[1], len(self.constants)
        out = np.zeros((points * pattern.widths[0], d)) if out is None else out
        for field, width in zip((out, x, y), pattern.widths, strict=True):
            if field.shape != (points * width, d) or field.dtype != float:
                raise ValueError(f"a field {field.shape} does not fit {points} points of {width} × {d} doubles")
        _native.brackets(out, x, y, pattern.terms, self._triples, self._values, points, d, scale)
        return out
