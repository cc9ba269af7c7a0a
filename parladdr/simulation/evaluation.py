"""The fields at points that a caller names."""

from numpy.typing import ArrayLike

from parladdr.arrays import Floats
from parladdr.mesh.mesh import Mesh
from parladdr.output.probes import probes_at
from parladdr.simulation.dynamics import Dynamics


def evaluate(dynamics: Dynamics, mesh: Mesh, points: ArrayLike) -> dict[str, Floats]:
    fields = probes_at(mesh, points).read(dynamics.sampler())
    return {name: values for name, values in fields.items() if name != "energy_density"}
