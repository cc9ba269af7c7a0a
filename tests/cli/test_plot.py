import numpy as np
import pytest
from launch import run_parladdr
from mpi4py import MPI
from runs import small_case

import parladdr
from parladdr.cli.main import main
from parladdr.simulation.stored import energy_slice

image = pytest.importorskip("matplotlib.image")


def test_a_run_gets_four_figures(tmp_path):
    parladdr.run(small_case(), tmp_path, MPI.COMM_SELF, quiet=True)
    result = run_parladdr(2, "plot", tmp_path, "--axis", "x", "--at", "0.25")
    assert result.returncode == 0, result.stderr
    paths = [tmp_path / f"plot-{name}.png" for name in ("energy", "gauss", "iterations", "slice")]
    assert result.stdout.splitlines() == list(map(str, paths))
    for path in paths:
        assert np.ptp(image.imread(path)[..., :3], axis=2).max() > 0.3  # axes and labels alone are grey


def test_the_slice_is_the_energy_density_the_right_way_up(tmp_path):
    data = {"fields__A": [], "fields__E": [["y", "2*z", "x"]], "fields__project": False, "output__probes": []}
    case = small_case(space__degree=1, mesh__box=[[0, 0, 0], [1, 2, 3]], time__steps=1, time__end=1e-9, **data)
    parladdr.run(case, tmp_path, MPI.COMM_SELF, quiet=True)
    with parladdr.open_checkpoint(tmp_path, MPI.COMM_SELF) as stored:
        density = energy_slice(stored, 0, 0.25).density
        with pytest.raises(parladdr.InputError, match="misses the mesh"):
            energy_slice(stored, 0, 1.5)
    fractions = (np.arange(len(density)) + 0.5) / len(density)
    y, z = 2 * fractions, 3 * fractions[:, None]
    np.testing.assert_allclose(density, (y**2 + 4 * z**2 + 0.25**2) / 2, atol=1e-6)


def test_zero_fields_and_a_run_without_a_checkpoint_are_still_drawn(tmp_path, capsys):
    parladdr.run(small_case(fields__A=[], time__steps=1), tmp_path, MPI.COMM_SELF, quiet=True)
    (tmp_path / "checkpoint.h5").unlink()
    assert main(["plot", str(tmp_path)]) == 0
    assert "there is no slice" in capsys.readouterr().err and len(list(tmp_path.glob("*.png"))) == 3
    assert main(["plot", str(tmp_path / "fields")]) == 2
