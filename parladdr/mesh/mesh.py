"""A mesh spread over the ranks of a communicator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Bools, Floats, Ints, kept_offsets, narrowed, unique_rows
from parladdr.errors import InputError
from parladdr.mesh.curvature import curvature_of
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.topology import DIMENSIONS, Topology
from parladdr.parallel.sharing import Sharing


@dataclass(frozen=True)
class Identities:
    """The distinct entities of one dimension on this rank, with periodic images counted once."""

    keys: Ints  # (distinct, 2)
    of_entity: Ints  # the distinct entity that each entity of the topology is
    sharing: Sharing

    def anywhere(self, marks: Bools) -> Bools:
        """For each distinct entity, whether any rank marks any image of it."""
        marked = np.zeros(len(self.keys), dtype=np.int64)
        marked[self.of_entity[marks]] = 1
        return self.sharing.maximum(marked) > 0

    def is_least(self, values: Ints) -> Bools:
        """For each entity of the topology, whether no image of it on any rank has a smaller value."""
        negated = np.full(len(self.keys), np.iinfo(np.int64).min)
        np.maximum.at(negated, self.of_entity, -values)
        return values == -self.sharing.maximum(negated)[self.of_entity]


class Mesh:
    """A polyhedral mesh, of which each rank holds its own cells. Make one with `generate` or `read`.

    The public attributes are `comm`, `counts`, `h`, `volume`, `boundary_names`, `region_names`, `curvature`,
    `fingerprint` and `notes`. Topology, geometry and `h` are those of the straight cells, and `volume` is the true one.
    """

    def __init__(self, part: Polyhedra, comm: MPI.Comm, notes: Sequence[str] = ()) -> None:
        if not np.bincount(part.side_vertices, minlength=len(part.points)).all():
            part = part.select(np.arange(part.cell_count))  # a point in no cell would be an unknown in no equation
        self.part, self.comm, self.notes = part, comm, tuple(notes)
        self.topology = Topology(part)
        self.geometry = Geometry(self.topology)
        self.boundary_names = tuple(sorted({name for names in part.tag_names for name in names}))
        self.region_names = part.region_names

        surface = self.topology.closure(self.topology.surface_faces)
        self.identities = [self._identify(dimension, surface[dimension]) for dimension in DIMENSIONS]
        owned = np.array([np.count_nonzero(entities.sharing.owned) for entities in self.identities])
        vertices, edges, faces, cells = comm.allreduce(owned).tolist()
        self.counts: dict[str, int] = {"cells": cells, "faces": faces, "edges": edges, "vertices": vertices}
        self.h: float = comm.allreduce(float(self.geometry.cell_diameters.max(initial=0)), op=MPI.MAX)
        self.curvature = curvature_of(part)
        self.true_volumes = self.geometry.cell_volumes
        if self.curvature:
            self.true_volumes = self.true_volumes * self.curvature.growths()
        self.volume: float = comm.allreduce(float(self.true_volumes.sum()))

    @classmethod
    def generate(
        cls,
        kind: str,
        n: int | Sequence[int],
        *,
        box: Sequence[Sequence[float]] = ((0, 0, 0), (1, 1, 1)),
        periodic: Sequence[str] = (),
        size: float | Callable[[Floats], Floats] | None = None,
        comm: MPI.Comm | None = None,
    ) -> "Mesh":
        """A "cube", "tet" or "voronoi" mesh of a box, with n cells (for "tet", cubes of six) along each side.

        `size`, a number or a function of (n, 3) points, halves the bricks of a "cube" mesh until they are no longer.
        """
        from parladdr.mesh.source import generate_part

        comm = MPI.COMM_WORLD if comm is None else comm
        return cls(generate_part(kind, n, box, periodic, comm, size), comm)

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
        *,
        periodic: Sequence[str] = (),
        merge: bool = False,
        curved: bool = False,
        comm: MPI.Comm | None = None,
    ) -> "Mesh":
        """The mesh in a file. `notes` lists the repairs; `merge` joins coincident vertices.

        With `curved`, cells of higher order keep their shape. Otherwise only their corners are used.
        """
        from parladdr.mesh.source import read_part

        comm = MPI.COMM_WORLD if comm is None else comm
        part, notes = read_part(Path(path), periodic, merge, comm, curved=curved)
        return cls(part, comm, notes)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that does not depend on the partition. The first use is collective."""
        from parladdr.mesh.fingerprint import fingerprint

        return fingerprint(self.part, self.comm)

    def cells_in(self, name: str) -> Bools:
        """Which of this rank's cells are in a named volume. A cell may be in several."""
        if self.part.cell_tags is None or name not in self.region_names:
            known = f"its regions are {', '.join(self.region_names)}" if self.region_names else "it names no volumes"
            raise InputError(f"the mesh has no region {name!r}: {known}.")
        return np.array([name in names for names in self.part.region_groups])[self.part.cell_tags]

    def inner_cells(self) -> Bools:
        """Those that touch no other rank's."""
        vertices, (offsets, of_cells) = self.identities[0], self.topology.cell_vertices
        is_shared = vertices.anywhere(~vertices.sharing.owned[vertices.of_entity])[vertices.of_entity]
        return np.diff(kept_offsets(offsets, is_shared[of_cells])) == 0

    def summary(self) -> dict[str, Any]:
        return {**self.counts, "h": self.h, "volume": self.volume}

    def _identify(self, dimension: int, on_surface: Bools) -> Identities:
        keys = self.topology.keys(dimension)
        first, of_entity = unique_rows(keys) if any(self.part.periods) else (np.arange(len(keys)),) * 2
        exposed = np.zeros(len(first), dtype=bool)
        exposed[of_entity[on_surface]] = True
        return Identities(keys[first], narrowed(of_entity), Sharing(self.comm, keys[first], exposed))
