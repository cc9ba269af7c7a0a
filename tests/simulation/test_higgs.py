"""A Higgs field against invariants, an ODE solver, and exact solutions."""

import numpy as np
import pytest
from cases import TIGHT, states_of, summary_of
from scipy.integrate import solve_ivp

import parladdr
from parladdr.representations import generators
from parladdr.solvers.runtime import has_package

TENSOR = [["2 + x", "0.3*y", "0"], ["0.3*y", "1.5", "0.2*sin(3*z)"], ["0", "0.2*sin(3*z)", "1 + x*y"]]
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def waves(count, seed):
    weights = np.random.default_rng(seed).uniform(-2, 2, (count, 5)).round(2)
    return [f"{a}*sin({b}*x + {c}*y + {d}*z + {e})/2" for a, b, c, d, e in weights]


def random_case(degree, components=3):
    return {
        **{"mesh.generate": "voronoi", "mesh.n": 2, "space.degree": degree, "time.steps": 3, "time.end": 0.15},
        **{"fields.phi": waves(components, 1), "fields.pi": waves(components, 2)},
        **{"higgs.quartic": 2.0, "higgs.vacuum": 0.7, "higgs.mass": 0.5},
        **{"medium.permittivity": TENSOR, "medium.permeability": "1 + z^2", **TIGHT},
    }


def assert_invariants(states, summary):
    assert max(abs((state.energy + state.lost) / states[0].energy - 1) for state in states) < 1e-10
    assert max(state.gauss for state in states) < 1e-10
    assert summary["gauss"]["relative"] < 1e-10
    assert abs(states[-1].higgs / states[0].higgs - 1) > 1e-3
    assert not [note for note in summary["notes"] if "Newton" in note]


@pytest.mark.parametrize("degree", [0, pytest.param(1, marks=pytest.mark.anyranks), 2])
def test_energy_and_gauss_law_are_kept_in_a_variable_tensor_medium(degree):
    assert_invariants(*states_of("chaos", random_case(degree)))


@pytest.mark.parametrize(
    "more",
    [
        {"higgs.representation": "fundamental", "metric.lapse": "1 + x/2", "metric.spatial": TENSOR},
        {"higgs.representation": "fundamental", "gauge.algebra": "su2+u1", "time.composition": 3},
        {"boundary.xmin": "conductor", "boundary.ymax": "absorbing"},
        {"mesh.generate": "cube", "mesh.n": 3, "mesh.periodic": "xz", "boundary.ymin": "absorbing"},
    ],
    ids=["metric", "electroweak", "walls", "families"],
)
def test_they_are_kept_in_other_models(more):
    assert_invariants(*states_of("chaos", random_case(1, 4 if "higgs.representation" in more else 3) | more))


@pytest.mark.anyranks
def test_the_linear_solvers_agree():
    walls = {"boundary.xmin": "given", "boundary.ymax": "absorbing", "fields.J": [["t", "x", "0"]], "time.steps": 2}
    case = random_case(0, 4) | walls | {"higgs.representation": "fundamental", "solver.tolerance": 1e-11}
    solvers = [{"solver.linear": name} for name in ("mumps", "lsqr")] + [{"solver.inner": "multigrid"}]
    exact, *others = (states_of("chaos", case | solver)[0][-1] for solver in solvers)
    assert exact.linear <= 2 * exact.newton or not has_package("mumps")
    for found in others:
        assert (found.higgs, found.electric, found.lost) == pytest.approx(
            (exact.higgs, exact.electric, exact.lost), 1e-8
        )


@pytest.mark.parametrize("name", ["u1", "su2", "su3", "so2", "so4", "su3+su2+u1", "so3+so2"])
def test_the_fundamental_is_a_representation_by_antisymmetric_matrices(name):
    algebra = parladdr.Algebra.named(name, 0.7)
    T = generators(algebra, 0.7, "fundamental").swapaxes(1, 2)
    assert np.abs(T + T.swapaxes(1, 2)).max() < 1e-15 < np.abs(T).max(axis=(1, 2)).min()
    assert T[:, None] @ T - T @ T[:, None] == pytest.approx(np.tensordot(algebra.constants, T, 1), abs=1e-14)


@pytest.mark.parametrize(("algebra", "T"), [("su2", -0.5j * SIGMA), ("u1", np.array([[[-1j]]]))])
@pytest.mark.parametrize("degree", [0, 1])
def test_a_charged_oscillation_follows_its_ordinary_differential_equation(algebra, T, degree):
    g, quartic, vacuum, mass, d, n = 1.3, 0.8, 0.9, 0.6, len(T), T.shape[1]
    A, phi = np.random.default_rng(0).uniform(-1, 1, (d, 3)), np.array([0.6 + 0.5j, -0.3 + 0.8j])[:n]
    f = g * parladdr.Algebra.named(algebra).constants

    def rates(_, y):
        A, dA, phi, pi = np.split(y, np.cumsum([3 * d, 3 * d, n]))
        A = A.real.reshape(d, 3)
        turns, F = g * np.tensordot(A, T, (0, 0)), np.einsum("ai,bj,abc->cij", A, A, f)
        current = np.einsum("im,amk,k->ai", (turns @ phi).conj(), g * T, phi).real
        slope = (mass**2 + quartic * (np.vdot(phi, phi).real - vacuum**2)) * phi
        force = np.einsum("aj,bji,abc->ci", A, F, f) - current
        return np.concatenate([dA, force.ravel(), pi, (turns @ turns).sum(axis=0) @ phi - slope])

    start = np.concatenate([A.ravel(), np.zeros(3 * d), phi, 0.4 * phi])  # with no charge
    end = solve_ivp(rates, (0, 2), start, rtol=1e-11, atol=1e-12).y[:, -1]
    case = {"mesh.n": 1, "mesh.generate": "cube", "mesh.periodic": "xyz", "space.degree": degree}
    case |= {"gauge.algebra": algebra, "gauge.coupling": g, "time.end": 2, "time.steps": 20, "time.composition": 5}
    case |= {
        "higgs.representation": "fundamental",
        "higgs.quartic": quartic,
        "higgs.vacuum": vacuum,
        "higgs.mass": mass,
    }
    case |= {"fields.A": A, "fields.E": 0 * A, "fields.phi": phi.view(float), "fields.pi": 0.4 * phi.view(float)}
    with parladdr.Simulation(parladdr.load_case("chaos", case)) as simulation:
        list(simulation)
        found = simulation.evaluate([0.3, 0.4, 0.5])
    assert found["A"].ravel() == pytest.approx(end[: 3 * d].real, abs=2e-5)
    assert found["phi"][0] == pytest.approx(end[6 * d : 6 * d + n].view(float), abs=2e-5)


@pytest.mark.parametrize(("degree", "sizes", "most"), [(0, (4, 8), 0.02), (1, (2, 4), 0.006), (2, (2, 4), 0.003)])
def test_the_monopole_has_its_energy_and_stays_still(degree, sizes, most):
    runs = [summary_of("monopole", {"mesh.n": n, "space.degree": degree, "time.steps": 6}) for n in sizes]
    energies, moves = np.array([[abs(run["energy"]["initial"] / 8.73220 - 1), run["error"]["A"]] for run in runs]).T
    assert np.log2(moves[0] / moves[1]) > degree + 0.7
    assert energies[1] < min(energies[0] / 2 ** (degree + 0.7), 0.03 / 8**degree)
    assert max(moves[1], runs[1]["error"]["phi"]) < most
    assert not [note for note in runs[1]["notes"] if "Warning" in note]


@pytest.mark.parametrize("degree", [0, 1])
def test_forced_fields_converge_in_a_medium(degree):
    case = {"space.degree": degree, "mesh.generate": "cube", "fields.forced": True, "fields.exact": True}
    case |= {"fields.A": np.reshape([f"{text}*cos(t)" for text in waves(9, 3)], (3, 3)), "fields.E": None}
    case |= {"fields.phi": [f"{text}*exp(t)" for text in waves(4, 4)], "higgs.representation": "fundamental"}
    case |= {"higgs.quartic": 1, "higgs.vacuum": 0.5, "higgs.mass": 1, "fields.project": False, "time.end": 0.3}
    case |= {"medium.permittivity": TENSOR, "metric.lapse": "1 + x/3", "medium.conductivity": 0.5}
    case |= {"boundary.xmax": "absorbing", "boundary.ymin": "given"}
    coarse, fine = (summary_of("chaos", case | {"mesh.n": n, "time.steps": 2 * n})["error"] for n in (2, 4))
    for name in ("A", "E", "phi"):
        assert np.log2(coarse[name] / fine[name]) > degree + 0.6
        assert fine[name] < 0.15 / 6**degree


def test_a_higgs_field_may_be_a_python_function():
    case = {"mesh.n": 2, "time.steps": 2, "time.end": 0.1}
    given = summary_of("chaos", case | {"fields.phi": lambda points, t: np.sin(points + t)})
    typed = summary_of("chaos", case | {"fields.phi": ["sin(x + t)", "sin(y + t)", "sin(z + t)"]})
    assert given["energy"] == pytest.approx(typed["energy"], rel=1e-9)
