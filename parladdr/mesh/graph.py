"""Partitioning the graph of cells that share a face, through PETSc."""

import ctypes
import os

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Ints, offsets_of, rows_of, scramble, sum_rows
from parladdr.mesh.polyhedra import INTERIOR, Polyhedra
from parladdr.parallel.route import Route

_PARTITIONERS = ("ptscotch", "parmetis")
_FEWEST_CELLS = 16  # per rank. Graph partitioners gain nothing on less, and may leave parts empty or fail.


def graph_destinations(part: Polyhedra, comm: MPI.Comm) -> Ints | None:
    """A rank for each cell; or None on every rank, where PETSc has no partitioner or the graph does not suit one."""
    if comm.allreduce(part.cell_count) < _FEWEST_CELLS * comm.size:
        return None
    from petsc4py import PETSc

    available = [name for name in _PARTITIONERS if PETSc.Sys.hasExternalPackage(name)]
    if not available:
        return None
    offsets, neighbours = cell_graph(part, comm)
    has_no_edges = part.cell_count > 0 and len(neighbours) == 0
    if comm.allreduce(has_no_edges, op=MPI.LOR) or comm.allreduce(len(neighbours)) > np.iinfo(PETSc.IntType).max:
        return None

    # Scotch's threads, and the random numbers left over from its last call, would make the result vary.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    library = ctypes.CDLL(PETSc.__file__)
    if hasattr(library, "SCOTCH_randomReset"):
        library.SCOTCH_randomReset()

    rows = (part.cell_count, PETSc.DECIDE)
    pattern = (offsets.astype(PETSc.IntType), neighbours.astype(PETSc.IntType))
    graph = PETSc.Mat().createAIJ((rows, rows), csr=pattern, comm=comm)
    partitioner = PETSc.MatPartitioning().create(comm)
    partitioner.setAdjacency(graph)
    partitioner.setType(available[0])
    ranks = PETSc.IS()
    partitioner.apply(ranks)
    destinations = np.array(ranks.getIndices(), dtype=np.int64)
    for made in (ranks, partitioner, graph):
        made.destroy()
    return destinations


def cell_graph(part: Polyhedra, comm: MPI.Comm) -> tuple[Ints, Ints]:
    """The neighbours of each cell, as offsets and values. Cells are numbered rank after rank. Collective."""
    first = sum(comm.allgather(part.cell_count)[: comm.rank])
    inner = part.side_tags <= INTERIOR
    cells = rows_of(part.cell_offsets)[inner] + first
    # Sides meet by a hash of their vertices. A wrong match, as in a very short period, only mars the partition.
    keys = sum_rows(part.side_offsets, scramble(part.vertex_ids)[part.side_vertices])[inner]
    route = Route.by_key(comm, keys)
    keys, senders = route.send(keys), route.send(cells)
    _, faces, counts = np.unique(keys, return_inverse=True, return_counts=True)
    totals = np.bincount(faces, senders).astype(np.int64)
    others = route.reply(np.where(counts[faces] == 2, totals[faces] - senders, senders))

    stride = comm.allreduce(part.cell_count)
    cells, neighbours = np.divmod(np.unique(((cells - first) * stride + others)[others != cells]), stride)
    return offsets_of(np.bincount(cells, minlength=part.cell_count)), neighbours
