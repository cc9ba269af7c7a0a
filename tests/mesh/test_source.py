import pytest
from generated import contents
from launch import ROOT, outside_mesh, run_python
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh.formats import read_mesh
from parladdr.mesh.source import read_part

WORLD = MPI.COMM_WORLD


@pytest.mark.anyranks
@pytest.mark.parametrize("name", ["voro-2.node", "voro-6.node", "cube.3.node"])
def test_a_foreign_file_is_shared_out_unchanged(name):
    path = outside_mesh(f"paper/{name}")
    whole, expected_notes = read_mesh(path)
    part, notes = read_part(path, [], False, WORLD)
    assert (notes, part.tag_names, part.periods) == (expected_notes, whole.tag_names, whole.periods)
    assert {cell: sides for cells in WORLD.allgather(contents(part)) for cell, sides in cells.items()} == contents(
        whole
    )
    assert len(part.side_tags) <= 1.1 * len(whole.side_tags) / WORLD.size


@pytest.mark.anyranks
def test_every_rank_hears_of_a_bad_file():
    with pytest.raises(InputError, match="absent"):
        read_part("absent.node", [], False, WORLD)


def test_partitions_and_files_on_five_ranks():
    files = [ROOT / "tests" / "mesh" / f"test_{name}.py" for name in ("partition", "native")]
    options = [
        "--with-mpi",
        "-q",
        "-p",
        "no:cacheprovider",
        "-k",
        "bisection or few_cells or heeds_weights or comes_back",
    ]
    result = run_python(5, "-m", "pytest", *files, *options, cwd=ROOT)
    assert result.returncode == 0 and result.stdout.count(" passed") == 5, result.stdout + result.stderr
