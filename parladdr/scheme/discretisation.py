"""The scalar complex of a distributed mesh, with its boundary conditions."""

from collections.abc import Collection

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.interpolation import Field, Interpolator
from parladdr.ddr.stabilisation import Stabilisation
from parladdr.kernels.allocator import keep_freed_memory
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.mesh import Mesh
from parladdr.parallel.together import together
from parladdr.scheme.space import Space


class Discretisation:
    """Operators act on a rank's local rows, ghosts included, and cover its own cells.

    So any form of the scheme takes one `spread` of its arguments and one `collect` of its result. X_div never
    needs either: each rank has the faces of its own cells.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        stabilisation: Stabilisation,
        conductor_tags: Collection[int],
        quadrature: int | None,
    ) -> None:
        keep_freed_memory()
        self.mesh, self.comm, self.degree = mesh, mesh.comm, degree
        self.local = LocalComplex(mesh.topology, mesh.geometry, degree, stabilisation)
        for scaffolding in ("q_E", "gamma_F", "P_grad"):
            del self.local.matrices[scaffolding]
        self.interpolator = Interpolator(self.local, quadrature)

        topology = mesh.topology
        on_conductor = topology.closure(topology.side_faces[np.isin(topology.side_tags, list(conductor_tags))])
        self.removed = [entities.anywhere(marks) for entities, marks in zip(mesh.identities, on_conductor, strict=True)]
        self.has_conductors = bool(self.comm.allreduce(int(on_conductor[0].any())))
        self.spaces = {name: Space(mesh, self.local.spaces[name], self.removed) for name in ("grad", "curl")}
        self.grad, self.curl = self.spaces["grad"].layout, self.spaces["curl"].layout
        self._operators: dict[str, Sparse] = {}

    def operator(self, name: str) -> Sparse:
        """A matrix of the local complex, renumbered where it meets X_grad or X_curl."""
        if name not in self._operators:
            target, source = (self.spaces.get(space) for space in LocalComplex.MATRICES[name])
            self._operators[name] = Sparse(renumbered(self.local.matrices.pop(name), target, source))
        return self._operators[name]

    def interpolate(self, space: str, field: Field) -> Floats:
        """The owned unknowns of a given field."""
        with together(self.comm):
            values: Floats = getattr(self.interpolator, space)(field)
        return self.spaces[space].owned_values(values)

    def misfits(self, field: Field) -> tuple[float, float]:
        """How far a given vector field is from vanishing along conductors, and from being periodic, over its size."""
        space = self.spaces["curl"]
        with together(self.comm):
            values = self.interpolator.curl(field)
        gaps = values - space.expansion @ self.curl.spread(space.owned_values(values))
        on_conductors, across_periods, size = (
            self.comm.allreduce(float(np.abs(part).max(initial=0)), op=MPI.MAX)
            for part in (gaps[space.places < 0], gaps[space.places >= 0], values)
        )
        return on_conductors / (size or 1), across_periods / (size or 1)

    def destroy(self) -> None:
        for space in self.spaces.values():
            space.layout.destroy()


def renumbered(matrix: csr_matrix, target: Space | None, source: Space | None) -> csr_matrix:
    """An inner product adds up the rows of periodic images. Any other operator has the same row at each."""
    if source is not None:
        matrix = matrix @ source.expansion
    if target is not None:
        matrix = target.expansion.T.tocsr() @ matrix if target is source else matrix[target.sources]
    matrix.sort_indices()
    return matrix
