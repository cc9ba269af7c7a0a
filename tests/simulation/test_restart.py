import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from frames import listed_frames
from mpi4py import MPI
from runs import assert_same_results, contents_of, history_in, small_case, summary_in

import parladdr
from parladdr.simulation import run as run_module

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
AT_ONCE = "00:00:00.001"


def run(folder, comm=SELF, restart=False, overwrite=False, **overrides):
    return parladdr.run(small_case(**overrides), folder, comm, restart=restart, overwrite=overwrite, quiet=True)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run(folder)
    return folder


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


@pytest.mark.anyranks
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"space__degree": 2, "mesh__n": [2, 1, 1], "time__composition": 3},
        {"space__degree": 1, "mesh__generate": "cube", "mesh__periodic": ["x"], "boundary__zmin": "conductor"},
    ],
)
def test_a_run_that_changes_its_ranks_at_every_step_ends_where_an_unbroken_one_does(tmp_path, overrides):
    folder, overrides = WORLD.bcast(tmp_path) / "relay", overrides | {"time__steps": 3, "time__end": 0.15}
    for step, ranks in enumerate((3, 1, 2), 1):
        comm = WORLD.Split(WORLD.rank < ranks)
        if WORLD.rank < ranks:
            summary = run(folder, comm, restart=True, output__time_limit=AT_ONCE, **overrides)
            assert (summary["steps"], summary["status"]) == (step, "stopped" if step < 3 else "finished")
        comm.Free()
        WORLD.barrier()
    if WORLD.rank == 0:
        run(tmp_path / "unbroken", **overrides)
        assert_same_results(folder, tmp_path / "unbroken")


def test_a_kill_at_any_instant_leaves_a_run_that_restarts(tmp_path, monkeypatch):
    """A copy of the folder before each sync, renaming and removal is what a kill there would leave."""
    folder, moments = tmp_path / "out", []
    settings = {"mesh__generate": "cube", "mesh__n": 1, "time__steps": 4, "output__fields_every": 3}
    run(folder, **settings)

    def copying_first(call):
        def wrapped(*arguments, **options):
            if contents_of(folder) not in moments:
                moments.append(contents_of(folder))
            return call(*arguments, **options)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        run(folder, overwrite=True, **settings)
    assert len(moments) > 30
    for number, files in enumerate(moments):
        killed = tmp_path / f"killed-{number}"
        for name, data in files.items():
            (killed / name).parent.mkdir(parents=True, exist_ok=True)
            (killed / name).write_bytes(data)
        run(killed, restart=True, **settings)
        assert_same_results(killed, folder)


def test_a_damaged_checkpoint_gives_way_to_the_previous_one(finished, unbroken, capsys):
    path = finished / "checkpoint.h5"
    path.write_bytes(path.read_bytes()[:-9])
    run(finished, restart=True)
    assert "Using the previous checkpoint, of step 4" in capsys.readouterr().err
    assert_same_results(finished, unbroken)
    with parladdr.open_checkpoint(finished / "checkpoint.previous.h5", SELF) as previous:
        assert previous.step == 4


def test_a_longer_run_goes_on_with_other_solver_and_output_settings(tmp_path, unbroken):
    run(tmp_path, time__end=0.2, time__dt=0.05, solver__linear="mumps", output__checkpoint_minutes=5)
    run(tmp_path, restart=True, gauge__algebra="SU(2)")
    assert_same_results(tmp_path, unbroken)
    run(tmp_path, restart=True, time__end=0.5, time__steps=4, output__probes=[], output__fields_every=-1)
    times = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)["time"]
    assert times == pytest.approx([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.375, 0.5])
    assert len(listed_frames(tmp_path)) == 4


def test_restarting_a_finished_run_builds_and_changes_nothing(finished, monkeypatch):
    before = contents_of(finished)
    monkeypatch.delattr(run_module, "Simulation")
    assert run(finished, restart=True) == summary_in(finished)
    assert contents_of(finished) == before


def test_a_finished_run_gets_the_fields_and_errors_that_it_lacked(tmp_path):
    run(tmp_path, time__steps=1, output__fields_every=-1)
    run(tmp_path, restart=True, time__steps=1)
    assert [time for time, _ in listed_frames(tmp_path)] == [0.3]
    assert run(tmp_path, restart=True, time__steps=1, fields__exact=True)["error"]["A"] > 0
    assert list(history_in(tmp_path)["step"]) == [0, 1]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"mesh__n": 3}, "the mesh differs .*mesh.n was 2 and is now 3"),
        ({"mesh__periodic": ["x"]}, "the mesh differs .*mesh.periodic"),
        ({"space__degree": 1}, "space.degree was 0 and is now 1"),
        ({"gauge__algebra": "su3"}, 'gauge.algebra was "su2" and is now "su3"'),
        ({"gauge__coupling": 2}, "gauge.coupling"),
        ({"boundary__xmin": "conductor"}, "boundary.xmin was not set"),
        ({"time__end": 0.2}, "past time.end"),
        ({"output__probes": [[2, 0, 0]], "time__end": 1}, "outside the mesh"),
        ({"overwrite": True}, "only one"),
    ],
)
def test_a_refused_restart_names_the_difference_and_changes_nothing(finished, overrides, words):
    before = contents_of(finished)
    with pytest.raises(parladdr.InputError, match=words):
        run(finished, restart=True, **overrides)
    assert contents_of(finished) == before


def test_results_without_a_checkpoint_are_not_replaced_by_another_problem(finished):
    for path in finished.glob("*.h5"):
        path.unlink()
    with pytest.raises(parladdr.InputError, match="mesh.n was 2"):
        run(finished, restart=True, mesh__n=3)


def test_a_checkpoint_alone_is_enough(finished, tmp_path):
    (tmp_path / "alone").mkdir()
    shutil.copy(finished / "checkpoint.previous.h5", tmp_path / "alone" / "checkpoint.h5")
    summary = run(tmp_path / "alone", restart=True)
    assert summary["energy"] == pytest.approx(summary_in(finished)["energy"], rel=1e-10)
    assert list(history_in(tmp_path / "alone")["step"]) == [4, 5, 6]


def test_python_functions_restart_and_their_checkpoint_opens(tmp_path):
    def potential(points, t):
        return np.sin(points[:, ::-1, None] * [1, 2, 3] + t)

    run(tmp_path, fields__A=potential, output__time_limit=AT_ONCE)
    assert run(tmp_path, restart=True, fields__A=potential)["status"] == "finished"
    with parladdr.open_checkpoint(tmp_path, SELF) as stored:
        assert stored.evaluate([1, 1, 1])["A"][0, 0, 0] == history_in(tmp_path)["probe_1.0_1.0_1.0_A1x"][-1]


def test_results_of_format_1_open_and_restart(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "data" / "run-format-1", tmp_path / "old")
    old = history_in(folder)
    with parladdr.open_checkpoint(folder / "checkpoint.h5", SELF) as stored:
        case, fields = stored.case, stored.evaluate([0.3, 0.4, 0.5])
        assert (stored.step, stored.time) == (summary_in(folder)["steps"], summary_in(folder)["time"])
    assert fields["B"][0, 1, 2] == pytest.approx(old["probe_0.3_0.4_0.5_B2z"][-1], rel=1e-9)
    assert parladdr.run(case, folder, SELF, restart=True, quiet=True) == summary_in(folder)

    longer = case.replace({"time.end": 2 * case.time.end})
    continued = parladdr.run(longer, folder, SELF, restart=True, quiet=True)
    parladdr.run(longer, tmp_path / "new", SELF, quiet=True)
    history, expected = history_in(folder), history_in(tmp_path / "new")
    assert continued["steps"] == 2 * stored.step
    for column in set(expected) - {"seconds", "newton", "linear"}:
        assert history[column] == pytest.approx(expected[column], rel=1e-8, abs=1e-9), column
