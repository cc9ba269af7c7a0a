import numpy as np
import pytest
from mpi4py import MPI

from parladdr.cli.main import main


def modes(folder, *arguments):
    return main(["modes", "cavity", "--out", str(folder), "--set", "mesh.n=3", *arguments])


@pytest.mark.anyranks
def test_a_folder_is_written_then_refused_then_replaced(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    assert modes(folder, "--count", "3") == 0
    table = (folder / "modes.csv").read_text()
    assert table.startswith("index,frequency\n1,") and table.count("\n") == 4
    assert modes(folder) == modes(folder, "--count", "1000", "--overwrite") == 2
    assert (folder / "modes.csv").read_text() == table
    assert modes(folder, "--count", "1", "--overwrite", "--set", "medium.permittivity=4") == 0
    index, frequency = np.loadtxt(folder / "modes.csv", delimiter=",", skiprows=1)
    assert index == 1 and 2 * frequency == pytest.approx(float(table.split()[1][2:]), rel=1e-10)
    assert (folder / "fields.pvd").read_text().count("<DataSet") == len(list(folder.glob("fields/*.pvtu"))) == 1


def test_the_frame_holds_the_normalised_mode(tmp_path):
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    box = "mesh.box=[[0,0,0],[1,1,0.5]]"
    assert modes(tmp_path, "--count", "1", "--set", box, "--set", "mesh.n=[8,8,1]") == 0
    reader = vtk.vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "fields" / "step-000001.pvtu"))
    reader.Update()
    grid = reader.GetOutput()
    E, B = (np.array(grid.GetCellData().GetArray(name)) for name in ("E1", "B1"))
    bounds = np.array([grid.GetCell(cell).GetBounds() for cell in range(64)])
    x, y, _ = np.pi * bounds.reshape(-1, 3, 2).mean(axis=2).T
    exact_E = np.column_stack([0 * x, 0 * x, 8**0.5 * np.sin(x) * np.sin(y)])
    exact_B = 2 * np.column_stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * x])
    assert np.sign(E.sum()) * np.hstack([E, B]) == pytest.approx(np.hstack([exact_E, exact_B]), abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--count", "0"], 2, "at least 1"),
        (["--set", "boundary.lid=natural"], 2, "no boundary of that name"),
        (["--set", "mesh.n=6", "--set", "output.time_limit=0.001"], 75, "stopped by the time limit"),
    ],
)
def test_a_failure_has_one_message_and_leaves_no_folder(tmp_path, capsys, arguments, status, words):
    assert modes(tmp_path / "out", "--quiet", *arguments) == status
    message = capsys.readouterr().err
    assert words in message and message.count("\n") == 1 and not list(tmp_path.iterdir())


def test_a_file_that_cannot_be_written_leaves_no_table(tmp_path, capsys):
    (tmp_path / "fields").write_text("the user's")
    assert modes(tmp_path, "--count", "1") == 74
    assert "--restart" not in capsys.readouterr().err and not (tmp_path / "modes.csv").exists()
