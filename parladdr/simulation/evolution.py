"""The physics of one case: its state, how that advances, and what is measured of it. It knows no files."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, Ints
from parladdr.case import Case, algebra_of, fields_of, time_points
from parladdr.compositions import COMPOSITIONS
from parladdr.ddr.interpolation import values_at
from parladdr.mesh.mesh import Mesh
from parladdr.parallel.layout import total
from parladdr.scheme.boundaries import conductor_tags
from parladdr.scheme.discretisation import Discretisation
from parladdr.scheme.forcing import Forcing, GivenField, interpolated
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.step import Scheme
from parladdr.simulation.estimate import check_limits, size_of_generated, size_of_mesh
from parladdr.solvers.choice import Method
from parladdr.solvers.gauss_norm import GaussNorm
from parladdr.solvers.newton import Stopping
from parladdr.solvers.stepper import Effort, Stepper

_HARMLESS_CELLS = 5000  # so few can be generated before their size is checked
_MISFIT = 0.05  # of a field. It leaves room for a curved wall that the mesh only approximates
_FAR = 0.2  # of ‖E‖: a projection that moves E further is more than discretisation error on a useful mesh


@dataclass(frozen=True)
class Measures:
    energy: float
    electric: float
    magnetic: float
    gauss: float
    gauss_drift: float


def load_mesh(case: Case, comm: MPI.Comm) -> Mesh:
    """The case's mesh, unless the case is too large to run on it."""
    table = case.mesh
    if table.file is not None:
        mesh = Mesh.read(table.file, periodic=table.periodic, merge=table.merge, comm=comm)
    else:
        assert table.generate and table.n and table.box
        if math.prod(np.broadcast_to(table.n, 3).tolist()) > _HARMLESS_CELLS:
            check_limits(case, size_of_generated(case), comm)
        mesh = Mesh.generate(table.generate, table.n, box=table.box, periodic=table.periodic, comm=comm)
    check_limits(case, size_of_mesh(mesh, case.space.degree), comm)
    return mesh


class Evolution:
    """Call `start` or `restore` first. Every method is collective, and `say` is called on every rank."""

    def __init__(self, case: Case, mesh: Mesh, say: Callable[[str], None]) -> None:
        self._case, self._say, self._comm, self._length = case, say, mesh.comm, mesh.volume ** (1 / 3)
        for note in mesh.notes:
            say(note)
        algebra, space = algebra_of(case), case.space
        self._given = fields_of(case, algebra, self._length)
        self.times = time_points(case, mesh.h, mesh.volume)
        quadrature = None if space.quadrature == "auto" else space.quadrature
        conductors = conductor_tags(mesh, case.boundary)
        self._discretisation = Discretisation(mesh, space.degree, space.stabilisation, conductors, quadrature)
        self.gauge = gauge = GaugeComplex(self._discretisation, algebra.constants)
        self.scheme = Scheme(case.time.theta, case.scheme.form == "constrained", case.scheme.multiplier)
        self.unknowns = {"curl": gauge.curl.total * gauge.d, "grad": gauge.grad.total * gauge.d}
        self.step, self.time = 0, 0.0

    def start(self) -> None:
        self.A, self.E = self._given_at(0.0)
        if self._discretisation.has_conductors or any(self._discretisation.mesh.part.periods):
            self._check_boundaries("A", self._given.A)
            self._check_boundaries("E", self._given.E)
        if self._case.fields.project:
            given, self.E = self.E, self._stepper.project(self.A, self.E)
            moved = _ratio(self._norm(self.E - given), self._norm(given))
            if moved > _FAR:
                self._say(
                    f"Warning: projection moved E by {moved:.0%} of its norm. The given fields break the Gauss law "
                    "div E + [A, E] = 0, or E·n = 0 on a natural boundary, or the mesh is too coarse for them."
                )
            else:
                self._say(f"Projection moved E by {moved:.1e} of its norm.")
        self._initial_gauss = self._gauss_and_energies()[0]

    def restore(self, step: int, time: float, arrays: Mapping[str, Floats]) -> None:
        self.step, self.time = step, time
        self.A, self.E, self._initial_gauss = (np.ascontiguousarray(arrays[name]) for name in ("A", "E", "gauss0"))

    def arrays(self) -> dict[str, tuple[str, Floats]]:
        """The whole state, each array with the space whose owned unknowns are its rows."""
        return {"A": ("curl", self.A), "E": ("curl", self.E), "gauss0": ("grad", self._initial_gauss)}

    def keys(self, space: str) -> Ints:
        return self._discretisation.spaces[space].keys()

    def advance(self, time: float) -> Effort:
        (self.A, self.E), effort = self._stepper.advance((self.A, self.E), self.time, time)
        self.step, self.time = self.step + 1, time
        return effort

    def measure(self) -> Measures:
        functional, electric, magnetic = self._gauss_and_energies()
        noise = 1e-7 * np.sqrt(abs(electric + magnetic)) / self._length
        return Measures(electric + magnetic, electric, magnetic, *self._gauss_norm(functional, noise))

    def errors(self) -> dict[str, dict[str, float]]:
        """Relative to the interpolated exact fields; absolute where those vanish."""
        A, E = self._given_at(self.time)
        norms = {"E": self._norm(E), "A": self._norm(A)}
        distances = {"E": self._norm(self.E - E), "A": self._norm(self.A - A)}
        return {"error": {name: _ratio(distances[name], norms[name]) for name in norms}, "norm": norms}

    def sampler(self) -> Callable[[Ints, Floats], dict[str, Floats]]:
        """A function, for one rank alone, from local cells and a point in each to A, E and B as (points, 3, d)."""
        gauge, local, operator = self.gauge, self._discretisation.local, self._discretisation.operator
        A, E = gauge.curl.spread(self.A), gauge.curl.spread(self.E)
        potentials = {
            "A": operator("P_curl") @ A,
            "E": operator("P_curl") @ E,
            "B": operator("P_div") @ gauge.magnetic(gauge.vector(A)),
        }
        return lambda cells, points: {name: values_at(local, each, cells, points) for name, each in potentials.items()}

    def close(self) -> None:
        for name in ("_stepper", "_gauss_norm"):
            if name in self.__dict__:
                self.__dict__.pop(name).destroy()
        self._discretisation.destroy()

    @cached_property
    def _stepper(self) -> Stepper:
        given, solver, forcing = self._given, self._case.solver, None
        if given.B and given.forcing:
            forcing = Forcing(self.gauge, self.scheme, given.A, given.E, given.B, given.forcing)
            self._say("The forcing carries charge, so the Gauss drift follows the given fields and need not be small.")
        method = Method(self.gauge, solver.linear, solver.inner, self._say)
        stopping = Stopping(solver.tolerance, solver.max_newton, solver.inexact)
        return Stepper(
            self.gauge, self.scheme, COMPOSITIONS[self._case.time.composition], forcing, method, stopping, self._say
        )

    @cached_property
    def _gauss_norm(self) -> GaussNorm:
        return GaussNorm(self._discretisation, self._initial_gauss)

    def _check_boundaries(self, name: str, field: GivenField) -> None:
        tangent, jump = self._discretisation.misfits(lambda points: field(points, 0.0))
        if tangent > _MISFIT:
            self._say(
                f"Warning: the given {name} is tangent to a conductor, by {tangent:.0%} of its size. Zero is used."
            )
        if jump > _MISFIT:
            self._say(f"Warning: the given {name} is not periodic, by {jump:.0%} of its size. The lower side is used.")

    def _given_at(self, time: float) -> tuple[Floats, Floats]:
        return interpolated(self.gauge, self._given.A, time), interpolated(self.gauge, self._given.E, time)

    def _gauss_and_energies(self) -> tuple[Floats, float, float]:
        gauge = self.gauge
        A, E = (gauge.vector(gauge.curl.spread(field)) for field in (self.A, self.E))
        B = gauge.magnetic(A)
        electric, magnetic = total(self._comm, np.vdot(E.values, E.weighted) / 2, np.vdot(B, gauge.W @ B) / 2)
        return gauge.grad.collect(gauge.gauss(A, E)), electric, magnetic

    def _norm(self, field: Floats) -> float:
        local = self.gauge.curl.spread(field)
        return float(np.sqrt(max(total(self._comm, np.vdot(local, self.gauge.M @ local))[0], 0)))


def _ratio(size: float, reference: float) -> float:
    return size / reference if reference else size
