"""Absorbing walls, conductivity and currents."""

import numpy as np
import pytest
from cases import TIGHT, states_of

MAXWELL = {"gauge.algebra": "u1", "mesh.generate": "cube", "fields.A": [], "fields.E": None}


def imbalance(states):
    return max(abs(state.energy + state.lost - states[0].energy) for state in states) / max(s.energy for s in states)


@pytest.mark.anyranks
def test_glass_reflects_a_ninth_of_a_pulse_and_the_walls_absorb_it_all():
    case = MAXWELL | {"mesh.n": [1, 1, 32], "mesh.box": [[0, 0, -2], [0.1, 0.1, 2]], "mesh.periodic": "xy"}
    case |= {"space.degree": 2, "boundary.default": "absorbing", "medium.permittivity": "1 + 3*heaviside(z)"}
    case |= {"fields.A": [["exp(-((z + 1 - t)/0.25)^2)", "0", "0"]], "time.end": 6.5, "time.steps": 130}
    states, _ = states_of("chaos", case | TIGHT)
    energy, between = states[0].energy, states[80]  # the echo has left, and the rest is still in the glass
    assert between.lost / energy == pytest.approx(1 / 9, abs=1e-3)
    assert states[-1].energy < 1e-3 * energy
    assert imbalance(states) < 1e-10


def test_a_conductor_relaxes_a_uniform_field_at_its_own_rate():
    case = MAXWELL | {"mesh.n": 2, "mesh.periodic": "xyz", "fields.E": [[1, 2, 0]], "time.steps": 100}
    states, _ = states_of("chaos", case | {"medium.conductivity": 3, "medium.permittivity": 2})
    assert states[0].energy == pytest.approx(5)
    assert states[-1].energy == pytest.approx(5 * np.exp(-3), rel=1e-4)
    assert imbalance(states) < 1e-9


@pytest.mark.parametrize("steps", [{"time.steps": 1}, {"time.tolerance": 1e-3}], ids=["one step", "a tolerance"])
@pytest.mark.parametrize("composition", [3, pytest.param(5, marks=pytest.mark.anyranks), 9])
def test_backward_substeps_do_not_let_losses_run_away(composition, steps):
    case = {"mesh.n": 2, "space.degree": 1, "time.end": 0.15, "boundary.default": "absorbing", "medium.conductivity": 9}
    states, summary = states_of("chaos", case | steps | {"time.composition": composition})
    fine, _ = states_of("chaos", case | {"time.steps": 60})
    assert not any("Newton" in note for note in summary["notes"])
    assert states[-1].lost == pytest.approx(fine[-1].lost, rel=2e-3)


@pytest.mark.parametrize("degree", [0, pytest.param(1, marks=pytest.mark.anyranks), 2])
def test_the_gauss_law_counts_the_charge_that_currents_move(degree):
    case = {"mesh.generate": "tet", "mesh.n": 2, "space.degree": degree, "time.end": 0.1, "time.steps": 2}
    case |= {"fields.J": [["x*y", "cos(t)", "0"], ["0", "0", "3*z^2"]], "medium.conductivity": "1 + x"}
    states, summary = states_of("chaos", case | TIGHT | {"boundary.zmin": "absorbing"})
    assert max(state.gauss for state in states) < 1e-10
    assert summary["gauss"]["relative"] < 1e-10
    assert states[-1].lost > 0.01 * states[0].energy


def test_a_small_dipole_radiates_larmors_power():
    """It is p̈²/6π, here added up over a pulse, in an eighth of space. A Gaussian profile acts as a longer pulse."""
    duration, width = 0.25, 0.1
    profile = f"exp(-(x^2 + y^2 + z^2)/(2*{width}^2))/{(2 * np.pi * width**2) ** 1.5}"
    rate = f"-2*(t - 0.8)/{duration}^2*exp(-((t - 0.8)/{duration})^2)"
    case = MAXWELL | {"mesh.n": 6, "space.degree": 2, "boundary.zmin": "conductor", "space.quadrature": 5}
    case |= {"fields.J": [["0", "0", f"{profile}*{rate}"]], "time.end": 1.6, "time.steps": 64}
    states, _ = states_of("chaos", case)
    seen = np.sqrt(duration**2 + 2 * width**2)
    assert 8 * states[-1].energy == pytest.approx(
        3 * np.sqrt(np.pi / 2) * duration**2 / seen**5 / (6 * np.pi), rel=0.01
    )
    assert imbalance(states) < 1e-9
