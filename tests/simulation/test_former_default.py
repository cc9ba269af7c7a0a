"""Results that were begun when the default stabilisation was 0.1 go on with it."""

import shutil

import pytest
from launch import ROOT, run_parladdr
from mpi4py import MPI
from runs import contents_of, history_in, summary_in

import parladdr

SELF = MPI.COMM_SELF
OLD = ROOT / "tests/data/run-format-1"
KEPT = "Keeping space.stabilisation = 0.1"


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(OLD, tmp_path / "old")


@pytest.fixture
def unnamed(tmp_path):
    """The old run's case, as a user would have written it, and twice as long."""
    text = (OLD / "case.toml").read_text().replace("stabilisation = 0.1\n", "").replace("end = 0.1", "end = 0.2")
    (tmp_path / "mine.toml").write_text(text)
    assert parladdr.load_case(tmp_path / "mine.toml").space.stabilisation == "auto"
    return tmp_path / "mine.toml"


def assert_went_on_with_the_former_default(folder):
    assert parladdr.load_case(folder / "case.toml").space.stabilisation == 0.1
    with parladdr.open_checkpoint(folder, SELF) as stored:
        assert (stored.step, stored.case.space.stabilisation) == (4, 0.1)
    # Other weights would give the same fields another energy.
    assert history_in(folder)["energy"] == pytest.approx([summary_in(OLD)["energy"]["initial"]] * 5, rel=1e-9)
    assert sum(KEPT in note for note in summary_in(folder)["notes"]) == 1


@pytest.mark.parametrize(
    "source",
    [
        lambda path: path,
        parladdr.load_case,
        lambda path: parladdr.load_case(path).replace({"solver.max_newton": 9}).replace({"output.checkpoint_every": 1}),
        lambda path: parladdr.load_case(path, {"space.stabilisation": 2}).replace({"space.stabilisation": None}),
    ],
    ids=["path", "case", "replaced", "taken out"],
)
def test_from_python(old, unnamed, source, capsys):
    parladdr.run(source(unnamed), old, SELF, restart=True)
    assert capsys.readouterr().out.count(KEPT) == 1
    assert_went_on_with_the_former_default(old)


def test_from_the_command_line_and_once_more(old, unnamed):
    for end in (0.15, 0.2):
        result = run_parladdr(2, "run", unnamed, "--set", f"time.end={end}", "--out", old, "--restart", cwd=old.parent)
        assert (result.returncode, result.stdout.count(KEPT), result.stderr) == (0, 1, "")
    assert_went_on_with_the_former_default(old)


def test_without_a_checkpoint(old, unnamed):
    (old / "checkpoint.h5").unlink()
    parladdr.run(unnamed, old, SELF, restart=True, quiet=True)
    assert_went_on_with_the_former_default(old)


def test_by_a_built_in_name(tmp_path):
    begun = parladdr.load_case("cavity", {"space.stabilisation": 0.1, "output.time_limit": "00:00:00.001"})
    assert parladdr.run(begun, tmp_path, SELF, quiet=True)["status"] == "stopped"
    summary = parladdr.run("cavity", tmp_path, SELF, restart=True, quiet=True)
    assert summary["status"] == "finished" and summary["energy"]["final"] == pytest.approx(summary["energy"]["initial"])


@pytest.mark.parametrize("has_checkpoint", [True, False])
@pytest.mark.parametrize("value", ["auto", 0.2])
def test_another_value_that_is_named_is_refused(old, unnamed, value, has_checkpoint):
    if not has_checkpoint:
        (old / "checkpoint.h5").unlink()
    before, case = contents_of(old), parladdr.load_case(unnamed, {"space.stabilisation": value})
    with pytest.raises(parladdr.InputError, match=f'space.stabilisation was 0.1 and is now "?{value}'):
        parladdr.run(case.replace({"solver.max_newton": 9}), old, SELF, restart=True)
    assert contents_of(old) == before


def test_only_the_former_default_is_kept(tmp_path, unnamed):
    parladdr.run(parladdr.load_case(unnamed, {"space.stabilisation": 0.2}), tmp_path / "out", SELF, quiet=True)
    with pytest.raises(parladdr.InputError, match='was 0.2 and is now "auto"'):
        parladdr.run(unnamed, tmp_path / "out", SELF, restart=True)


def test_starting_afresh_takes_the_new_default(old, unnamed, capsys):
    parladdr.run(unnamed, old, SELF, overwrite=True)
    parladdr.run(unnamed, old, SELF, restart=True)
    assert parladdr.load_case(old / "case.toml").space.stabilisation == "auto" and KEPT not in capsys.readouterr().out
