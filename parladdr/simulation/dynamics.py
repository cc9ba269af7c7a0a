"""The discrete fields, how they advance, and what is measured of them. Only this file meets scheme/ and solvers/."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.errors import InputError
from parladdr.log import Log
from parladdr.mesh.mesh import Mesh
from parladdr.scheme.boundaries import conductor_tags
from parladdr.scheme.discretisation import Discretisation
from parladdr.scheme.forcing import Forcing, interpolated
from parladdr.scheme.gauge import Gap, GaugeComplex
from parladdr.scheme.motion import Scheme
from parladdr.simulation.settings import GivenField, Settings
from parladdr.solvers.gauss_balance import GaussBalance
from parladdr.solvers.gauss_norm import GaussNorm
from parladdr.solvers.linear.choice import Method
from parladdr.solvers.newton import Stopping
from parladdr.solvers.stepping.stepper import Effort, Reached, Stepper

Sampler = Callable[[Ints, Floats], dict[str, Floats]]  # from local cells and a point in each to (points, 3, d) values

_SPACES = {"E": "curl", "A": "curl"}  # the fields of the state, in the order in which errors are reported
_MISFIT = 0.05  # of a field. It leaves room for a curved wall that the mesh only approximates
_FAR = 0.2  # of ‖E‖: a projection that moves E further is more than discretisation error on a useful mesh


@dataclass(frozen=True)
class Measures:
    energy: float
    electric: float
    magnetic: float
    gauss: float
    gauss_drift: float


@dataclass(frozen=True)
class Trial:
    """A step in two halves, and how far it ends from the same step taken whole."""

    reached: Reached
    gap: Gap


class Dynamics:
    """`fields` holds this rank's rows of each field at `time`. Call `start` or `restore` first. All is collective."""

    fields: dict[str, Floats]

    def __init__(self, mesh: Mesh, settings: Settings, log: Log) -> None:
        self._settings, self._log, self._comm, self._length = settings, log, mesh.comm, mesh.volume ** (1 / 3)
        conductors = conductor_tags(mesh, settings.boundary)
        self._discretisation = Discretisation(
            mesh, settings.degree, settings.stabilisation, conductors, settings.quadrature
        )
        self._owned = ExitStack()  # whatever holds PETSc objects
        self._owned.callback(self._discretisation.destroy)
        self.gauge = gauge = GaugeComplex(self._discretisation, settings.structure_constants)
        self.scheme = Scheme(settings.theta, settings.constrained, settings.multiplier)
        self.unknowns = {"curl": gauge.curl.total * gauge.d, "grad": gauge.grad.total * gauge.d}
        self.time, self._balance = 0.0, GaussBalance()

    def start(self, time: float, inspect: Callable[[Sampler], None]) -> None:
        """`inspect` is shown the given fields of that time as the mesh holds them."""
        self.fields = self._given_at(0.0)
        with suppress(InputError):  # a later time may never be reached
            inspect(self._sampler_of(self._given_at(time) if time else self.fields))
        if self._discretisation.has_conductors or any(self._discretisation.mesh.part.periods):
            for name, field in self._settings.given.items():
                self._check_boundaries(name, field)
        if self._settings.project:
            self._project()
        self._initial_gauss = self._functional()
        self._supplied = np.zeros_like(self._initial_gauss) if self._settings.forcing else None
        self._balance.allow_for_round_off(self.gauge, self._local(self.fields))

    def restore(self, time: float, arrays: Mapping[str, Floats]) -> None:
        self.time, self._supplied = time, arrays.get("supplied")
        self.fields = {name: np.ascontiguousarray(arrays[name]) for name in _SPACES}
        self._initial_gauss = np.ascontiguousarray(arrays["gauss0"])

    def restore_balance(self, stored: Mapping[str, float] | None) -> None:
        """Format 1 has no account of the charge put in, so a forced run's balance then starts here."""
        if stored is not None:
            self._balance = GaussBalance(**stored)
            return
        self._balance.allow_for_round_off(self.gauge, self._local(self.fields))
        if self._settings.forcing:
            self._supplied = self._functional() - self._initial_gauss

    def balance(self) -> dict[str, float]:
        return asdict(self._balance)

    @property
    def relative_gauss(self) -> float:
        """Over all states that were measured."""
        return self._balance.relative

    def arrays(self) -> dict[str, tuple[str, Floats]]:
        """All that `restore` needs, each array with the space whose owned unknowns are its rows."""
        fields = {name: (_SPACES[name], values) for name, values in self.fields.items()}
        charges = {"gauss0": self._initial_gauss, "supplied": self._supplied}
        return fields | {name: ("grad", values) for name, values in charges.items() if values is not None}

    def keys(self, space: str) -> Ints:
        return self._discretisation.spaces[space].keys()

    def advance(self, time: float) -> Effort:
        effort = Effort()
        self.move_to(self._stepper.advance(Reached(self.time, self.fields), time, effort))
        return effort

    def try_step(self, time: float, effort: Effort) -> Trial | str:
        """It changes nothing but the effort. A string says how Newton's method failed."""
        results = self._stepper.both_ways(Reached(self.time, self.fields), time, effort)
        return results if isinstance(results, str) else Trial(results[0], self._gap(*(each.fields for each in results)))

    def move_to(self, reached: Reached) -> None:
        self.time, self.fields = reached.time, reached.fields
        if reached.supplied is not None:
            self._supplied = self._supplied + self.gauge.grad.collect(reached.supplied)

    def report_next_frequency(self, report: Callable[[float], None]) -> None:
        """That of a linear wave which the next substep would turn as far. A whole step may turn full circle."""

        def observe(before: Mapping[str, Floats], after: Mapping[str, Floats], dt: float) -> None:
            gap = self._gap(before, after)
            chord = gap.fields / gap.size if gap.size else 0.0
            report(chord / abs(dt) / max(1 - (self.scheme.theta * chord) ** 2, 1e-12) ** 0.5)

        self._stepper.observer = observe

    def _gap(self, fields: Mapping[str, Floats], others: Mapping[str, Floats]) -> Gap:
        return self.gauge.gap(self._local(fields), self._local(others))

    def measure(self) -> Measures:
        share, terms, electric, magnetic = self.gauge.invariants(self._local(self.fields))
        functional = self.gauge.grad.collect(share)
        drift = functional - self._initial_gauss
        self._balance.record(self.gauge, drift if self._supplied is None else drift - self._supplied, terms)
        noise = 1e-7 * np.sqrt(abs(electric + magnetic)) / self._length
        return Measures(electric + magnetic, electric, magnetic, *self._gauss_norm(functional, noise))

    def errors(self) -> dict[str, dict[str, float]]:
        """Relative to the interpolated exact fields; absolute where those vanish."""
        exact = self._given_at(self.time)
        norms = {name: self._norm(exact[name]) for name in _SPACES}
        errors = {name: _ratio(self._norm(self.fields[name] - exact[name]), norms[name]) for name in _SPACES}
        return {"error": errors, "norm": norms}

    def sampler(self) -> Sampler:
        """It gives A, E and B, and is for one rank alone."""
        return self._sampler_of(self.fields)

    def _sampler_of(self, fields: Mapping[str, Floats]) -> Sampler:
        potentials, values_at = self.gauge.potentials(self._local(fields)), self._discretisation.interpolator.values_at
        return lambda cells, points: {name: values_at(each, cells, points) for name, each in potentials.items()}

    def close(self) -> None:
        self._owned.close()

    # These two are built on first use, since reading a checkpoint needs neither.
    @cached_property
    def _stepper(self) -> Stepper:
        settings, forcing = self._settings, None
        if settings.forcing:
            forcing = Forcing(self.gauge, self.scheme, **settings.given, **settings.forcing)
        method = Method(self.gauge, settings.linear, settings.inner, settings.inexact, self._log)
        stopping = Stopping(settings.tolerance, settings.max_newton, settings.inexact)
        stepper = Stepper(
            self.gauge, self.scheme, settings.composition, forcing, method, stopping, settings.is_adaptive, self._log
        )
        self._owned.callback(stepper.close)
        return stepper

    @cached_property
    def _gauss_norm(self) -> GaussNorm:
        return GaussNorm(self.gauge, self._initial_gauss)

    def _project(self) -> None:
        given = self.fields["E"]
        self.fields = self._stepper.project(self.fields)
        moved = _ratio(self._norm(self.fields["E"] - given), self._norm(given))
        if moved > _FAR:
            self._log.warning(
                f"projection moved E by {moved:.0%} of its norm. The given fields break the Gauss law "
                "div E + [A, E] = 0, or E·n = 0 on a natural boundary, or the mesh is too coarse for them."
            )
        else:
            self._log.info(f"Projection moved E by {moved:.1e} of its norm.")

    def _check_boundaries(self, name: str, field: GivenField) -> None:
        tangent, jump = self._discretisation.misfits(lambda points: field(points, 0.0))
        if tangent > _MISFIT:
            self._log.warning(
                f"the given {name} is tangent to a conductor, by {tangent:.0%} of its size. Zero is used."
            )
        if jump > _MISFIT:
            self._log.warning(f"the given {name} is not periodic, by {jump:.0%} of its size. The lower side is used.")

    def _given_at(self, time: float) -> dict[str, Floats]:
        return {name: interpolated(self.gauge, field, time) for name, field in self._settings.given.items()}

    def _local(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: self._discretisation.spaces[_SPACES[name]].layout.spread(each) for name, each in fields.items()}

    def _functional(self) -> Floats:
        return self.gauge.grad.collect(self.gauge.invariants(self._local(self.fields)).gauss)

    def _norm(self, field: Floats) -> float:
        return float(np.sqrt(max(self.gauge.products(self.gauge.curl.spread(field)).trace(), 0)))


def _ratio(size: float, reference: float) -> float:
    return size / reference if reference else size
