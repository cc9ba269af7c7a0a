"""The scalar complex as PETSc matrices, for building other schemes on it."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats
from parladdr.ddr.assembly import selection
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.matrices import ENDS, sparse_matrices
from parladdr.ddr.stabilisation import Stabilisation
from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.parallel.matrices import assemble
from parladdr.scheme.boundaries import conductor_tags
from parladdr.scheme.discretisation import Discretisation
from parladdr.scheme.space import Space

Function = Callable[[Floats], Floats]


class Complex:
    """X_grad --G--> X_curl --C--> X_div --D--> P^k, of any degree k, with the inner products of the four spaces.

    `conductors` names the boundaries, or "default" for all, whose unknowns of X_grad and X_curl are removed.
    `stabilisation` is "auto", for weights that follow each cell's shape, or the factor σ of the paper's weights.
    `quadrature` is the degree of the interpolators' rule. Everything is collective, and the matrices are destroyed by
    `close` or at the end of a `with` block.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int = 0,
        *,
        stabilisation: Stabilisation = "auto",
        conductors: Sequence[str] = (),
        quadrature: int | None = None,
    ) -> None:
        if not isinstance(degree, int | np.integer) or degree < 0:
            raise InputError(f"The degree of a complex must be a whole number of at least 0, not {degree!r}.")
        if not (stabilisation == "auto" if isinstance(stabilisation, str) else stabilisation > 0):
            raise InputError(f'The stabilisation must be "auto" or a positive number, not {stabilisation!r}.')
        if mesh.curvature:
            raise InputError("A complex needs straight cells. Read the mesh with curved=False.")
        names = [conductors] if isinstance(conductors, str) else conductors
        tags = conductor_tags(mesh, dict.fromkeys(names, "conductor"))
        self.mesh, self.degree = mesh, degree
        self._discretisation = discretisation = Discretisation(mesh, degree, stabilisation, tags, quadrature)
        local = LocalComplex(mesh.topology, mesh.geometry, degree)
        discretisation.spaces |= {name: Space(mesh, local.spaces[name]) for name in ("div", "l2")}
        shares = sparse_matrices(local, stabilisation)
        self.G, self.C, self.D, self.M_grad, self.M_curl, self.M_div, self.M_l2 = self._matrices = [
            self._assembled(name, shares.pop(name)) for name in ("G", "C", "D", "M_grad", "M", "W", "M_l2")
        ]

    def interpolate_grad(self, function: Function) -> PETSc.Vec:
        """Of a scalar function, which takes (n, 3) points and gives n values."""
        return self._interpolated("grad", function, ())

    def interpolate_curl(self, function: Function) -> PETSc.Vec:
        """Of a vector function, which takes (n, 3) points and gives (n, 3) values."""
        return self._interpolated("curl", function, (3,))

    def interpolate_div(self, function: Function) -> PETSc.Vec:
        """Of a vector function."""
        return self._interpolated("div", function, (3,))

    def interpolate_l2(self, function: Function) -> PETSc.Vec:
        """The L² projection of a scalar function."""
        return self._interpolated("l2", function, ())

    def close(self) -> None:
        for thing in (*self._matrices, self._discretisation):
            thing.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _assembled(self, name: str, share: csr_matrix) -> PETSc.Mat:
        """An inner product adds up the rows of periodic images. Any other operator has the same row at each."""
        target, source = (self._discretisation.spaces[space] for space in ENDS[name])
        expansion = selection(source.places, source.layout.size)
        if target is source:
            return assemble(expansion.T.tocsr() @ (share @ expansion), target.layout, source.layout)
        rows, kept = np.full(target.layout.size, -1), (target.places >= 0) & (target.places < target.layout.owned)
        rows[target.places[kept]] = np.flatnonzero(kept)
        return assemble(selection(rows, share.shape[0]) @ share @ expansion, target.layout, source.layout)

    def _interpolated(self, space: str, function: Function, shape: tuple[int, ...]) -> PETSc.Vec:
        def as_column(points: Floats) -> Floats:
            values = np.asarray(function(points), dtype=float)
            if values.shape != (expected := (len(points), *shape)):
                raise InputError(f"The function must give values of shape {expected}, not {values.shape}.")
            return values[..., None]

        owned = self._discretisation.interpolate(space, as_column)[:, 0]
        vector = PETSc.Vec().createMPI((len(owned), None), comm=self.mesh.comm)
        vector.array[:] = owned
        return vector
