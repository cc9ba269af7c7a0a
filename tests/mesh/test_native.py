import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from generated import contents, generate
from launch import ROOT, run_python
from mpi4py import MPI

from parladdr.errors import InputError
from parladdr.mesh import native
from parladdr.mesh.fingerprint import fingerprint
from parladdr.mesh.native import read_native, write_native
from parladdr.mesh.source import read_part

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
VERSION_1 = ROOT / "tests" / "data" / "mesh-v1.h5"  # voronoi, n = 2, periodic along x


@pytest.fixture
def path(tmp_path):
    return Path(WORLD.bcast(tmp_path / "my mesh.h5"))


@pytest.fixture
def copy(path):
    if WORLD.rank == 0:
        shutil.copy(VERSION_1, path)
    WORLD.barrier()
    return path


def whole_contents(part, comm):
    return {cell: sides for cells in comm.allgather(contents(part)) for cell, sides in cells.items()}


@pytest.mark.anyranks
@pytest.mark.parametrize("kind, n, periodic", [("voronoi", 4, "y"), ("tet", 2, "xyz"), ("cube", 1, "")])
def test_a_mesh_comes_back_the_same_on_any_rank_count(kind, n, periodic, path, monkeypatch):
    monkeypatch.setattr(native, "_BLOCK_CELLS", 7)
    whole = generate(kind, n, periodic=periodic)
    write_native(path, generate(kind, n, periodic=periodic, rank=WORLD.rank, ranks=WORLD.size), WORLD)
    assert list(path.parent.iterdir()) == [path]
    for comm in (WORLD, SELF):
        part, notes = read_part(path, list(periodic), False, comm)
        assert (part.tag_names, part.periods, notes) == (whole.tag_names, whole.periods, [])
        assert fingerprint(part, comm) == fingerprint(whole, SELF)
        assert whole_contents(part, comm) == contents(whole)
    assert len(part.points) == len(whole.points)


@pytest.mark.mpi
def test_ranks_read_only_slices_of_a_file_that_one_rank_wrote(path, monkeypatch):
    monkeypatch.setattr(native, "_BLOCK_CELLS", 512)
    whole = generate("cube", 16)
    if WORLD.rank == 0:
        write_native(path, whole.select(np.random.default_rng(0).permutation(whole.cell_count)), SELF)
    WORLD.barrier()
    part = read_native(path, WORLD)
    assert abs(part.cell_count - whole.cell_count / WORLD.size) < 1
    assert len(part.points) <= (8 // WORLD.size + 2) * 9**3


def test_any_boundary_names_survive(path):
    names = (("côté", 'a "b"'), (), ("壁",), ("x", "y"), ("y",), ("w" * 70_000,))
    write_native(path, replace(generate("cube", 1), tag_names=names), SELF)
    assert read_native(path, SELF).tag_names == names


@pytest.mark.anyranks
def test_version_1_still_reads():
    part, notes = read_part(VERSION_1, [], False, WORLD)
    assert fingerprint(part, WORLD) == fingerprint(generate("voronoi", 2, periodic="x"), SELF)
    assert notes == ["mesh-v1.h5 was stored as periodic along x, and stays so."]


@pytest.mark.anyranks
def test_periods_and_merging_belong_to_conversion():
    with pytest.raises(InputError, match="not stored as periodic along y, z.*mesh convert"):
        read_part(VERSION_1, ["x", "y", "z"], False, WORLD)
    assert "--merge" in read_part(VERSION_1, ["x"], True, WORLD)[1][0]


@pytest.mark.anyranks
@pytest.mark.parametrize(
    "name, position, value, message",
    [
        ("@version", None, 4, "version 4.*Upgrade"),
        ("@format", None, "something else", "not a parladdr mesh. Make one"),
        ("@tag_names", None, "[[", "damaged"),
        ("points", -1, 7.0, "fingerprint"),
        ("points", -1, np.nan, "out of range"),
        ("side_tags", -1, 99, "out of range"),
        ("side_vertices", -1, -1, "damaged"),
        ("side_vertices", -1, 10**12, "damaged"),
        ("side_offsets", 1, 0, "not polyhedra"),
        ("cell_offsets", -1, 10**6, "damaged"),
    ],
)
def test_wrong_contents_are_refused_on_every_rank(copy, name, position, value, message):
    if WORLD.rank == 0:
        with h5py.File(copy, "r+") as file:
            if name.startswith("@"):
                file.attrs[name[1:]] = value
            else:
                file[name][position] = value
    WORLD.barrier()
    with pytest.raises(InputError, match=message):
        read_part(copy, [], False, WORLD)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("is_released", [True, False])
def test_a_mesh_that_the_user_has_open_is_read(copy, mode, is_released):
    if not is_released:
        write_native(copy, read_native(VERSION_1, SELF), SELF)
    with h5py.File(copy, mode):
        assert read_native(copy, SELF).cell_count == 8


@pytest.mark.parametrize("is_released", [True, False])
def test_damage_anywhere_is_refused_or_harmless(copy, path, is_released):
    if not is_released:
        write_native(path, generate("voronoi", 3), SELF)
    sound, expected = path.read_bytes(), contents(read_native(path, SELF))
    random, refusals = np.random.default_rng(3), 0
    for position in random.integers(len(sound), size=100):
        path.write_bytes(sound[:position])
        with pytest.raises(InputError, match="cut short"):
            read_native(path, SELF)
        path.write_bytes(sound[:position] + bytes([sound[position] ^ 0x10]) + sound[position + 1 :])
        try:
            assert contents(read_native(path, SELF)) == expected
        except InputError:
            refusals += 1
    assert refusals > 50


@pytest.mark.anyranks
def test_missing_files_and_folders(path):
    with pytest.raises(InputError, match="No such file"):
        read_part(path, [], False, WORLD)
    with pytest.raises(InputError, match="Cannot write.*No such file"):
        write_native(path / "mesh.h5", generate("cube", 2, rank=WORLD.rank, ranks=WORLD.size), WORLD)


@pytest.mark.parametrize("rank, room", [(0, 0), (1, 60_000)])
def test_a_full_disk_on_one_rank_keeps_the_old_file(copy, rank, room):
    script = """
import resource, sys
from mpi4py import MPI
from parladdr.errors import InputError
from parladdr.mesh.native import write_native
from parladdr.mesh.source import generate_part

part = generate_part("voronoi", 8, [[0, 0, 0], [1, 1, 1]], [], MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == int(sys.argv[2]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]),) * 2)
try:
    write_native(sys.argv[1], part, MPI.COMM_WORLD)
except InputError as error:
    print(error)
"""
    result = run_python(2, "-c", script, copy, rank, room, seconds=60)
    assert (result.returncode, result.stderr, result.stdout.count("Cannot write")) == (0, "", 2)
    assert list(copy.parent.iterdir()) == [copy] and copy.read_bytes() == VERSION_1.read_bytes()
