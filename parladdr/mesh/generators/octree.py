"""Halving bricks, over all ranks: those that a size asks for, and those that keep neighbours within one level.

A brick is held by the rank that its key picks, so none holds the whole tree. The tree is the least one that obeys both
rules, whatever the order in which they are applied, and so it does not depend on the ranks.
"""

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Bools, Ints
from parladdr.mesh.generators.sizing import Sizing, children
from parladdr.mesh.memory import check_memory, memory_of_job
from parladdr.parallel.route import Route
from parladdr.parallel.together import together

# From a brick to the 27 round it, itself included. Halved, they also lead from its centre to its 27 nodes.
STEPS = np.indices((3, 3, 3)).reshape(3, -1).T - 1
_ACROSS_FACES_AND_EDGES = STEPS[np.isin(np.abs(STEPS).sum(axis=1), (1, 2))]
_BYTES_PER_CELL = 4_000  # the peak while generating and writing


class Octree:
    """`leaves` are this rank's share of the bricks that stay whole, scattered through the box. Collective."""

    def __init__(self, sizing: Sizing, comm: MPI.Comm) -> None:
        self._sizing, self._comm, self._memory = sizing, comm, memory_of_job(comm)
        self._halved = np.empty(0, dtype=np.int64)  # keys, sorted
        with together(comm):
            self._check_memory(sizing.survey().cells)
        cells = int(sizing.lattice.shape.prod())
        fresh = sizing.roots(np.arange(comm.rank, cells, comm.size))
        made, halved = [fresh], fresh[:0]
        while True:
            with together(comm):
                self._check_memory(cells)
                wanted = np.vstack([fresh[sizing.too_large(fresh)], self._supports(halved)])
                sizing.check_depth(wanted)
            halved = self._halve(wanted)
            if not (count := comm.allreduce(len(halved))):
                break
            cells, fresh = cells + 7 * count, children(halved)
            made.append(fresh)
        bricks = np.vstack(made)
        self.leaves = bricks[~self._are_halved(bricks)]

    def hanging_nodes(self) -> Ints:
        """For each leaf, a bit for each middle of an edge or a face that is a finer cell's corner."""
        nodes = np.zeros(len(self.leaves), dtype=np.int64)
        for step in _ACROSS_FACES_AND_EDGES:
            neighbours, exist = self._moved(self.leaves, step)
            shared = (step * STEPS == step * step).all(axis=1) & (STEPS == 0).any(axis=1)
            nodes[np.flatnonzero(exist)[self._are_halved(neighbours[exist])]] |= (1 << np.flatnonzero(shared)).sum()
        return nodes

    def _supports(self, halved: Ints) -> Ints:
        """The bricks of the level above that share a face or an edge with these, or hold them. They are halved too."""
        halved = halved[halved[:, 3] > 0]
        parents, outwards = np.column_stack([halved[:, :3] >> 1, halved[:, 3] - 1]), 2 * (halved[:, :3] & 1) - 1
        moves = [self._moved(parents, outwards * axes) for axes in np.ndindex(2, 2, 2) if not all(axes)]
        return np.vstack([bricks[exist] for bricks, exist in moves])

    def _moved(self, bricks: Ints, steps: Ints) -> tuple[Ints, Bools]:
        """The bricks so many steps away, round periodic sides, and whether they are in the box."""
        lattice = self._sizing.lattice
        sites, shapes = bricks[:, :3] + steps, lattice.shape << bricks[:, 3:]
        sites = np.where(lattice.periodic, sites % shapes, sites)
        return np.column_stack([sites, bricks[:, 3]]), ((sites >= 0) & (sites < shapes)).all(axis=1)

    def _halve(self, bricks: Ints) -> Ints:
        """Record them with their holders. Gives this rank's new ones."""
        keys, first = np.unique(self._sizing.keys(bricks), return_index=True)
        arrived = Route.by_key(self._comm, keys).send(bricks[first])
        keys, first = np.unique(self._sizing.keys(arrived), return_index=True)
        is_new = ~self._holds(keys)
        self._halved = np.sort(np.append(self._halved, keys[is_new]))
        return arrived[first[is_new]]

    def _are_halved(self, bricks: Ints) -> Bools:
        keys = self._sizing.keys(bricks)
        route = Route.by_key(self._comm, keys)
        return route.reply(self._holds(route.send(keys)))

    def _holds(self, keys: Ints) -> Bools:
        return np.append(self._halved, -1)[np.searchsorted(self._halved, keys)] == keys

    def _check_memory(self, cells: float) -> None:
        task = f"refining to this size makes about {cells:.2g} cells, and"
        check_memory(cells * _BYTES_PER_CELL, task, "raise the size, or use more nodes", self._memory)
