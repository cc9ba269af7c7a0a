"""A formula, bound to a rank's cells: one pass that gathers, computes while a block is in cache, and scatters."""

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels import _native
from parladdr.kernels.batch import Batch
from parladdr.kernels.components import Components
from parladdr.kernels.formulas import Bracket, Factor, Given, Inner, Product, Rows
from parladdr.kernels.lanes import Precision, aligned, lanes_of, vector_bytes
from parladdr.kernels.program import Program, Register, Step
from parladdr.kernels.tables import Kind

# The members of instruction.h's Instruction, in order.
_MEMBERS = "kind to x y rows d factor adds width count flipped places values runs".split()  # noqa: SIM905


class Kernel:
    """Fields are C-ordered (rows, components) arrays in the kernel's precision. `Components` explains the constants.

    `prepare` takes the program's frozen fields, and a call takes the others. A result is this rank's share of a sum
    over cells: a field, or for an `Inner` an array of doubles.
    """

    def __init__(
        self,
        program: Program,
        batches: Sequence[Batch],
        constants: Floats,
        precision: Precision = np.float64,
        generators: Floats | None = None,
    ) -> None:
        self.precision, components = precision, Components(constants, generators)
        self._preparation = _Pass(program, program.preparation, components, precision)
        self._main = _Pass(program, program.steps, components, precision)
        self._held = []
        for batch in batches:
            sizes: dict[Rows, int] = {}
            self._preparation.link(batch, sizes)
            self._main.link(batch, sizes)
            size = sum(self._main.size_of(register, sizes) for register in program.held)
            lanes = lanes_of(precision)
            self._held.append((size, aligned((-(-len(batch.cells) // lanes), size, lanes), precision)))
        for each in (self._preparation, self._main):
            each.finish(batches, self._held)

    def prepare(self, fields: Mapping[str, Floats], **parameters: float) -> None:
        self._preparation.run(fields, {}, parameters, None)

    def __call__(
        self,
        fields: Mapping[str, Floats],
        results: Mapping[str, Floats],
        send: Callable[[], None] | None = None,
        **parameters: float,
    ) -> None:
        """Overwrite the `results`. `send` is called as soon as only inner batches are left."""
        self._main.run(fields, results, parameters, send)


class _Pass:
    """Some steps of a program, as the interpreter's instructions for each batch."""

    def __init__(self, program: Program, steps: list[Step], components: Components, precision: Precision) -> None:
        self._program, self._steps, self._components, self._precision = program, steps, components, precision
        self._inputs = [step.what.name for step in steps if isinstance(step.what, Given)]
        self._outputs = list(program.results) if steps is program.steps else []
        self._factors = list(dict.fromkeys(factor for step in steps for factor in step.factors))
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._instructions: list[Floats] = []
        self._kept: list[Floats | None] = []  # the arrays that instructions point to
        self._workspace_size = 0
        self._parameters: Mapping[str, float] | None = None

    def link(self, batch: Batch, sizes: dict[Rows, int]) -> None:
        """`sizes` gathers the rows of each space in this batch."""
        described = [self._describe(step, batch, sizes) for step in self._steps]
        starts: dict[Register, int] = {}
        held = used = 0
        for register in self._program.held:
            starts[register], held = -1 - held, held + self.size_of(register, sizes)
        for step, members in zip(self._steps, described, strict=True):
            if step.to not in starts:
                starts[step.to], used = used, used + self.size_of(step.to, sizes)
            members.update(zip(("to", "x", "y"), map(starts.__getitem__, (step.to, *step.operands)), strict=False))
            members["d"] = self._components.counts[step.to.rows.values]
        self._workspace_size = max(self._workspace_size, used)
        table = [[members.get(name, 0) for name in _MEMBERS] for members in described]
        self._instructions.append(np.array(table, dtype=np.int64))

    def size_of(self, register: Register, sizes: dict[Rows, int]) -> int:
        """In vectors."""
        return sizes[register.rows.plain] * self._components.counts[register.rows.values]

    def _describe(self, step: Step, batch: Batch, sizes: dict[Rows, int]) -> dict[str, int]:
        what, d = step.what, self._components.counts[step.to.rows.values]
        common = {"factor": self._factors.index(step.factors[0]), "adds": step.adds}
        if isinstance(what, Given):
            return self._move(Kind.GATHER, what.name, self._inputs.index(what.name), what.rows, batch, sizes, what.via)
        operand = step.operands[0].rows.plain
        if isinstance(what, str):
            result, field = self._program.results[what], len(self._inputs) + self._outputs.index(what)
            if not isinstance(result, Inner):
                return self._move(Kind.SCATTER, what, field, step.to.rows, batch, sizes)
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
            return {**self._product(what), **common, "rows": points, "count": terms.shape[1], **listed}
        return {"kind": Kind.COMBINE, **common, "rows": sizes[operand], "adds": self._factors.index(step.factors[1])}

    def _product(self, bracket: Bracket) -> dict[str, int]:
        table = self._components.table(bracket)
        if table is None:
            return {"kind": Kind.BRACKET}
        entries = np.argwhere(table)
        listed = np.concatenate([table.shape[:2], [len(entries)], entries.ravel()]).astype(np.int64)
        return {"kind": Kind.BILINEAR, **self._pointers(runs=listed, values=table[tuple(entries.T)].astype(float))}

    def _move(
        self,
        kind: Kind,
        name: str,
        field: int,
        rows: Rows,
        batch: Batch,
        sizes: dict[Rows, int],
        via: str | None = None,
    ) -> dict[str, int]:
        restriction, d = batch.restriction_of(name, rows, via), self._components.counts[rows.values]
        _agree(sizes, (rows, restriction.places.shape[1]))
        self._shapes[name] = restriction.total, d
        places, weights = restriction.packed(self._precision, d)
        pointers = self._pointers(places=places, values=weights, runs=restriction.runs)
        return {"kind": kind, "rows": sizes[rows.plain], "width": field, "count": len(restriction.runs), **pointers}

    def _pointers(self, **arrays: Floats | None) -> dict[str, int]:
        self._kept += arrays.values()
        return {name: _address(array) for name, array in arrays.items()}

    def finish(self, batches: Sequence[Batch], held: list[tuple[int, Floats]]) -> None:
        described = [
            (len(batch.cells), len(self._steps), rows, _address(instructions), _address(values))
            for batch, instructions, (rows, values) in zip(batches, self._instructions, held, strict=True)
        ]
        self._batches = np.array(described, dtype=np.int64)
        outer = max((place + 1 for place, batch in enumerate(batches) if not batch.is_inner), default=0)
        self._outer, self._inner = self._batches[:outer], self._batches[outer:]
        self._workspace = aligned((self._workspace_size, vector_bytes()), np.uint8)
        self._head = vector_bytes(), self._precision is np.float32, *self._components.algebra

    def run(
        self,
        fields: Mapping[str, Floats],
        results: Mapping[str, Floats],
        parameters: Mapping[str, float],
        send: Callable[[], None] | None,
    ) -> None:
        if parameters != self._parameters:
            self._values = np.array([_value(factor, parameters) for factor in self._factors] or [0.0])
            self._parameters = parameters
        inputs = [self._checked(name, fields[name]) for name in self._inputs]
        outputs = [self._checked(name, results[name]) for name in self._outputs]
        arguments = *self._head, self._values, self._workspace, inputs, outputs
        _native.run(self._outer if send else self._batches, True, *arguments)
        if send:
            send()
            if len(self._inner):
                _native.run(self._inner, False, *arguments)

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
        if sizes.setdefault(rows.plain, size) != size:
            raise ValueError(f"{rows} has {sizes[rows.plain]} rows in one place and {size} in another")


def _address(array: Floats | None) -> int:
    return 0 if array is None else int(array.__array_interface__["data"][0])
