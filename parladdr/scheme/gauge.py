"""The complex with values in a Lie algebra: its linear operators, and the two forms that mix components.

    b(v, w) ∈ X_div, the projection of ⋆[v, w]          t(v, w, q) = ∫ ⟨P_curl v, [P_curl w, P_grad q]⟩

Fields are (local rows, d) arrays. Both forms are pointwise brackets between sparse products.
"""

from functools import cached_property

from parladdr.arrays import Floats
from parladdr.kernels.brackets import Brackets, Pattern
from parladdr.kernels.sparse import Sparse
from parladdr.scheme.discretisation import Discretisation

_STAR = Pattern(
    *[term for o in range(3) for term in ((o, (o + 1) % 3, (o + 2) % 3, 1), (o, (o + 2) % 3, (o + 1) % 3, -1))]
)
_NORMAL_STAR = Pattern((0, 0, 1, 1), (0, 1, 0, -1))
_NORMAL_STAR_ADJOINT = Pattern((0, 0, 1, -1), (1, 0, 0, 1))
_VECTOR_SCALAR = Pattern(*[(axis, axis, 0, 1) for axis in range(3)])
_VECTOR_VECTOR = Pattern(*[(0, axis, axis, 1) for axis in range(3)])


class GaugeComplex:
    def __init__(self, discretisation: Discretisation, constants: Floats) -> None:
        self.discretisation, self.comm = discretisation, discretisation.comm
        self.curl, self.grad = discretisation.curl, discretisation.grad
        self.d, self.is_abelian = len(constants), not constants.any()
        self.brackets = Brackets(constants)
        self.G, self.C, self.M, self.W = map(self._operator, "GCMW")
        self.gamma, self.P, self.Q = map(self._operator, ("gamma_t_nodes", "P_curl_nodes", "P_grad_weights"))
        self.from_faces, self.from_cells = map(self._operator, ("face_projection", "cell_projection"))
        # At degree 0, X_div has no cell unknowns, and a face's one unknown is the value at its one node.
        self.is_lowest_order = discretisation.degree == 0

    def _operator(self, name: str) -> Sparse:
        return self.discretisation.operator(name)

    def vector(self, values: Floats) -> "Vector":
        return Vector(self, values)

    def scalar(self, values: Floats) -> "Scalar":
        return Scalar(self, values)

    def flux(self, values: Floats) -> "Flux":
        return Flux(self, values)

    def functional(self, values: Floats) -> "Functional":
        return Functional(self, values)

    def add_b(self, out: Floats, v: "Vector", w: "Vector", scale: float = 1.0) -> Floats:
        """out + scale b(v, w)"""
        if self.is_abelian:
            return out
        if self.is_lowest_order:
            return self.brackets.add(out, _NORMAL_STAR, v.on_faces, w.on_faces, scale)
        out = self.from_faces.add(out, self.brackets.add(None, _NORMAL_STAR, v.on_faces, w.on_faces), scale)
        return self.from_cells.add(out, self.brackets.add(None, _STAR, v.in_cells, w.in_cells), scale)

    def magnetic(self, A: "Vector") -> Floats:
        """B(A) = C A + ½ b(A, A)"""
        return self.add_b(self.C @ A.values, A, A, 0.5)

    def gauss(self, A: "Vector", E: "Vector") -> Floats:
        """This rank's share of the functional q ↦ (E, Gq)_M + t(E, A, q)."""
        out = self.G.add_transposed(None, E.weighted)
        if self.is_abelian:
            return out
        return self.Q.add_transposed(out, self.brackets.add(None, _VECTOR_VECTOR, E.in_cells, A.in_cells))


class _Field:
    """A field, with the products that are needed of it computed once."""

    def __init__(self, gauge: GaugeComplex, values: Floats) -> None:
        self._gauge, self.values = gauge, values


class Vector(_Field):
    """An element of X_curl."""

    @cached_property
    def on_faces(self) -> Floats:
        return self._gauge.gamma @ self.values

    @cached_property
    def in_cells(self) -> Floats:
        return self._gauge.P @ self.values

    @cached_property
    def weighted(self) -> Floats:
        return self._gauge.M @ self.values


class Scalar(_Field):
    """An element of X_grad."""

    @cached_property
    def in_cells(self) -> Floats:
        return self._gauge.Q @ self.values


class Flux(_Field):
    """A functional on X_div, such as W B."""

    @cached_property
    def on_faces(self) -> Floats:
        return self.values if self._gauge.is_lowest_order else self._gauge.from_faces.add_transposed(None, self.values)

    @cached_property
    def in_cells(self) -> Floats:
        return self._gauge.from_cells.add_transposed(None, self.values)


class Functional(_Field):
    """A sum of terms that are linear in a test field v of X_curl. Brackets wait at the nodes until `total`."""

    _on_faces: Floats | None = None
    _in_cells: Floats | None = None

    def add_curl(self, flux: Flux, scale: float) -> None:
        """v ↦ scale flux(C v)"""
        self.values = self._gauge.C.add_transposed(self.values, flux.values, scale)

    def add_b(self, flux: Flux, w: Vector, scale: float) -> None:
        """v ↦ scale flux(b(w, v))"""
        gauge = self._gauge
        if not gauge.is_abelian:
            self._on_faces = gauge.brackets.add(self._on_faces, _NORMAL_STAR_ADJOINT, flux.on_faces, w.on_faces, scale)
            if not gauge.is_lowest_order:
                self._in_cells = gauge.brackets.add(self._in_cells, _STAR, flux.in_cells, w.in_cells, scale)

    def add_t(self, w: Vector, q: Scalar, scale: float = 1.0) -> None:
        """v ↦ scale t(v, w, q)"""
        if scale and not self._gauge.is_abelian:
            self._in_cells = self._gauge.brackets.add(self._in_cells, _VECTOR_SCALAR, w.in_cells, q.in_cells, scale)

    def total(self) -> Floats:
        """This rank's share of the functional."""
        for trace, at_nodes in ((self._gauge.gamma, self._on_faces), (self._gauge.P, self._in_cells)):
            if at_nodes is not None:
                self.values = trace.add_transposed(self.values, at_nodes)
        return self.values
