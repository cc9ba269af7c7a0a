"""A formula, bound to a rank's cells: one pass that gathers, computes while a block is in cache, and scatters."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels import _native
from parladdr.kernels.batch import Batch
from parladdr.kernels.formulas import Bracket, Factor, Given, Inner, Product, Rows
from parladdr.kernels.lanes import Precision, aligned, lanes_of, vector_bytes
from parladdr.kernels.program import Program, Register, Step
from parladdr.kernels.tables import Kind

# The members of instruction.h's Instruction, in order.
_MEMBERS = ("kind", "to", "x", "y", "rows", "factor", "adds", "width", "count", "flipped", "places", "values", "runs")


class Kernel:
    """Fields are C-ordered (rows, d) arrays in the kernel's precision, and `constants` are the algebra's.

    `prepare` takes the program's frozen fields, and a call takes the others. A result is this rank's share of a sum
    over cells: a field, or for an `Inner` an array of one or d × d doubles.
    """

    def __init__(
        self, program: Program, batches: Sequence[Batch], constants: Floats, precision: Precision = np.float64
    ) -> None:
        self.precision, self.d = precision, len(constants)
        a, b, c = np.nonzero(constants)
        # Total antisymmetry lets one constant stand for its six orderings.
        triples = np.ascontiguousarray(np.column_stack([a, b, c])[(a < b) & (b < c)], dtype=np.int32)
        algebra = self.d, triples, np.ascontiguousarray(constants[tuple(triples.T)], dtype=float)
        self._preparation = _Pass(program, program.preparation, algebra, precision)
        self._main = _Pass(program, program.steps, algebra, precision)
        self._held = []
        for batch in batches:
            sizes: dict[Rows, int] = {}
            self._preparation.link(batch, sizes)
            self._main.link(batch, sizes)
            rows, lanes = sum(sizes[register.rows] for register in program.held), lanes_of(precision)
            self._held.append((rows, aligned((-(-len(batch.cells) // lanes), rows, self.d, lanes), precision)))
        for each in (self._preparation, self._main):
            each.finish(batches, self._held)

    def prepare(self, fields: Mapping[str, Floats], **parameters: float) -> None:
        self._preparation.run(fields, {}, parameters)

    def __call__(self, fields: Mapping[str, Floats], results: Mapping[str, Floats], **parameters: float) -> None:
        """Overwrite the `results`."""
        self._main.run(fields, results, parameters)


class _Pass:
    """Some steps of a program, as the interpreter's instructions for each batch."""

    def __init__(
        self, program: Program, steps: list[Step], algebra: tuple[int, Floats, Floats], precision: Precision
    ) -> None:
        self._program, self._steps, self._algebra, self._precision = program, steps, algebra, precision
        self._inputs = [step.what.name for step in steps if isinstance(step.what, Given)]
        self._outputs = list(program.results) if steps is program.steps else []
        self._factors = list(dict.fromkeys(factor for step in steps for factor in step.factors))
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._instructions: list[Floats] = []
        self._kept: list[Floats | None] = []  # the arrays that instructions point to
        self._workspace_rows = 0
        self._parameters: Mapping[str, float] | None = None

    def link(self, batch: Batch, sizes: dict[Rows, int]) -> None:
        """`sizes` gathers the rows of each space in this batch."""
        described = [self._describe(step, batch, sizes) for step in self._steps]
        starts: dict[Register, int] = {}
        held_rows = rows = 0
        for register in self._program.held:
            starts[register], held_rows = -1 - held_rows, held_rows + sizes[register.rows]
        for step, members in zip(self._steps, described, strict=True):
            if step.to not in starts:
                starts[step.to], rows = rows, rows + sizes[step.to.rows]
            members.update(zip(("to", "x", "y"), map(starts.__getitem__, (step.to, *step.operands)), strict=False))
        self._workspace_rows = max(self._workspace_rows, rows)
        table = [[members.get(name, 0) for name in _MEMBERS] for members in described]
        self._instructions.append(np.array(table, dtype=np.int64))

    def _describe(self, step: Step, batch: Batch, sizes: dict[Rows, int]) -> dict[str, int]:
        what, d = step.what, self._algebra[0]
        common = {"factor": self._factors.index(step.factors[0]), "adds": step.adds}
        if isinstance(what, Given):
            return self._move(Kind.GATHER, what.name, self._inputs.index(what.name), what.rows, batch, sizes)
        operand = step.operands[0].rows
        if isinstance(what, str):
            result, field = self._program.results[what], len(self._inputs) + self._outputs.index(what)
            if not isinstance(result, Inner):
                return self._move(Kind.SCATTER, what, field, operand, batch, sizes)
            self._shapes[what] = (d, d) if result.by_component else (1,)
            return {"kind": Kind.INNER, "rows": sizes[operand], "width": field, "flipped": result.by_component}
        if isinstance(what, Product):
            operator, table = what.operator, batch.tables[what.operator.name]
            rows, columns = table.shape[::-1] if operator.transposed else table.shape
            _agree(sizes, (operand, columns * operator.width), (what.rows, rows * operator.width))
            kind, count, places, values = table.packed(
                self._precision, operator.transposed, operator.width * d * vector_bytes()
            )
            shape = {"rows": rows, "count": count, "width": operator.width, "flipped": operator.transposed}
            return {"kind": kind, **common, **shape, **self._pointers(places=places, values=values)}
        if isinstance(what, Bracket):
            points, terms = sizes[operand] // operand.width, np.array(what.pattern.terms)
            widths = what.rows.width, what.x.rows.width, what.y.rows.width
            assert terms.shape[1] <= 3 and (terms[..., :2] < widths[1:]).all()
            _agree(sizes, (what.rows, points * widths[0]), (what.y.rows, points * widths[2]))
            listed = self._pointers(places=np.concatenate([widths, terms.ravel()]).astype(np.int32))
            return {"kind": Kind.BRACKET, **common, "rows": points, "count": terms.shape[1], **listed}
        return {"kind": Kind.COMBINE, **common, "rows": sizes[operand], "adds": self._factors.index(step.factors[1])}

    def _move(
        self, kind: Kind, name: str, field: int, rows: Rows, batch: Batch, sizes: dict[Rows, int]
    ) -> dict[str, int]:
        restriction = batch.restrictions.get(name) or batch.restrictions[rows]
        _agree(sizes, (rows, restriction.places.shape[1]))
        self._shapes[name] = restriction.total, self._algebra[0]
        places, weights = restriction.packed(self._precision, self._algebra[0])
        pointers = self._pointers(places=places, values=weights, runs=restriction.runs)
        return {"kind": kind, "rows": sizes[rows], "width": field, "count": len(restriction.runs), **pointers}

    def _pointers(self, **arrays: Floats | None) -> dict[str, int]:
        self._kept += arrays.values()
        return {name: _address(array) for name, array in arrays.items()}

    def finish(self, batches: Sequence[Batch], held: list[tuple[int, Floats]]) -> None:
        described = [
            (len(batch.cells), len(self._steps), rows, _address(instructions), _address(values))
            for batch, instructions, (rows, values) in zip(batches, self._instructions, held, strict=True)
        ]
        self._batches = np.array(described, dtype=np.int64)
        self._workspace = aligned((self._workspace_rows, self._algebra[0], vector_bytes()), np.uint8)
        self._head = vector_bytes(), self._precision is np.float32, self._batches, *self._algebra

    def run(self, fields: Mapping[str, Floats], results: Mapping[str, Floats], parameters: Mapping[str, float]) -> None:
        if parameters != self._parameters:
            self._values = np.array([_value(factor, parameters) for factor in self._factors] or [0.0])
            self._parameters = parameters
        inputs = [self._checked(name, fields[name]) for name in self._inputs]
        outputs = [self._checked(name, results[name]) for name in self._outputs]
        _native.run(*self._head, self._values, self._workspace, inputs, outputs)

    def _checked(self, name: str, field: Floats) -> Floats:
        shape = self._shapes.get(name)
        if shape is None:  # there are no cells, or the result is zero
            return field
        precision = np.float64 if isinstance(self._program.results.get(name), Inner) else self._precision
        if field.shape != shape or field.dtype != precision:
            raise ValueError(f"{name} is {field.shape} of {field.dtype}, not {shape} of {precision.__name__}")
        # Rows that a conductor removes stand for row 0 with no weight, so there must be one.
        return field if shape[0] else np.zeros((1, shape[1]), precision)


def _value(factor: Factor, parameters: Mapping[str, float]) -> float:
    return factor.number * prod(parameters[name] for name in factor.parameters)


def _agree(sizes: dict[Rows, int], *found: tuple[Rows, int]) -> None:
    for rows, size in found:
        if sizes.setdefault(rows, size) != size:
            raise ValueError(f"{rows} has {sizes[rows]} rows in one place and {size} in another")


def _address(array: Floats | None) -> int:
    return 0 if array is None else int(array.__array_interface__["data"][0])
