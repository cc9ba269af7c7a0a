"""The studies in examples/, made small, find what they are meant to show."""

import re

import pytest
from launch import ROOT, run_parladdr, run_python

EXAMPLES = ROOT / "examples"


def printed(folder, name, ranks=2):
    """The numbers in each line that it prints, after it has saved its picture."""
    result = run_python(ranks, "-m", "mpi4py", EXAMPLES / f"{name}.py", "--small", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert (folder / f"{name.replace('_', '-')}.png").stat().st_size > 5000
    return [list(map(float, re.findall(r"-?\d+\.\d+(?:e-?\d+)?", line))) for line in result.stdout.splitlines()]


def test_twins_part_only_where_the_fields_interact(tmp_path):
    (coupled,), (linear,) = printed(tmp_path, "lyapunov", ranks=1)
    assert coupled > 0.4 and abs(linear) < coupled / 4


def test_what_a_struck_monopole_radiates_is_accounted_for(tmp_path):
    (share,), (imbalance,) = printed(tmp_path, "monopole")
    assert share > 0.1 and imbalance < 1e-5


def test_the_field_outside_a_black_hole_decays_at_about_the_radial_rate(tmp_path):
    [(rate, radial)] = printed(tmp_path, "black_hole")
    assert rate == pytest.approx(radial, rel=0.25)


def test_the_loaded_pillbox_rings_as_its_bessel_functions_do(tmp_path):
    result = run_parladdr(2, "modes", EXAMPLES / "pillbox.toml", "--count=3", "--set=space.degree=1", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    found, exact = zip(*printed(tmp_path, "pillbox", ranks=1), strict=True)
    assert len(found) == 3 and found == pytest.approx(exact, rel=3e-3)
