"""The size of a case, before anything large is allocated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.case import Case, algebra_of, time_points
from parladdr.case.fields import generators_of
from parladdr.case.times import automatic_steps
from parladdr.ddr.spaces import unknowns_per_entity
from parladdr.errors import InputError
from parladdr.mesh.memory import memory_limit
from parladdr.mesh.mesh import Mesh
from parladdr.simulation.frequencies import frequencies_of
from parladdr.simulation.translation import settings_for

_SAMPLE_SIDE = 6
_PROBING_SIDE = 24  # of the cubes that stand in for a larger mesh, where only the fields are looked at
# Fitted to the peak memory of the runs in docs/performance.md.
_BYTES_PER_RANK = 110e6
_BYTES_PER_UNSHARED = 35
_BYTES_PER_ENTRY = 190
_BYTES_PER_UNKNOWN = 500
_BYTES_PER_FACE = 900


@dataclass(frozen=True)
class Size:
    """Totals over the ranks. `couplings` counts the pairs of X_curl unknowns in each cell, and `unshared` those of the
    cells that have matrices of their own.
    """

    counts: dict[str, int]
    h: float
    volume: float
    couplings: float
    unshared: float


def size_of_mesh(mesh: Mesh, degree: int) -> Size:
    topology = mesh.topology
    _, on_edge, on_face, in_cell = unknowns_per_entity(degree)["curl"]
    per_cell = on_edge * np.diff(topology.cell_edges[0]) + on_face * np.diff(topology.cell_offsets) + in_cell
    # Cells of equal volume are taken for translates.
    volumes = np.round(np.log(mesh.geometry.cell_volumes), 9)
    _, kinds, sizes = np.unique(volumes, return_inverse=True, return_counts=True)
    couplings, unshared = mesh.comm.allreduce(np.array([(per_cell**2).sum(), (per_cell[sizes[kinds] < 4] ** 2).sum()]))
    return Size(mesh.counts, mesh.h, mesh.volume, float(couplings), float(unshared))


def size_of_generated(case: Case) -> Size:
    """Exact for a small mesh. A large one is extrapolated from small ones with the same cell shape."""
    table = case.mesh
    assert table.generate and table.n and table.box
    sides, (low, high) = np.broadcast_to(table.n, 3), np.array(table.box)

    def measured(n: Any, periodic: Any) -> Any:
        box = [[0, 0, 0], ((high - low) * n / sides).tolist()]
        mesh = Mesh.generate(str(table.generate), n.tolist(), box=box, periodic=periodic, comm=MPI.COMM_SELF)
        return size_of_mesh(mesh, case.space.degree)

    small = np.minimum(sides, _SAMPLE_SIDE)
    walled: Size = measured(small, table.periodic)
    if (small == sides).all():
        return walled
    # Counts are a bulk term, which a periodic sample gives, plus a term for the walls.
    bulk: Size = measured(small, "xyz")
    ratios = sides / small
    volume_ratio = math.prod(ratios.tolist())
    wall_ratio = volume_ratio * float((1 / ratios).mean())

    def scaled(with_walls: float, without: float) -> float:
        return without * volume_ratio + (with_walls - without) * wall_ratio

    counts = {name: round(scaled(count, bulk.counts[name])) for name, count in walled.counts.items()}
    couplings = scaled(walled.couplings, bulk.couplings), scaled(walled.unshared, bulk.unshared)
    return Size(counts, walled.h, float(np.prod(high - low)), *couplings)


def unknowns_of(case: Case, size: Size) -> dict[str, int]:
    """Before any conductor removes its own."""
    entities = [size.counts[name] for name in ("vertices", "edges", "faces", "cells")]
    each, d = unknowns_per_entity(case.space.degree), algebra_of(case).dimension
    rows = {space: sum(a * b for a, b in zip(each[space], entities, strict=True)) for space in ("curl", "grad")}
    unknowns, matter = {space: d * count for space, count in rows.items()}, generators_of(case, algebra_of(case))
    return unknowns if matter is None else unknowns | {"higgs": matter.shape[1] * rows["grad"]}


def bytes_needed(case: Case, size: Size, ranks: int) -> float:
    return (
        _BYTES_PER_RANK * ranks
        + _BYTES_PER_UNKNOWN * sum(unknowns_of(case, size).values())
        + _BYTES_PER_FACE * size.counts["faces"]
        + _BYTES_PER_UNSHARED * size.unshared
        + _BYTES_PER_ENTRY * _assembled_entries(case, size)
    )


def _assembled_entries(case: Case, size: Size) -> float:
    """Of the matrices on X_curl that the solvers assemble. Their factors are left out."""
    if case.solver.linear in ("mumps", "lsqr"):
        return size.couplings * algebra_of(case).dimension ** 2
    return size.couplings if case.solver.inner == "direct" else 0.0


def estimate(case: Case, comm: MPI.Comm) -> dict[str, Any]:
    """What --dry-run prints."""
    table = case.mesh
    if table.file is None:
        size, mesh = size_of_generated(case), _stand_in(case)
    else:
        mesh = Mesh.read(table.file, periodic=table.periodic, merge=table.merge, curved=bool(table.curved), comm=comm)
        size = size_of_mesh(mesh, case.space.degree)
    frequencies = frequencies_of(mesh, settings_for(case, size.volume ** (1 / 3)), case.time.end)
    steps = len(time_points(case, size.h, size.volume, frequencies)) - 1
    if case.time.tolerance:
        steps = max(steps, math.ceil(automatic_steps(case, size.h, size.volume, frequencies)[0]))
    needed = bytes_needed(case, size, comm.size) / 1e6
    return {
        "ranks": comm.size,
        "mesh": {**size.counts, "h": size.h, "volume": size.volume},
        "unknowns": unknowns_of(case, size),
        "steps": steps,
        "tolerance": case.time.tolerance,
        "memory_mb": {"max": needed / comm.size, "sum": needed},
    }


def _stand_in(case: Case) -> Mesh:
    """The generated mesh if it is small, and else cubes in its box."""
    table = case.mesh
    assert table.generate and table.n and table.box
    kind = table.generate if np.max(table.n) <= _SAMPLE_SIDE else "cube"
    sides = np.minimum(np.broadcast_to(table.n, 3), _PROBING_SIDE).tolist()
    return Mesh.generate(kind, sides, box=table.box, periodic=table.periodic, comm=MPI.COMM_SELF)


def check_limits(case: Case, size: Size, comm: MPI.Comm) -> None:
    """Refuse a problem that overflows PETSc's indices or the memory of the nodes."""
    unknowns = sum(unknowns_of(case, size).values())
    if unknowns > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"this case has about {unknowns:,} unknowns, too many for the {np.iinfo(PETSc.IntType).bits}-bit indices "
            "of this PETSc. Use a smaller mesh.n or space.degree, or a PETSc built with --with-64-bit-indices."
        )
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    per_rank = comm.allreduce(memory_limit() / node.size, op=MPI.MIN)
    node.Free()
    needed = bytes_needed(case, size, comm.size)
    if needed > per_rank * comm.size and needed > 2 * _BYTES_PER_RANK * comm.size:
        raise InputError(
            f"this case has about {unknowns:,} unknowns and needs about {needed / 1e9:,.1f} GB of memory, but the job "
            f"has {per_rank * comm.size / 1e9:,.1f} GB. Use more nodes, or a smaller mesh.n or space.degree."
        )
    entries = max(_assembled_entries(case, size), unknowns)
    if entries / comm.size > np.iinfo(np.int32).max:
        raise InputError(
            f"with {comm.size} rank{'s' * (comm.size > 1)}, one rank's arrays would overflow 32-bit indices. "
            f"Use at least {math.ceil(entries / 2e9)} ranks."
        )
