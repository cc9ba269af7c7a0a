"""The fields at points that a caller names."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parladdr.arrays import Floats
from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.output.probes import Probes
from parladdr.parallel.together import together
from parladdr.simulation.dynamics import Dynamics


def evaluate(dynamics: Dynamics, mesh: Mesh, points: ArrayLike) -> dict[str, Floats]:
    with together(mesh.comm):
        checked = _checked(points)
    if not mesh.comm.allreduce(np.array_equal(checked, mesh.comm.bcast(checked)), op=MPI.LAND):
        raise InputError("evaluate was given different points on different ranks. Give every rank the same ones.")
    probes = Probes(mesh.part, mesh.comm, checked)
    probes.refuse_outside("evaluate")
    return {name: values for name, values in probes.read(dynamics.sampler()).items() if name != "energy_density"}


def _checked(points: ArrayLike) -> Floats:
    try:
        checked = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape[1:] != (3,) or not np.isfinite(checked).all():
        raise InputError("evaluate takes points as an (n, 3) array of finite numbers.")
    return checked
