"""Wilson loops: Re tr P exp ∮A / N round closed polygons."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats
from parladdr.mesh.mesh import Mesh
from parladdr.output.probes import Probes, Sampler

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
_MOST_PIECES = 500  # of one side


class Loops:
    """`generators` are the fundamental's, as real matrices. Every method is collective."""

    def __init__(self, mesh: Mesh, polygons: Sequence[Floats], generators: Floats) -> None:
        self._matrices, self._loops = generators.swapaxes(1, 2), list[tuple[Probes, Floats]]()
        widths = mesh.geometry.cell_volumes / mesh.geometry.cell_diameters**2  # a third of a cube's side
        least = mesh.comm.allreduce(float(widths.min(initial=np.inf)), op=MPI.MIN)
        for number, corners in enumerate(polygons, start=1):
            sides = np.roll(corners, -1, axis=0) - corners
            counts = np.ceil(np.linalg.norm(sides, axis=1) / least).clip(1, _MOST_PIECES).astype(int)
            pieces = np.repeat(sides / counts[:, None], counts, axis=0)
            starts = corners[0] + np.cumsum(pieces, axis=0) - pieces
            probes = Probes(mesh.part, mesh.comm, (starts[:, None] + _GAUSS[:, None] * pieces[:, None]).reshape(-1, 3))
            probes.refuse_outside(f"output.loops (loop {number})")
            self._loops.append((probes, pieces))

    def columns(self, sampler: Sampler) -> dict[str, float]:
        columns = {}
        for number, (probes, pieces) in enumerate(self._loops, start=1):
            A = probes.read(sampler, ["A"])["A"].reshape(len(pieces), 2, -1, 3)
            first, second = np.tensordot(np.einsum("pgai,pi->gpa", A, pieces), self._matrices, 1)
            # Magnus's expansion, to fourth order.
            links = _exponentials((first + second) / 2 + (first @ second - second @ first) / np.sqrt(48))
            while len(links) > 1:
                paired = len(links) // 2 * 2
                links = np.concatenate([links[:paired:2] @ links[1:paired:2], links[paired:]])
            columns[f"loop_{number}"] = float(links[0].trace()) / len(links[0])
        return columns


def _exponentials(generators: Floats) -> Floats:
    """Of antisymmetric matrices, by the (2, 2) Padé form, which is orthogonal however large they are."""
    even = np.eye(generators.shape[1]) + generators @ generators / 12
    return np.asarray(np.linalg.solve(even - generators / 2, even + generators / 2))
