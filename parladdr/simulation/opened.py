"""Fields that a caller holds open and evaluates: what a simulation and a checkpoint have in common."""

from contextlib import ExitStack
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parladdr.arrays import Floats
from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.output.probes import Probes
from parladdr.parallel.together import together
from parladdr.simulation.evolution import Evolution


class OpenFields:
    def __init__(self, evolution: Evolution, mesh: Mesh, closing: ExitStack) -> None:
        self._held: tuple[Evolution, Mesh] | None = evolution, mesh
        self._closing = closing

    def evaluate(self, points: ArrayLike) -> dict[str, Floats]:
        """The fields "A", "E" and "B" at (n, 3) points, each as an (n, d, 3) array. All ranks give and get the same."""
        evolution, mesh = self._open()
        with together(mesh.comm):
            checked = _checked(points)
        if not mesh.comm.allreduce(np.array_equal(checked, mesh.comm.bcast(checked)), op=MPI.LAND):
            raise InputError("evaluate was given different points on different ranks. Give every rank the same ones.")
        probes = Probes(mesh.part, mesh.comm, checked)
        probes.refuse_outside("evaluate")
        return probes.read(evolution.sampler())

    def close(self) -> None:
        """Free the solvers and the matrices, as the end of a `with` block does."""
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._held = None
        self._closing.__exit__(*exception)

    def _open(self) -> tuple[Evolution, Mesh]:
        if self._held is None:
            raise InputError(f"this {type(self).__name__} is closed. Use it inside its `with` block.")
        return self._held


def _checked(points: ArrayLike) -> Floats:
    try:
        checked = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape[1:] != (3,) or not np.isfinite(checked).all():
        raise InputError("evaluate takes points as an (n, 3) array of finite numbers.")
    return checked
