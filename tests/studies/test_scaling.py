"""The scaling study. tests/jobs submits its scripts to a real SLURM."""

import csv
import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from launch import ENVIRONMENT, run_parladdr

from parladdr.case import load_case
from parladdr.studies.scaling import scaling

AWKWARD = """it's a "big" $HOME; `run` {x}"""
SMALL = ["chaos", "--set", "mesh.n=3", "--set", "time.steps=3", "--set", "time.end=0.2"]
# Stands in for SLURM: it runs each job at once, and notes its options.
SITE = f"""
SBATCH_OPTIONS=('--comment=a b')
LAUNCHER=(launch)
launch() {{ timeout 200 mpirun -n "$RANKS" "$@"; }}
load_environment() {{ export PATH="{Path(sys.executable).parent}:$PATH"; }}
sbatch() {{
    printf '%s\\n' "$*" >>calls
    [[ $* =~ --ntasks=([0-9]+) ]]
    RANKS=${{BASH_REMATCH[1]}} bash "${{@: -1}}" >&2 && echo "$(wc -l <calls);cluster"
}}
"""


def shell(folder, *command):
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=300)


def study(folder, *options):
    return shell(folder, sys.executable, "-m", "parladdr", "study", "scaling", "--out", AWKWARD, *options)


def table_in(folder):
    rows = list(csv.DictReader((folder / AWKWARD / "study.csv").read_text().splitlines()))
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_strong_scaling_through_mpirun(tmp_path):
    result = study(tmp_path, *SMALL, "--ranks", "3", "1")
    assert result.returncode == 0, result.stderr
    table = table_in(tmp_path)
    one, three = (json.loads((tmp_path / AWKWARD / "runs" / run / "summary.json").read_text()) for run in table["run"])
    assert (one["ranks"], three["ranks"]) == (1, 3) and one["energy"] == pytest.approx(three["energy"])
    speedup = one["seconds"]["stepping"] / three["seconds"]["stepping"]
    assert list(map(float, table["efficiency"])) == pytest.approx([1, speedup / 3])
    assert list(map(float, table["load"])) == pytest.approx([1, three["load"]["cells"]["max"] / 9])
    assert (tmp_path / AWKWARD / "plot-scaling.png").exists()
    assert study(tmp_path, *SMALL, "--ranks", "1", "3").stdout.count("finished already") == 2
    assert table_in(tmp_path) == table


@pytest.mark.parametrize("steps", [{"time.steps": 7}, {"time.dt": 0.1}, {"time.points": [0, 0.3, 1]}])
def test_weak_scaling_keeps_the_cells_of_a_rank_and_dt_over_h(steps):
    case = load_case("chaos", {"mesh.n": 12} | steps)
    for member in scaling(case, range(2, 70, 3), weak=True).members:
        cells, time = math.prod(member.case.mesh.n), member.case.time
        assert cells / member.labels["ranks"] == pytest.approx(12**3 / 2, rel=0.05)
        assert time.end * cells ** (1 / 3) == pytest.approx(12)
        assert time.dt is None or time.dt == pytest.approx(0.1 * time.end)


def test_the_written_jobs_keep_awkward_paths_and_collect_their_results(tmp_path):
    (tmp_path / f"{AWKWARD}.sh").write_text(SITE)
    case = tmp_path / f"{AWKWARD}.toml"
    case.write_text(load_case("chaos", {"mesh.n": 2, "time.steps": 2, "time.end": 0.1}).to_toml())
    options = "--ranks", "1", "2", "--weak", "--slurm", f"{AWKWARD}.sh", "--", "-snes_converged_reason"
    assert study(tmp_path, case.name, *options).returncode == 0
    case.unlink()
    result = shell("/", "bash", tmp_path / AWKWARD / "submit.sh")
    assert result.returncode == 0 and "CONVERGED" in result.stderr, result.stderr
    calls = (tmp_path / AWKWARD / "jobs" / "calls").read_text().splitlines()
    assert len(calls) == 3 and "--dependency=afterany:1:2 " in calls[2] and all("=a b " in call for call in calls)
    table = table_in(tmp_path)
    assert table["status"] == ["finished"] * 2 and int(table["unknowns"][1]) > int(table["unknowns"][0])


def test_a_run_that_outlasts_the_time_out_is_ended(tmp_path):
    result = study(tmp_path, "chaos", "--set", "time.steps=1000000", "--ranks", "1", "2", "--timeout", "2")
    assert result.returncode == 75 and "--timeout" in result.stderr
    assert table_in(tmp_path)["status"][1] == "missing"


def test_it_refuses_to_run_under_mpirun(tmp_path):
    result = run_parladdr(2, "study", "scaling", *SMALL, "--ranks", "1", cwd=tmp_path)
    assert result.returncode == 2 and result.stderr.count("starts its own ranks") == 1
