"""The scripts in jobs/, submitted to a real SLURM from a folder whose name a careless script would mangle."""

import csv
import json
import re
import shutil
import subprocess
import sys
import time

import pytest
from launch import ENVIRONMENT, ROOT

pytestmark = pytest.mark.slurm

AWKWARD = """it's a "big" $HOME; `run`"""
SMALL = ["paper", "--set", "mesh.n=2", "--set", 'mesh.generate="cube"']
STEPS = 70
LONG = [*SMALL, "--set", f"time.steps={STEPS}"]

# So that on any machine, a job's first start needs more than a minute.
SLOW_PARLADDR = """
import os, sys, time
from parladdr.cli.main import main
from parladdr.simulation.dynamics import Dynamics
if "SLURM_RESTART_COUNT" not in os.environ:
    advance = Dynamics.advance
    Dynamics.advance = lambda *arguments: time.sleep(1) or advance(*arguments)
sys.exit(main())
"""


class User:
    """Has a copy of jobs/, and has filled in its site file."""

    def __init__(self, parent, site=""):
        self.home = parent / AWKWARD
        shutil.copytree(ROOT / "jobs", self.home / "jobs")
        (self.home / ".venv").symlink_to(sys.prefix)
        with open(self.home / "jobs" / "site.sh", "a") as file:
            file.write(f"SBATCH_OPTIONS=(--partition=other '--comment=a b')\n{site}\n")
        self.out = self.home / f"{AWKWARD} out"

    def slow_down(self):
        (self.home / "slow.py").write_text(SLOW_PARLADDR)
        with open(self.home / "jobs" / "site.sh", "a") as file:
            file.write('slowly() { srun --mpi=pmix python slow.py "${@:2}"; }\nLAUNCHER=(slowly)\n')
        return self

    def type(self, *command):
        environment = ENVIRONMENT | {"PATH": "/usr/bin:/bin"}  # only the site file can find parladdr
        result = subprocess.run(command, cwd=self.home, env=environment, capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def submit(self, script, *arguments, options=()):
        return self.type("jobs/submit", "--parsable", *options, f"jobs/{script}", *arguments, "--out", self.out).strip()

    def jobs(self):
        lines = [line for line in self.type("scontrol", "-o", "show", "job").splitlines() if str(self.home) in line]
        return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]

    def wait_until(self, condition):
        deadline = time.monotonic() + 400
        while not condition():
            assert time.monotonic() < deadline, f"{self.jobs()}\n{self.logs()}"
            time.sleep(0.5)

    def expect(self, state, count=1):
        """Wait until all of this user's jobs are over, and check how they ended."""
        self.wait_until(lambda: str(self.home) not in self.type("squeue", "--format=%Z"))
        jobs = self.jobs()
        assert [job["JobState"] for job in jobs] == [state] * count, self.logs()
        return jobs

    def logs(self):
        return "".join(path.read_text() for path in sorted(self.home.rglob("*.out")))

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def rows(self, name):
        with open(self.out / name, newline="") as file:
            return list(csv.DictReader(file))


@pytest.fixture(scope="module", autouse=True)
def patient_user(tmp_path_factory):
    """Submits first and looks last, so that the other tests pass the time."""
    user = User(tmp_path_factory.mktemp("requeue")).slow_down()
    user.submit("requeue.sbatch", *LONG, options=["--time=1"])
    return user


@pytest.mark.parametrize("site", ["", "LAUNCHER=(mpirun)"], ids=["srun", "mpirun"])
def test_one_run(tmp_path, site):
    user = User(tmp_path, site)
    user.submit("run.sbatch", *SMALL, options=["--ntasks=3"])
    (job,) = user.expect("COMPLETED")
    assert job["Partition"] == "other"
    assert (user.summary()["status"], user.summary()["ranks"]) == ("finished", 3)


def test_plain_sbatch_and_a_plain_process_in_a_job_of_two_tasks(tmp_path):
    user = User(tmp_path, "LAUNCHER=()")
    user.type("sbatch", "jobs/run.sbatch", *SMALL, "--out", user.out)
    user.expect("COMPLETED")
    assert user.summary()["ranks"] == 1


def test_doctor_tells_the_right_srun_option_from_a_wrong_one(tmp_path):
    user = User(tmp_path)
    doctor = [sys.executable, "-m", "parladdr", "doctor"]
    assert "srun starts 2 ranks that reach each other" in user.type("srun", "-n2", "--mpi=pmix", *doctor)
    with pytest.raises(AssertionError, match=r"problem +launcher.*\n.*srun --mpi=list"):
        user.type("srun", "-n2", "--mpi=none", *doctor)


def test_bad_input_is_not_requeued(tmp_path):
    user = User(tmp_path)
    user.submit("requeue.sbatch", "paper", "--set", "mesh.nn=2")
    (job,) = user.expect("FAILED")
    assert (job["ExitCode"], job["Restarts"]) == ("2:0", "0")


def test_a_cancelled_job_keeps_its_work_and_is_not_requeued(tmp_path):
    user = User(tmp_path).slow_down()
    number = user.submit("requeue.sbatch", *LONG)
    user.wait_until(lambda: (user.out / "history.csv").exists() and len(user.rows("history.csv")) > 1)
    user.type("scancel", number)
    (job,) = user.expect("CANCELLED")
    assert job["Restarts"] == "0"
    assert user.summary()["status"] == "stopped" and (user.out / "checkpoint.h5").exists()


def test_a_convergence_study_as_a_job_array(tmp_path):
    user = User(tmp_path)
    case = f"{AWKWARD}.toml"
    user.type(sys.executable, "-m", "parladdr", "new", case, "--from", "paper")
    user.type("jobs/convergence.sh", user.out, case, "--family", "cube", "--sizes", "2", "3", "4")
    user.expect("COMPLETED", count=3 + 1)
    errors = [float(row["error_E"]) for row in user.rows("study.csv")]
    assert len(errors) == 3 and errors[0] > errors[1] > errors[2]
    assert (user.out / "plot-convergence.png").exists()


@pytest.mark.parametrize("options, cells", [([], [8, 8]), (["--weak"], [8, 18])], ids=["strong", "weak"])
def test_a_scaling_study_and_its_collecting_job(tmp_path, options, cells):
    user = User(tmp_path)
    user.type("jobs/scaling.sh", user.out, *SMALL, "--ranks", "1", "2", *options)
    assert {job["Partition"] for job in user.expect("COMPLETED", count=2 + 1)} == {"other"}
    assert [row["ranks"] for row in user.rows("study.csv")] == ["1", "2"]
    summaries = [json.loads(path.read_text()) for path in user.out.rglob("summary.json")]
    assert {summary["ranks"]: summary["mesh"]["cells"] for summary in summaries} == dict(enumerate(cells, 1))
    assert (user.out / "plot-scaling.png").exists()


def test_a_job_meets_its_time_limit_requeues_and_ends_where_an_unbroken_run_ends(patient_user, tmp_path):
    unbroken = User(tmp_path)
    unbroken.submit("run.sbatch", *LONG)
    unbroken.expect("COMPLETED")
    (job,) = patient_user.expect("COMPLETED")
    assert job["Restarts"] == "1"
    assert "Stopped by the time limit" in patient_user.logs()
    assert [int(row["step"]) for row in patient_user.rows("history.csv")] == list(range(STEPS + 1))
    assert patient_user.summary()["error"] == pytest.approx(unbroken.summary()["error"], rel=1e-8)
