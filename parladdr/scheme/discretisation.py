"""The scalar complex of a distributed mesh, with its boundary conditions."""

from collections.abc import Collection

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.families import Families
from parladdr.ddr.interpolation import Field, Interpolator
from parladdr.ddr.spaces import Numbering, unknowns_per_entity
from parladdr.ddr.stabilisation import Stabilisation
from parladdr.mesh.mesh import Mesh
from parladdr.parallel.together import together
from parladdr.scheme.batching import batches_of
from parladdr.scheme.space import Space


class Discretisation:
    """`batches` cover this rank's cells, and reach its local rows of X_grad and X_curl, ghosts included.

    So any form of the scheme takes one `spread` of its arguments and one `collect` of its result. X_div never
    leaves a cell.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        stabilisation: Stabilisation,
        conductor_tags: Collection[int],
        quadrature: int | None,
    ) -> None:
        self.mesh, self.comm, self.degree, topology = mesh, mesh.comm, degree, mesh.topology
        self.length = mesh.volume ** (1 / 3)
        on_conductor = topology.closure(topology.side_faces[np.isin(topology.side_tags, list(conductor_tags))])
        self.removed = [entities.anywhere(marks) for entities, marks in zip(mesh.identities, on_conductor, strict=True)]
        self.has_conductors = bool(self.comm.allreduce(int(on_conductor[0].any())))
        numberings = {name: Numbering(unknowns_per_entity(degree)[name], topology.counts) for name in ("grad", "curl")}
        self.spaces = {name: Space(mesh, numbering, self.removed) for name, numbering in numberings.items()}
        self.grad, self.curl = self.spaces["grad"].layout, self.spaces["curl"].layout

        self.families = families = Families(mesh.part, topology, mesh.geometry)
        self.local = LocalComplex(families.heads.topology, families.heads.geometry, degree)
        self.batches = batches_of(families, self.local, stabilisation, self.spaces)
        self.local.forget_skeleton()
        self.interpolator = Interpolator(families, self.local, quadrature)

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
        gaps = values - space.local_values(space.owned_values(values))
        on_conductors, across_periods, size = (
            self.comm.allreduce(float(np.abs(part).max(initial=0)), op=MPI.MAX)
            for part in (gaps[space.places < 0], gaps[space.places >= 0], values)
        )
        return on_conductors / (size or 1), across_periods / (size or 1)

    def destroy(self) -> None:
        for space in self.spaces.values():
            space.layout.destroy()
