"""A case, read once into parts that do not know it."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats
from parladdr.case import Case, algebra_of, fields_of, seconds_of, time_points
from parladdr.compositions import COMPOSITIONS
from parladdr.mesh.former import read_as_computed
from parladdr.mesh.mesh import Mesh
from parladdr.simulation.estimate import check_limits, size_of_generated, size_of_mesh
from parladdr.simulation.settings import Settings

_HARMLESS_CELLS = 5000  # so few can be generated before their size is checked
_SLIVER = 1e-6  # of a step: less time than this is round-off


@dataclass(frozen=True)
class Outputs:
    """What a run writes, and when."""

    fields_every: int  # steps; 0 for the first and last states alone, and -1 for none
    checkpoint_steps: int | None
    checkpoint_seconds: float
    time_limit: float | None  # seconds; None leaves it to SLURM
    probes: Floats  # (n, 3)


@dataclass(frozen=True)
class Problem:
    name: str
    toml: str  # the case, as results record it
    mesh: Mesh
    mesh_file: str | None
    times: Floats  # of all steps, from 0
    is_exact: bool  # whether the given fields are a solution to measure errors against
    settings: Settings
    outputs: Outputs

    def times_after(self, time: float) -> Floats:
        """The planned times that are still to come."""
        return self.times[1:][self.times[1:] - time > _SLIVER * np.diff(self.times)]


def read_problem(case: Case, comm: MPI.Comm, fingerprint: str | None = None) -> Problem:
    """Collective. It makes or reads the mesh, and builds nothing on it. The fingerprint is a checkpoint's."""
    mesh = _mesh_of(case, comm, fingerprint)
    return Problem(
        name=case.name,
        toml=case.to_toml(),
        mesh=mesh,
        mesh_file=case.mesh.file,
        times=time_points(case, mesh.h, mesh.volume),
        is_exact=case.fields.exact,
        settings=_settings_of(case, length=mesh.volume ** (1 / 3)),
        outputs=_outputs_of(case),
    )


def _mesh_of(case: Case, comm: MPI.Comm, fingerprint: str | None) -> Mesh:
    """The case's mesh, unless the case is too large to run on it."""
    table = case.mesh
    if table.file is not None:
        mesh = read_as_computed(table.file, table.periodic, table.merge, comm, fingerprint)
    else:
        assert table.generate and table.n and table.box
        if math.prod(np.broadcast_to(table.n, 3).tolist()) > _HARMLESS_CELLS:
            check_limits(case, size_of_generated(case), comm)
        mesh = Mesh.generate(table.generate, table.n, box=table.box, periodic=table.periodic, comm=comm)
    check_limits(case, size_of_mesh(mesh, case.space.degree), comm)
    return mesh


def _settings_of(case: Case, length: float) -> Settings:
    algebra, space, solver = algebra_of(case), case.space, case.solver
    fields = fields_of(case, algebra, length)
    return Settings(
        structure_constants=algebra.constants,
        boundary=case.boundary,
        given={"A": fields.A, "E": fields.E},
        forcing={"B": fields.B, "F": fields.forcing} if fields.B and fields.forcing else {},
        project=case.fields.project,
        degree=space.degree,
        stabilisation=space.stabilisation,
        quadrature=None if space.quadrature == "auto" else space.quadrature,
        theta=case.time.theta,
        composition=COMPOSITIONS[case.time.composition],
        constrained=case.scheme.form == "constrained",
        multiplier=case.scheme.multiplier,
        linear=solver.linear,
        inner=solver.inner,
        tolerance=solver.tolerance,
        max_newton=solver.max_newton,
        inexact=solver.inexact,
    )


def _outputs_of(case: Case) -> Outputs:
    output = case.output
    return Outputs(
        fields_every=output.fields_every,
        checkpoint_steps=output.checkpoint_every,
        checkpoint_seconds=60 * (output.checkpoint_minutes or math.inf),
        time_limit=None if output.time_limit is None else seconds_of(output.time_limit),
        probes=np.array(output.probes, dtype=float).reshape(-1, 3),
    )
