"""The studies of the Gauss law, the energy, singular values and cost, and the paper's section 5."""

from pathlib import Path

import pytest
from launch import outside_mesh

from parladdr.cli.main import main


def test_the_gauss_law_holds_for_both_kinds_of_data_and_drifts_without_the_multiplier(study):
    line = "constraint paper --family tet --sizes 1 2 --set time.steps=3 --set time.end=0.3"
    found = study(line)
    assert found.status == 0 and len(found.rows) == 4 and max(found.column("gauss_drift")) < 1e-10
    assert min(found.column("gauss_initial", data="interpolated")) > 1
    assert max(found.column("gauss_initial", data="projected")) < 1e-10
    assert min(study(line, "--set", "scheme.form=unconstrained").column("gauss_drift")) > 1e-4


def test_only_the_conservative_scheme_keeps_both_invariants(study):
    found = study("conservation chaos --set mesh.n=3 --set time.steps=20")
    kept = {row["scheme"]: [float(row[name]) < 1e-11 for name in ("energy_drift", "gauss_drift")] for row in found.rows}
    assert kept == {"unconstrained": [True, False], "lagged": [False, True], "conservative": [True, True]}
    assert Path("out/plot-conservation.png").exists()


@pytest.mark.parametrize(
    "options, nullities",
    [
        ("", [3, 1, 0]),
        ("--set gauge.algebra=su3", [8, 2, 1]),  # λ₈ commutes with all of su(2)
        ("--set gauge.coupling=0", [3, 3, 3]),
        ("--set space.degree=1 --set mesh.generate=cube", [3, 1, 0]),
        ("--set boundary.xmin=conductor", [0, 0, 0]),
        ("--set scheme.form=unconstrained", [0, 0, 0]),
    ],
)
def test_the_null_space_is_the_constants_that_commute_with_the_potential(study, options, nullities):
    found = study(f"singularity paper --set mesh.n=2 {options}")
    assert found.column("nullity") == found.column("predicted") == nullities
    assert min(found.column("sigma_next")) > 1e-8


def test_a_cost_curve_ends_at_the_first_run_that_takes_long_enough(study):
    line = "cost oscillator --sizes 1 2 --set time.steps=20"
    short = study(line, "--seconds", 1e-6)
    assert [row["mesh"] for row in short.rows] == ["cube-1"] * 3
    first, second, fourth = short.column("error_A")
    assert first > 5 * second > 25 * fourth
    assert len(study(line, "--orders", 2).rows) == 2 and Path("out/plot-cost.png").exists()


def test_a_cost_study_reaches_every_composition(study):
    line = "cost oscillator --sizes 1 --set time.steps=10"
    found = study(line, "--orders", 4, 6, "--compositions", 3, 5)
    assert (found.column("order"), found.column("composition")) == ([4, 4, 6], [3, 5, 9])
    three, five, nine = found.column("error_A")
    assert three > 5 * five > 25 * nine and Path("out/plot-cost.png").exists()
    assert study(line, "--compositions", 5).column("error_A") == [five]


def test_the_paper_on_generated_meshes(study, capsys):
    found = study("paper --levels 1", table="newton/study.csv")
    assert found.status == 0 and found.column("paper_newton") == [20, 20, 23, 20]
    assert len(list(Path("out/runs").iterdir())) == 3 + 2 + 6  # Table 1 shares two runs with the errors
    figures = sorted(Path("out").glob("*/plot-*.png"))
    for figure in figures:
        figure.unlink()
    assert main(["plot", "out"]) == 0 and len(figures) == 4
    assert sorted(map(Path, capsys.readouterr().out.split())) == figures and all(map(Path.exists, figures))


def test_table_1_on_the_coarsest_of_the_papers_meshes(study):
    found = study("paper --levels 1 --meshes", outside_mesh("paper"), table="newton/study.csv")
    assert found.column("h") == pytest.approx(found.column("paper_h"), abs=0.005)
    assert found.column("dt") == pytest.approx(found.column("paper_dt"))
    assert found.column("newton", tolerance=1e-6) == found.column("paper_newton", tolerance=1e-6)
