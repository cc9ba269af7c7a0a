"""From given fields to unknowns, and from unknowns to values at points."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, chunks, rows_of, sum_rows
from parladdr.ddr import monomials
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import combine, merged, transposed
from parladdr.ddr.families import Families, unknown_signs
from parladdr.ddr.pullback import Bending, CellField, Field, pulled_back
from parladdr.ddr.quadrature import simplex_rule
from parladdr.ddr.rules import rule_on
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX

# Offsets by entity into simplices, a cell that has each, their points, and the basis times the weights there.
Tested = tuple[Ints, Ints, Floats, Floats]

_POINTS_AT_ONCE = 30_000
_KEPT_BYTES = 16_000_000


def default_quadrature(k: int) -> int:
    return 2 * k + 5


class Interpolator:
    """The interpolators, with given fields integrated by a rule of this degree. Results are (unknowns, d).

    `local` is the complex of the families' heads. Each entity has its own rule, and borrows the basis of its like.
    Where cells are curved, fields are given in the true geometry, and pulled back by the `bending`.
    """

    def __init__(
        self, families: Families, local: LocalComplex, quadrature: int | None = None, bending: Bending | None = None
    ) -> None:
        self._families, self._local, self._k = families, local, local.k
        self._topology, self._geometry = families.members.topology, families.members.geometry
        self._quadrature = default_quadrature(local.k) if quadrature is None else quadrature
        self._kept: dict[tuple[int, int, bytes], Tested] = {}
        self._room, self._bending = 0, bending
        self._marks: Sequence[Bools] | None = None

    def on(self, marks: Sequence[Bools]) -> Self:
        """One that looks at the marked entities of each dimension alone, and gives zero for the others."""
        other = copy(self)
        other._marks = marks
        other.keep_rules()
        return other

    def keep_rules(self) -> None:
        """From now on, as many as a small mesh needs. A forced run uses them at every step."""
        self._room = _KEPT_BYTES

    def grad(self, given: Field) -> Floats:
        field, dimensions = pulled_back(given, 0, self._bending), (EDGE, FACE, CELL) if self._k else ()
        parts = [self._oriented("grad", each, self._coefficients(field, each, self._k - 1)) for each in dimensions]
        points = self._topology.points  # bending moves no vertex
        chosen = slice(None) if self._marks is None else self._marks[VERTEX]
        values = given(points[chosen])
        at_vertices = np.zeros((len(points), values.shape[1]))
        at_vertices[chosen] = values
        return np.concatenate([at_vertices, *parts])

    def curl(self, given: Field) -> Floats:
        field = pulled_back(given, 1, self._bending)
        parts = [self._projected(field, "curl", dimension) for dimension in ((FACE, CELL) if self._k else ())]
        return np.concatenate([self._oriented("curl", EDGE, self._tangential(field, EDGE)), *parts])

    def div(self, given: Field) -> Floats:
        field, normals = pulled_back(given, 2, self._bending), self._local.geometry.face_normals
        on_faces = self._coefficients(field, FACE, self._k)
        fluxes = self._oriented("div", FACE, np.einsum("fi,fbid->fbd", normals[self._families.like[FACE]], on_faces))
        return np.concatenate([fluxes, self._projected(field, "div", CELL)]) if self._k else fluxes

    def l2(self, given: Field) -> Floats:
        return merged(self._coefficients(pulled_back(given, 0, self._bending), CELL, self._k), 0)

    def integrals(self, field: CellField, degree: int) -> Floats:
        """Of a field on the straight cells, against their polynomials: rows by cell, polynomial and any axis."""
        means = self._coefficients(field, CELL, degree)
        return (means.T * self._geometry.cell_volumes).T.reshape(-1, means.shape[-1])

    def boundary_swirl(self, field: Field) -> Floats:
        """The "face vectors" whose product with γ_t v is ∫ (field × n) · γ_t v over the boundary of the domain.

        They are in the axes of each face's like, as its cell's γ_t is.
        """
        topology, sides = self._topology, self._topology.boundary_sides
        faces = topology.side_faces[sides]
        first, second = np.split(self._tangential(pulled_back(field, 1, self._bending), FACE, faces), 2, axis=1)
        turns = self._families.flips(FACE, faces, self._families.like[FACE][faces]).prod(axis=1)
        outward_areas = turns * topology.side_signs[sides] * self._geometry.face_areas[faces]
        tested = np.zeros((topology.counts[FACE], first.shape[1], 2, first.shape[2]))
        tested[faces] = outward_areas[:, None, None, None] * np.stack([second, -first], axis=2)
        return tested.reshape(-1, first.shape[2])

    def values_at(self, potentials: Floats, cells: Ints, points: Floats, is_scalar: bool = False) -> Floats:
        """(points, 3, d) of "cell vectors", or (points, d) of "cell scalars", with each point in its own cell."""
        degree, axes = (self._k + 1, ()) if is_scalar else (self._k, (3,))
        charts, size, like = self._local.charts[CELL], monomials.count(3, degree), self._families.like[CELL]
        by_cell = potentials.reshape(len(like), size, *axes, potentials.shape[1])
        values = np.empty((len(cells), *axes, potentials.shape[1]))
        for chunk in chunks(len(cells), _POINTS_AT_ONCE // size):
            relative = self._geometry.cells.relative(cells[chunk], points[chunk, None])
            basis = charts.evaluate(like[cells[chunk]], relative, degree)
            values[chunk] = np.einsum("pa,pa...->p...", basis[:, 0], by_cell[cells[chunk]])
        return values

    def _oriented(self, space: str, dimension: int, unknowns: Floats) -> Floats:
        """From (entities, unknowns, d) in the axes of their likes, to rows in their own."""
        if dimension != CELL and self._families.heads is not self._families.members:
            like = self._families.like[dimension]
            unknowns *= unknown_signs(space, self._k, self._families.flips(dimension, np.arange(len(like)), like))[
                ..., None
            ]
        return merged(unknowns, 0)

    def _projected(self, field: CellField, space: str, dimension: int) -> Floats:
        bases, like = self._local.projections[space, dimension], self._families.like[dimension]
        fields = self._tangential(field, dimension)
        projected = np.empty((len(like), bases.shape[1], fields.shape[2]))
        for chunk in chunks(len(like), 1 + _POINTS_AT_ONCE // bases.shape[2]):
            projected[chunk] = bases[like[chunk]] @ fields[chunk]
        return self._oriented(space, dimension, projected)

    def _tangential(self, field: CellField, dimension: int, entities: Ints | None = None) -> Floats:
        """The projection on degree k of the components along each entity: (entities, components × polynomials, d)."""
        like = self._families.like[dimension]
        frames = self._local.charts[dimension].shapes.frames[like if entities is None else like[entities]]
        return merged(combine(frames, self._coefficients(field, dimension, self._k, entities).swapaxes(1, 2)), 1)

    def _coefficients(self, field: CellField, dimension: int, degree: int, entities: Ints | None = None) -> Floats:
        """The L² projection on the polynomials of each entity: (entities, polynomials, ...)."""
        if entities is None and self._marks is not None:
            marks = self._marks[dimension]
            some = self._coefficients(field, dimension, degree, np.flatnonzero(marks))
            coefficients = np.zeros((len(marks), *some.shape[1:]))
            coefficients[marks] = some
            return coefficients
        rules = self._rules(dimension, degree, entities)
        results = [sum_rows(offsets, combine(tests, field(cells, points))) for offsets, cells, points, tests in rules]
        if not results:
            nothing = field(np.empty(0, dtype=int), np.empty((0, 1, 3)))
            return np.empty((0, monomials.count(dimension, degree), *nothing.shape[2:]))
        return np.concatenate(results)

    def _rules(self, dimension: int, degree: int, entities: Ints | None) -> Iterator[Tested]:
        """A rule for each chunk of the entities."""
        count = self._topology.counts[dimension] if entities is None else len(entities)
        points_each = len(simplex_rule(dimension, self._quadrature)[1]) * dimension**2
        for chunk in chunks(count, 1 + _POINTS_AT_ONCE // points_each):
            chosen = np.arange(chunk.start, chunk.stop) if entities is None else entities[chunk]
            key = dimension, degree, chosen.tobytes()
            rule = self._kept.get(key) or self._rule(dimension, degree, chosen)
            if key not in self._kept and (size := sum(array.nbytes for array in rule)) <= self._room:
                self._kept[key], self._room = rule, self._room - size
            yield rule

    @cached_property
    def _a_cell_of(self) -> dict[int, Ints]:
        """Any will do, as neighbours are bent alike along what they share."""
        topology, found = self._topology, {CELL: np.arange(self._topology.counts[CELL])}
        sides = topology.cell_offsets, topology.side_faces
        for dimension, (offsets, members) in ((EDGE, topology.cell_edges), (FACE, sides)):
            found[dimension] = np.empty(topology.counts[dimension], dtype=np.int64)
            found[dimension][members] = rows_of(offsets)
        return found

    def _rule(self, dimension: int, degree: int, entities: Ints) -> Tested:
        rule = rule_on(self._topology, self._geometry, dimension, entities, self._quadrature)
        like = self._families.like[dimension][rule.owners]
        tests = transposed(self._local.charts[dimension].evaluate(like, rule.relative, degree)) * rule.weights[:, None]
        cells = self._a_cell_of[dimension][rule.owners] if self._bending else rule.owners
        return rule.offsets, cells, rule.points, tests
