"""Formulas on one cell. Arithmetic on these objects computes nothing: it records what `program.py` then compiles.

Equal expressions are equal objects, so whatever a formula mentions twice is computed once.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

# What a field's components are: in the Lie algebra, in the space that it acts on, or one number.
Values = Literal["algebra", "matter", "scalar"]


@dataclass(frozen=True)
class Factor:
    """A number times named parameters, whose values come with each call."""

    number: float = 1.0
    parameters: tuple[str, ...] = ()

    def __mul__(self, other: "Factor | float") -> "Factor":
        if isinstance(other, Factor):
            return Factor(self.number * other.number, tuple(sorted(self.parameters + other.parameters)))
        return NotImplemented if isinstance(other, Local) else Factor(self.number * other, self.parameters)

    __rmul__ = __mul__

    def __neg__(self) -> "Factor":
        return self * -1.0


def parameter(name: str) -> Factor:
    return Factor(1.0, (name,))


@dataclass(frozen=True)
class Rows:
    """A cell's share of a space, with `width` spatial components at each of its places."""

    space: str
    width: int = 1
    values: Values = "algebra"

    def of(self, values: Values) -> "Rows":
        return replace(self, values=values)

    @property
    def plain(self) -> "Rows":
        return Rows(self.space, self.width)


@dataclass(frozen=True)
class Local:
    """A field on a cell."""

    rows: Rows

    @property
    def terms(self) -> "tuple[Term, ...]":
        return ((Factor(), self),)

    @property
    def operands(self) -> "tuple[Local, ...]":
        return ()

    def __add__(self, other: "Local") -> "Local":
        return _sum(self.rows, self.terms + other.terms)

    def __sub__(self, other: "Local") -> "Local":
        return self + -1.0 * other

    def __rmul__(self, factor: Factor | float) -> "Local":
        return _sum(self.rows, tuple((own * factor, field) for own, field in self.terms))

    def whole(self) -> "Local":
        """The same field, computed once and for all: sums that it enters do not take it apart."""
        return Whole(self.rows, self.terms) if self.terms else self

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, because a formula's tree repeats its branches many times."""
        return hash(tuple(getattr(self, name) for name in self.__dataclass_fields__))


Term = tuple[Factor, Local]


@dataclass(frozen=True)
class Given(Local):
    """A cell's rows of one of the rank's arrays. `via` names its restriction, if that is not its rows' own."""

    name: str
    via: str | None = None


@dataclass(frozen=True)
class Sum(Local):
    summands: tuple[Term, ...]
    __hash__ = Local.__hash__

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.summands

    @property
    def operands(self) -> tuple[Local, ...]:
        return tuple(field for _, field in self.summands)


class Whole(Sum):
    @property
    def terms(self) -> tuple[Term, ...]:
        return ((Factor(), self),)


@dataclass(frozen=True)
class Operator:
    """A table of each cell, by name. It acts on `width` spatial components at once, and on any values."""

    name: str
    target: Rows
    source: Rows
    width: int = 1
    transposed: bool = False
    collects: bool = False  # whether its products are added up before it is applied
    is_identity: bool = False

    @property
    def T(self) -> "Operator":
        return replace(self, target=self.source, source=self.target, transposed=not self.transposed, collects=True)

    def __matmul__(self, x: Local) -> Local:
        assert x.rows.plain == self.source, f"{self.name} takes {self.source}, not {x.rows}"
        if self.is_identity:
            return x
        rows = self.target.of(x.rows.values)
        if len(x.terms) <= 1:
            return _sum(rows, tuple((factor, Product(rows, self, field)) for factor, field in x.terms))
        return Product(rows, self, x)


@dataclass(frozen=True)
class Product(Local):
    operator: Operator
    operand: Local
    __hash__ = Local.__hash__

    @property
    def operands(self) -> tuple[Local, ...]:
        return (self.operand,)


@dataclass(frozen=True)
class Pattern:
    """A bilinear map of spatial components. Component o of its result is the sum of sign [x_i, y_j] over terms[o].

    With matter, [x, φ] = -[φ, x] is the action x·φ, and [φ, ψ] is in the algebra: ⟨x, [φ, ψ]⟩ = ⟨ψ, x·φ⟩. In place of
    the bracket, the `product` may be the dot product, or that of a number and matter.
    """

    terms: tuple[tuple[tuple[int, int, int], ...], ...]
    product: Literal["bracket", "dot", "times"] = "bracket"

    def __call__(self, x: Local, y: Local) -> Local:
        assert x.rows.space == y.rows.space
        are_alike = x.rows.values == y.rows.values
        values: Values = "scalar" if self.product == "dot" else "algebra" if are_alike else "matter"
        rows = Rows(x.rows.space, len(self.terms), values)
        return Bracket(rows, self, x, y) if x.terms and y.terms else zero(rows)


@dataclass(frozen=True)
class Bracket(Local):
    pattern: Pattern
    x: Local
    y: Local
    __hash__ = Local.__hash__

    @property
    def operands(self) -> tuple[Local, ...]:
        return self.x, self.y


@dataclass(frozen=True)
class Inner:
    """As a result: the sum of x · y over all rows and cells, or, `by_component`, the matrix of sums of x_a y_b."""

    x: Local
    y: Local
    by_component: bool = False


def zero(rows: Rows) -> Local:
    return Sum(rows, ())


def _sum(rows: Rows, terms: tuple[Term, ...]) -> Local:
    """With like terms joined, and with T a + T b as T (a + b) where T collects."""
    numbers: dict[tuple[tuple[str, ...], Local], float] = {}
    for factor, field in terms:
        assert field.rows == rows, f"{field.rows} cannot be added to {rows}"
        numbers[factor.parameters, field] = numbers.get((factor.parameters, field), 0.0) + factor.number
    joined = [(Factor(number, parameters), field) for (parameters, field), number in numbers.items() if number]
    alike: dict[object, list[Term]] = {}
    for place, term in enumerate(joined):
        operator = getattr(term[1], "operator", None)
        alike.setdefault(operator if operator and operator.collects else place, []).append(term)
    summands: list[Term] = []
    for operator, group in alike.items():
        if isinstance(operator, Operator) and len(group) > 1:
            operands = (factor * field.operands[0] for factor, field in group)
            summands += (operator @ sum(operands, zero(operator.source.of(rows.values)))).terms
        else:
            summands += group
    return summands[0][1] if len(summands) == 1 and summands[0][0] == Factor() else Sum(rows, tuple(summands))
