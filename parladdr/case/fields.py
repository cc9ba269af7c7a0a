"""The given fields, and those that follow from A, as functions of points and time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parladdr.algebra import Algebra
from parladdr.arrays import Floats
from parladdr.case.expressions.graph import Graph, Node, Sample
from parladdr.case.expressions.parser import parameter_values, parse
from parladdr.case.expressions.program import Program
from parladdr.case.sampled import SampledField
from parladdr.case.schema import FieldFunction, Rows, Tables
from parladdr.case.wording import shown
from parladdr.errors import InputError

Vectors = list[list[Node]]  # [basis element][axis]
_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


@dataclass(frozen=True)
class Fields:
    """Each maps (n, 3) points and a time to (n, 3, d) values. B and the forcing exist in a forced case."""

    A: FieldFunction
    E: FieldFunction
    B: FieldFunction | None = None
    forcing: FieldFunction | None = None


def algebra_of(case: Tables) -> Algebra:
    gauge = case.gauge
    if gauge.algebra is not None:
        return Algebra.named(gauge.algebra, gauge.coupling)
    return Algebra.from_entries(gauge.structure_constants or (), gauge.coupling)


def fields_of(case: Tables, algebra: Algebra, length: float | None = None) -> Fields:
    """`length` is the size of the domain. It scales the differences of Python functions."""
    graph, d = Graph(), algebra.dimension
    if length is None:
        length = float(np.ptp(case.mesh.box, axis=0).min()) if case.mesh.box else 1.0

    def given(name: str) -> tuple[Vectors, Callable[..., FieldFunction]]:
        """A given field, and what turns it or a field derived from it into a function."""
        source, sampled = getattr(case.fields, name), None
        if callable(source):
            vectors = [[graph.node(Sample(row, axis)) for axis in range(3)] for row in range(d)]
            sampled = SampledField(name, source, d, length, min(length, case.time.end))
        else:
            vectors = parsed_rows(name, source, case.parameters, graph) + [[graph.zero] * 3] * (d - len(source))
        return vectors, lambda field, title="": _Evaluator(field, title, name, source, sampled)

    A, from_A = given("A")
    rate = [[-graph.derivative(component, "t") for component in row] for row in A]
    if case.fields.E is None:
        electric = from_A(rate, "E = -dA/dt")
    else:
        E, from_E = given("E")
        electric = from_E(E)
    if not case.fields.forced:
        return Fields(from_A(A), electric)
    B = _combined((1, _curl(A)), (0.5, _star_bracket(A, A, algebra)))
    acceleration = [[graph.derivative(component, "t") for component in row] for row in rate]
    forcing = _combined((1, acceleration), (-1, _curl(B)), (-1, _star_bracket(A, B, algebra)))
    return Fields(from_A(A), electric, from_A(B, "B"), from_A(forcing, "The forcing"))


def parsed_rows(name: str, rows: Rows, parameters: Mapping[str, float | str], graph: Graph) -> Vectors:
    values = parameter_values(parameters)
    return [
        [parse(text, graph, values, _entry_name(name, row, axis)) for axis, text in enumerate(texts)]
        for row, texts in enumerate(rows)
    ]


def _entry_name(name: str, row: int, axis: int) -> str:
    return f"fields.{name} (row {row + 1}, {'xyz'[axis]})"


def _combined(*terms: tuple[float, Vectors]) -> Vectors:
    first = terms[0][1]
    zero = first[0][0].graph.zero
    return [[sum((c * v[a][i] for c, v in terms), zero) for i in range(3)] for a in range(len(first))]


def _curl(v: Vectors) -> Vectors:
    derivative = v[0][0].graph.derivative
    return [[derivative(row[k], "xyz"[j]) - derivative(row[j], "xyz"[k]) for _, j, k in _CYCLE] for row in v]


def _star_bracket(v: Vectors, w: Vectors, algebra: Algebra) -> Vectors:
    """⋆[v, w], whose row c is the sum of f_abc v_a × w_b."""
    zero = v[0][0].graph.zero
    result = [[zero] * 3 for _ in v]
    in_v, in_w = ([any(component is not zero for component in row) for row in field] for field in (v, w))
    for a, b, c in np.argwhere(algebra.constants * np.outer(in_v, in_w)[:, :, None]).tolist():
        for i, j, k in _CYCLE:
            result[c][i] += (v[a][j] * w[b][k] - v[a][k] * w[b][j]) * algebra.constants[a, b, c]
    return result


class _Evaluator:
    """A field as a function. It is the given field `name` itself, or one derived from it and called `title`."""

    def __init__(self, field: Vectors, title: str, name: str, source: Any, sampled: SampledField | None) -> None:
        self._program = Program([row[axis] for axis in range(3) for row in field])
        self._dimension = len(field)
        self._title, self._name, self._source, self._sampled = title, name, source, sampled

    def __call__(self, points: Floats, t: float) -> Floats:
        points = np.asarray(points, dtype=float)
        if len(points) == 0:
            return np.empty((0, 3, self._dimension))
        inputs = self._sampled.at(points, t) if self._sampled else lambda axis: points[:, "xyz".index(axis)]
        values = self._program(len(points), t, inputs).reshape(len(points), 3, self._dimension)
        if not np.isfinite(values).all():
            place, axis, row = np.argwhere(~np.isfinite(values))[0]
            x, y, z = points[place]
            raise InputError(
                f"{self._subject(row, axis)} is not finite at (x, y, z) = ({x:g}, {y:g}, {z:g}), t = {t:g}. "
                f"Give a field that is {'smooth' if self._title else 'finite'} on the whole mesh, with its boundary."
            )
        return values

    def _subject(self, row: int, axis: int) -> str:
        entry = _entry_name(self._name, row, axis)
        if self._sampled:
            origin = f"the Python function for {entry}"
        elif self._title in ("", "E = -dA/dt"):
            origin = f"{entry} = {shown(self._source[row][axis])}"
        else:
            origin = f"fields.A = {shown([list(texts) for texts in self._source])}"
        return f"{self._title} (row {row + 1}, {'xyz'[axis]}), derived from {origin}," if self._title else origin
