"""The given fields, and those that follow from A, as functions of points and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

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
_JET = ("", "t", "x", "y", "z", "tt", "xx", "yy", "zz")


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

    def given(name: str) -> _Given:
        source = getattr(case.fields, name)
        if callable(source):
            vectors = [[graph.node(Sample(row, axis)) for axis in range(3)] for row in range(d)]
            return _Given(name, vectors, SampledField(name, source, d, length, min(length, case.time.end)))
        vectors = parsed_rows(name, source, case.parameters, graph)
        return _Given(name, vectors + [[graph.zero] * 3] * (d - len(source)), source)

    potential = given("A")
    A = potential.vectors
    rate = _time_derivative(_combined((-1, A)))
    electric = potential.function(rate, "E = -dA/dt", ["t"]) if case.fields.E is None else given("E").function()
    if not case.fields.forced:
        return Fields(potential.function(), electric)
    B = _combined((1, _curl(A)), (0.5, _star_bracket(A, A, algebra)))
    forcing = _combined((1, _time_derivative(rate)), (-1, _curl(B)), (-1, _star_bracket(A, B, algebra)))
    return Fields(
        potential.function(), electric, potential.function(B, "B"), potential.function(forcing, "The forcing")
    )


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


def _time_derivative(v: Vectors) -> Vectors:
    return [[component.graph.derivative(component, "t") for component in row] for row in v]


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


@dataclass(frozen=True)
class _Given:
    """fields.A or fields.E, as nodes and as the user gave it."""

    name: str
    vectors: Vectors
    source: Rows | SampledField

    def function(self, derived: Vectors | None = None, title: str = "", jet: Sequence[str] = _JET) -> FieldFunction:
        """This field, or one made from its derivatives along `jet`, as a function that returns only finite values."""
        field = derived or self.vectors
        program = Program([row[axis] for axis in range(3) for row in field])

        def evaluate(points: Floats, t: float) -> Floats:
            points = np.asarray(points, dtype=float)
            if len(points) == 0:
                return np.empty((0, 3, len(field)))
            values = self._run(program, points, t).reshape(len(points), 3, len(field))
            if not np.isfinite(values).all():
                place, axis, row = np.argwhere(~np.isfinite(values))[0]
                point = points[place]
                subject = f"{title}, from {self._roughest(point, t, jet)}," if derived else self._entry(row, axis)
                raise InputError(
                    f"{subject} is not finite at (x, y, z) = ({', '.join(f'{x:g}' for x in point)}), t = {t:g}. "
                    f"Give a field that is {'smooth' if derived else 'finite'} on the whole mesh, with its boundary."
                )
            return values

        return evaluate

    def _run(self, program: Program, points: Floats, t: float) -> Floats:
        if isinstance(self.source, SampledField):
            return program(len(points), t, self.source.at(points, t))
        return program(len(points), t, lambda axis: points[:, "xyz".index(axis)])

    def _entry(self, row: int, axis: int) -> str:
        entry = _entry_name(self.name, row, axis)
        if isinstance(self.source, SampledField):
            return f"the Python function for {entry}"
        return f"{entry} = {shown(self.source[row][axis])}"

    def _roughest(self, point: Floats, t: float, jet: Sequence[str]) -> str:
        """The entry with the largest value or derivative at a point, where NaN counts as largest."""
        entries = [component for row in self.vectors for component in row]
        jets = [reduce(entry.graph.derivative, along, entry) for entry in entries for along in jet]
        largest = int(abs(self._run(Program(jets), point[None], t)).argmax())
        return self._entry(*divmod(largest // len(jet), 3))
