"""When requeue.sbatch goes back into the queue. Shell functions stand in for srun and scontrol."""

import subprocess

import pytest
from launch import ENVIRONMENT, ROOT

from parladdr.output.summary import write_summary

SITE = """
load_environment() { :; }
scontrol() { echo "scontrol $*"; }
launch() { [[ ! -e latest.json ]] || mv latest.json "$FOLDER/summary.json"; return "$STATUS"; }
LAUNCHER=(launch)
"""


@pytest.mark.parametrize(
    ("words", "folder"),
    [(["cases/my.case.toml"], "my.case-out"), (["paper", "--out", "a $b"], "a $b"), (["paper", "--out=x"], "x")],
)
@pytest.mark.parametrize(
    ("record", "status", "is_requeued"),
    [("stopped", 75, True), ("stopped", 143, True), ("finished", 0, False), ("failed", 143, False), (None, 2, False)],
)
def test_the_runs_own_record_decides(tmp_path, words, folder, record, status, is_requeued):
    (tmp_path / "site.sh").write_text(SITE)
    (tmp_path / folder).mkdir()
    write_summary(tmp_path / folder / "summary.json", {"status": "stopped", "steps": 1})
    if record:
        write_summary(tmp_path / "latest.json", {"status": record, "steps": 2})
    variables = {"PARLADDR_SITE": "./site.sh", "SLURM_JOB_ID": "7", "FOLDER": folder, "STATUS": str(status)}
    command = ["bash", ROOT / "jobs" / "requeue.sbatch", *words]
    result = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT | variables, capture_output=True, text=True)
    assert (result.stdout, result.returncode) == (("scontrol requeue 7\n", 0) if is_requeued else ("", status))
