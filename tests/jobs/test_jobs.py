"""The scripts in jobs/, submitted to a real SLURM."""

import json
import sys

import pytest
from submitting import AWKWARD, LONG, SMALL, STEPS, User

pytestmark = pytest.mark.slurm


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
