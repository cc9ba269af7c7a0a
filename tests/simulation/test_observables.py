"""Observables against exact values, and random data against their spectra."""

import numpy as np
import pytest
from launch import EXPORTS
from mpi4py import MPI
from runs import history_in
from scipy.special import ellipj

import parladdr
from parladdr.case.random_fields import random_fields
from parladdr.output.figures import plot_observables, plot_spectra
from parladdr.output.history import read_history

WORLD = MPI.COMM_WORLD
SQUARE = [[0.1, 0.2, 0.3], [0.9, 0.2, 0.3], [0.9, 1.0, 0.3], [0.1, 1.0, 0.3]]
OBSERVED = {"output.chern_simons": True, "output.loops": [SQUARE], "output.fields_every": -1}


def history_of(name, case, folder, **options):
    parladdr.run(parladdr.load_case(name, case), folder := WORLD.bcast(folder), quiet=True, **options)
    return history_in(folder)


@pytest.mark.anyranks
def test_the_oscillators_chern_simons_number_and_loop(tmp_path):
    case = OBSERVED | {"parameters.a": 2, "time.composition": 5, "mesh.generate": "cube", "mesh.n": 2}
    history_of("oscillator", case | {"time.end": 0.4, "time.steps": 6}, tmp_path)
    history = history_of("oscillator", case | {"time.end": 0.8, "time.steps": 12}, tmp_path, restart=True)
    f = 2 * ellipj(2 * np.sqrt(2) * history["time"], 0.5)[1]
    assert history["chern_simons"] == pytest.approx((8 - f**3) / (8 * np.pi**2), abs=2e-6)
    assert history["loop_1"] == pytest.approx(1 - 2 * np.sin(0.8 * f / 2) ** 4, abs=2e-5)
    assert np.ptp(history["loop_1"]) > 0.4


@pytest.mark.parametrize("degree", [0, 1])
def test_a_smooth_gauge_transformation_changes_them_at_the_order_of_the_scheme(degree, tmp_path):
    """The oscillator, turned about e₃ by an angle that varies with x."""
    c, s, slope = "cos(0.4*sin(2*pi*x))", "sin(0.4*sin(2*pi*x))", "0.8*pi*cos(2*pi*x)"
    turned = [[f"a*{c}", f"-a*{s}", "0"], [f"a*{s}", f"a*{c}", "0"], [f"-{slope}", "0", "a"]]
    case = OBSERVED | {"parameters.a": 2, "mesh.generate": "cube", "space.degree": degree, "fields.exact": False}
    case |= {"time.end": 0.3, "time.steps": 6, "fields.E": []}
    plain = history_of("oscillator", case | {"mesh.n": 1}, tmp_path / "plain")
    coarse, fine = (
        history_of("oscillator", case | {"mesh.n": [n, 1, 1], "fields.A": turned}, tmp_path / str(n)) for n in (10, 20)
    )
    for name in ("chern_simons", "loop_1"):
        gaps = [np.abs(each[name] - plain[name]).max() / np.ptp(plain[name]) for each in (coarse, fine)]
        assert gaps[1] < min(gaps[0] / 2 ** (degree + 0.7), 0.1 / 5**degree), name


@pytest.mark.anyranks
def test_the_energies_of_the_volumes_add_up(tmp_path):
    case = {"mesh.file": str(EXPORTS / "rooms.vol.gz"), "time.steps": 1, "time.end": 0.01, "output.fields_every": -1}
    case |= {"fields.A": [], "fields.E": [[0, 2, 0]], "fields.project": False, "regions.glass.permittivity": 3}
    history = history_of("chaos", case | {"fields.phi": [0, 0, 0], "higgs.quartic": 4, "higgs.vacuum": 1}, tmp_path)
    mesh = parladdr.Mesh.read(case["mesh.file"])
    glass = WORLD.allreduce(mesh.geometry.cell_volumes[mesh.cells_in("glass")].sum())
    assert history["energy_glass"][0] == pytest.approx(7 * glass)
    assert history["energy_glass"] + history["energy_air"] == pytest.approx(history["energy"], rel=1e-12)


@pytest.mark.anyranks
def test_a_plane_wave_is_in_one_shell_of_the_spectra(tmp_path):
    case = {"mesh.n": [3, 3, 12], "mesh.box": [[0, 0, 0], [0.5, 0.5, 2]], "mesh.periodic": "xyz", "space.degree": 2}
    case |= {"fields.A": [["sin(2*pi*z)/(2*pi)", "0", "0"]], "fields.E": [[0, "3*cos(3*pi*z)", 0]], "time.steps": 1}
    history = history_of("chaos", case | OBSERVED | {"time.end": 0.01, "output.spectra": True}, tmp_path)
    spectra = read_history(WORLD.bcast(tmp_path) / "spectra.csv")
    first = spectra["step"] == 0
    assert set(spectra["step"]) == {0, 1}
    for name, k, energy in (("electric", 3 * np.pi, 9 / 8), ("magnetic", 2 * np.pi, 1 / 8)):
        assert spectra[name][first] == pytest.approx(energy * np.isclose(spectra["k"][first], k), abs=0.02 * energy)
    if WORLD.rank == 0:
        assert all(
            path.stat().st_size for path in (plot_spectra(tmp_path, spectra), *plot_observables(tmp_path, history))
        )


RANDOM = {"random.electric": "k", "random.magnetic": "k^2/10", "random.cutoff": 40, "random.seed": 3}


def test_random_fields_have_their_spectra_and_no_divergence():
    waves = random_fields(parladdr.load_case("chaos", RANDOM), 3, np.array([1.0, 1.0, 2.0]))
    points, step = np.random.default_rng(0).uniform(0, 1, (1500, 3)) * [1, 1, 2], 1e-6
    A, E = (waves[name](points, 0) for name in "AE")
    slopes = np.stack([(waves["A"](points + step * axis, 0) - A) / step for axis in np.eye(3)], axis=1)
    assert (E**2).sum(axis=(1, 2)).mean() / 2 == pytest.approx(40**2 / 2, rel=0.06)
    assert ((slopes - slopes.swapaxes(1, 2)) ** 2).sum(axis=(1, 2, 3)).mean() / 4 == pytest.approx(40**3 / 30, rel=0.06)
    assert np.abs(np.einsum("niia->na", slopes)).max() < 1e-3 * np.abs(slopes).max()
    assert waves["E"](points + np.array([1, -1, 2]), 0) == pytest.approx(E)


@pytest.mark.anyranks
def test_random_data_are_the_same_on_any_mesh_and_keep_the_gauss_law():
    def start(comm=WORLD, **more):
        case = RANDOM | {"random.cutoff": 7, "mesh.periodic": "xyz", "fields.A": [], "fields.E": [], "space.degree": 2}
        with parladdr.Simulation(parladdr.load_case("chaos", case | {"mesh.n": 3} | more), comm) as simulation:
            return next(iter(simulation)), simulation.evaluate([0.4, 0.55, 0.2])["A"]

    (state, A), alone = start(), start(MPI.COMM_SELF)[1]
    finer, other = start(**{"mesh.n": 4})[1], start(**{"random.seed": 4})[1]
    assert state.gauss < 1e-9 < state.electric
    assert pytest.approx(alone, abs=1e-12) == A
    assert np.linalg.norm(finer - A) < 0.1 * np.linalg.norm(A) < 0.2 * np.linalg.norm(other - A)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"random.electric": "1"}, "needs random.cutoff"),
        ({"random.electric": "x", "random.cutoff": 9}, "a spectrum depends on k"),
        ({"random.magnetic": "8 - k", "random.cutoff": 9}, "random.magnetic is -0.88.* at k = 8.88"),
        ({"random.electric": "1", "random.cutoff": 3}, "The longest wave of this domain has k = 6.28"),
        ({"output.spectra": True}, "periodic in all directions"),
        ({"output.loops": [[[0, 0, 0], [2, 0, 0], [0, 1, 0]]]}, r"output.loops \(loop 1\): the point .* is outside"),
        ({"output.loops": [[[0, 0, 0], [1, 0, 0]]]}, "three or more"),
        ({"output.regions": "glass"}, "no volume called glass"),
    ],
    ids=lambda each: next(iter(each)) if isinstance(each, dict) else "",
)
def test_bad_input_is_named(case, message, tmp_path):
    with pytest.raises(parladdr.InputError, match=message):
        history_of("chaos", {"mesh.n": 2} | case, tmp_path)
