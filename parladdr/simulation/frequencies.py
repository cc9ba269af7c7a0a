"""How fast the given fields will oscillate, from their values at points. It needs no discretisation."""

import math
from contextlib import suppress

import numpy as np

from parladdr.arrays import Floats
from parladdr.case import Frequencies
from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.simulation.samples import Samples, samples_of, squares
from parladdr.simulation.settings import Settings

# Fractions of a forced run. They are uneven, so that no period fits them.
_MOMENTS = np.sort(np.arange(1, 13) * (math.sqrt(5) - 1) / 2 % 1)
_POINTS_A_MOMENT = 200
_INSTANT = 1e-7  # of the run: the step of a difference in time
_ABSENT = 1e-14  # beside the largest: the mean square of a direction of the algebra that only round-off occupies


@np.errstate(all="ignore")  # fields that overflow are reported when they are measured
def frequencies_of(mesh: Mesh, settings: Settings, end: float) -> Frequencies:
    """Where the fields are not finite they count for nothing. The run says so, if it ever needs them there."""
    own = 0.0
    if settings.structure_constants.any():
        samples = samples_of(mesh)
        with suppress(InputError):
            A, E = (samples.values(settings.given[name], 0.0) for name in "AE")
            own = _bracket_frequency(samples, settings.structure_constants, A, E, end)
    return (
        _with_forcing(samples_of(mesh, _POINTS_A_MOMENT), settings, end, own) if settings.forcing else Frequencies(own)
    )


def _with_forcing(samples: Samples, settings: Settings, end: float, own: float) -> Frequencies:
    """The given fields are then the solution, at all times."""
    given, instant, sizes, rates, potentials = settings.given, _INSTANT * end, 0.0, 0.0, {0.0: 0.0}
    for time in (end * _MOMENTS).tolist():
        with suppress(InputError):
            A, E = (samples.values(given[name], time) for name in "AE")
            rates += samples.square(samples.values(given["E"], time + instant) - E) / instant**2
            sizes += samples.square(E)
            potentials[time] = samples.square(A)
            own = max(own, _bracket_frequency(samples, settings.structure_constants, A, E, 0.0))
    driven = math.sqrt(rates / sizes) if 0 < sizes < math.inf else 0.0
    return Frequencies(own, driven, max(potentials, key=potentials.__getitem__))


def _bracket_frequency(samples: Samples, constants: Floats, A: Floats, E: Floats, duration: float) -> float:
    """The most that |[A, ·]| reaches, as E drives A until the brackets hold its energy or the time is up.

    The first bound is exact for the homogeneous oscillator, at any phase.
    """
    if not constants.any():
        return 0.0
    (in_A, of_A), (in_E, of_E) = _moments(samples, A), _moments(samples, E)
    if not np.isfinite(of_A + of_E).all():
        return 0.0
    # Only the directions that the fields occupy will ever move, so fields that commute have no such frequency.
    shares, directions = np.linalg.eigh(in_A + in_E)
    occupied = directions[:, shares > _ABSENT * shares[-1]]
    potential, electric = (_strength(constants, moments, occupied) for moments in (of_A, of_E))
    return min(math.sqrt(math.hypot(potential * potential, math.sqrt(2) * electric)), potential + electric * duration)


def _moments(samples: Samples, values: Floats) -> tuple[Floats, Floats]:
    """The d × d means of v_a · v_b: scaled to trace 1, and weighted by |v|² so that empty space does not dilute it."""
    rows, weights = values.reshape(-1, values.shape[2]), np.repeat(samples.volumes, 3)
    plain = samples.comm.allreduce(rows.T * weights @ rows)
    size = plain.trace() or 1.0
    return plain / size, samples.comm.allreduce(rows.T * (weights * np.repeat(squares(values) / size, 3)) @ rows)


def _strength(constants: Floats, moments: Floats, directions: Floats) -> float:
    """The largest root mean square of [v, q], for a unit q in the span of the directions."""
    acting = np.tensordot(np.tensordot(moments, constants, 1), constants, ((0, 2), (0, 2)))
    return math.sqrt(np.linalg.eigvalsh(directions.T @ acting @ directions).max(initial=0.0))
