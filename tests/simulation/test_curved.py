"""Runs on curved cells and named volumes."""

import numpy as np
import pytest
from cases import TIGHT, states_of
from launch import EXPORTS
from runs import assert_same_results, history_in, small_case
from scipy.special import spherical_jn

import parladdr

LOWEST = 2.743707  # the frequency of a conducting ball of radius 1
BALL = {"mesh.file": str(EXPORTS / "ball.msh")}
MAXWELL = BALL | {"gauge.algebra": "u1", "fields.E": None}


def lowest_mode(points, t):
    """The curl of j₁(ωr)/r times (-y, x, 0)."""
    (x, y, z), r = points.T, np.maximum(np.linalg.norm(points, axis=1), 1e-9)
    g, slope = spherical_jn(1, LOWEST * r) / r, -LOWEST * spherical_jn(2, LOWEST * r) / r**2
    return np.column_stack([-x * z * slope, -y * z * slope, 2 * g + (x**2 + y**2) * slope])[:, None] * np.cos(
        LOWEST * t
    )


@pytest.mark.parametrize(("curved", "least", "most"), [(True, 0, 2e-3), (False, 0.02, 0.1)])
def test_the_ball_rings_at_its_lowest_frequency(curved, least, most):
    phase = 1.25 * np.pi  # where the electric share, sin² ωt, changes fastest
    case = MAXWELL | {
        "mesh.curved": curved,
        "space.degree": 2,
        "boundary.default": "conductor",
        "fields.A": lowest_mode,
    }
    states, _ = states_of(
        "chaos", case | {"time.end": phase / LOWEST, "time.steps": 8, "time.composition": 5, "solver.tolerance": 1e-6}
    )
    found = np.pi + np.arcsin(np.sqrt(states[-1].electric / states[-1].energy))
    assert least < abs(found / phase - 1) < most


@pytest.mark.anyranks
def test_fields_are_given_and_read_in_the_true_geometry():
    case = MAXWELL | {
        "space.degree": 1,
        "fields.A": [["-y", "x", "0"]],
        "fields.E": [[1, 2, 3]],
        "fields.project": False,
    }
    points = 0.99 * np.array([[0.6, 0.48, 0.64], [0, 0.6, -0.8], [0.1, 0.2, 0.3]])  # two lie outside the straight cells
    with parladdr.Simulation(parladdr.load_case("chaos", case)) as simulation:
        state, found, volume = (
            next(iter(simulation)),
            simulation.evaluate(points),
            simulation.summary()["mesh"]["volume"],
        )
    assert volume == pytest.approx(4 * np.pi / 3, rel=4e-3)
    assert (state.electric, state.magnetic) == pytest.approx((7 * volume, 2 * volume), rel=3e-3)
    assert found["E"][:, 0] == pytest.approx(np.tile([1, 2, 3], (3, 1)), abs=1e-10)  # linear on the straight cells
    assert found["B"][:, 0] == pytest.approx(np.tile([0, 0, 2], (3, 1)), abs=0.1)


def test_curved_cells_keep_both_invariants():
    case = BALL | TIGHT | {"fields.phi": ["x", "1", "y*z"], "higgs.quartic": 1, "time.steps": 2, "time.end": 0.1}
    states, _ = states_of("chaos", case | {"boundary.default": "absorbing", "parameters.k": 1})
    assert states[-1].energy + states[-1].lost == pytest.approx(states[0].energy, rel=1e-11)
    assert max(state.gauss for state in states) < 1e-10


@pytest.mark.anyranks
def test_a_region_overrides_the_medium_in_its_own_cells():
    case = {"mesh.file": str(EXPORTS / "rooms.vol.gz"), "gauge.algebra": "u1", "fields.A": [], "fields.project": False}
    case |= {"fields.E": [[0, 1, 0]], "medium.permittivity": 2, "regions.glass.permittivity": 5}
    mesh = parladdr.Mesh.read(case["mesh.file"])
    glass = mesh.comm.allreduce(mesh.geometry.cell_volumes[mesh.cells_in("glass")].sum())
    stored = parladdr.load_case("chaos", case).to_toml()
    with parladdr.Simulation(parladdr.load_case(stored)) as simulation:
        assert next(iter(simulation)).electric == pytest.approx(mesh.volume + 1.5 * glass)


def test_a_run_with_everything_restarts_as_if_unbroken(tmp_path):
    physics = {"fields__phi": ["1 + x*t", "y", "0"], "higgs__quartic": 1, "fields__J": [["t", "z", "0"]]}
    physics |= {"boundary__xmin": "given", "boundary__xmax": "absorbing", "medium__permittivity": "1 + y"}
    parladdr.run(small_case(**physics), tmp_path / "unbroken")
    parladdr.run(small_case(**physics, time__end=0.1, time__steps=2), tmp_path / "broken")
    parladdr.run(small_case(**physics), tmp_path / "broken", restart=True)
    assert_same_results(tmp_path / "broken", tmp_path / "unbroken")
    history = history_in(tmp_path / "broken")
    assert min(history["lost"][-1], history["higgs"][-1]) > 1e-3
    with parladdr.open_checkpoint(tmp_path / "broken") as stored:
        assert stored.evaluate([0.3, 0.4, 0.5])["phi"][0, 1] == pytest.approx(history["probe_0.3_0.4_0.5_phi2"][-1])
