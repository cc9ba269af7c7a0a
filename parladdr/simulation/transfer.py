"""Starting a case from the state in a checkpoint, which may be of another mesh or degree."""

from collections.abc import Mapping

import numpy as np

from parladdr.arrays import Floats, offsets_of
from parladdr.errors import InputError
from parladdr.log import Log
from parladdr.mesh.mesh import Mesh
from parladdr.output.locate import locate
from parladdr.output.probes import Sampler
from parladdr.parallel.route import Route
from parladdr.simulation.dynamics import Dynamics
from parladdr.simulation.problem import Problem
from parladdr.simulation.stored import StoredState

_UNCOVERED = 0.05  # of the points. Two meshes of one curved wall differ by less


def take_over(problem: Problem, dynamics: Dynamics, log: Log) -> None:
    """Collective."""
    assert problem.source
    path = problem.source.path
    with StoredState(problem.source, problem.mesh.comm, None) as stored:
        old, mesh = stored.held()
        for name in old.fields.keys() & dynamics.gauge.fields:
            if (had := old.gauge.width(name)) != (wanted := dynamics.gauge.width(name)):
                raise InputError(f"fields.from: {name} has {had} components in {path}, and {wanted} in this case.")
        if "phi" in old.fields and not problem.settings.higgs:
            log.warning(f"{path} has a Higgs field and this case has none, so it is left out.")
        if mesh.fingerprint == problem.mesh.fingerprint and dynamics.copy_from(old):
            return
        sampler, counts = old.sampler(with_slopes=True), np.zeros(2)

        def source(points: Floats) -> Mapping[str, Floats]:
            fields, found = _values_at(points, mesh, sampler)
            counts[:] += found, len(points)
            return {name: each for name, each in fields.items() if name.split()[-1] in dynamics.gauge.fields}

        dynamics.fit_to(source)
    found, asked = problem.mesh.comm.allreduce(counts)
    if found < (1 - _UNCOVERED) * asked:
        raise InputError(
            f"fields.from: about {1 - found / asked:.0%} of this mesh lies outside that of {path}. Use the same domain."
        )


def _values_at(points: Floats, mesh: Mesh, sampler: Sampler) -> tuple[dict[str, Floats], int]:
    """At each rank's own points, and how many of them lie in the mesh. Others take the values of the nearest."""
    comm = mesh.comm
    everyones = comm.allgather(points)
    starts = offsets_of(np.array(list(map(len, everyones))))
    numbers, cells, images = locate(mesh.part, comm, np.concatenate(everyones))
    route = Route(comm, np.searchsorted(starts, numbers, side="right") - 1)
    found = route.send(numbers) - starts[comm.rank]
    arrived = {name: route.send(each) for name, each in sampler(cells, images).items() if name != "energy_density"}
    if not len(found):
        return {name: np.zeros((len(points), *each.shape[1:])) for name, each in arrived.items()}, 0
    places = np.full(len(points), -1)
    places[found] = np.arange(len(found))
    if len(found) < len(points):
        from scipy.spatial import KDTree

        places[places < 0] = KDTree(points[found]).query(points[places < 0])[1]
    return {name: each[places] for name, each in arrived.items()}, len(found)
