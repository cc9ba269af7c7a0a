"""The formats that we parse ourselves."""

import re
from pathlib import Path

import numpy as np
import pytest
from handmade import assert_sound, grid, named_areas, volumes, write_polyhedra
from hypothesis import given, settings
from hypothesis import strategies as st

from parladdr import InputError
from parladdr.mesh import memory
from parladdr.mesh.formats import read_mesh
from parladdr.mesh.formats.numbers import Lines

DATA = Path(__file__).parents[2] / "data" / "meshes"
TEXTS = ["block-22.msh", "block-41.msh", "block.inp", "wedge.mesh", "tetgen.node", "names-v1.node"]
BINARIES = ["block-22-binary.msh", "block-41-binary.msh"]


def copied(name, folder, change):
    """The file and its companions, each changed."""
    for path in DATA.glob(f"{Path(name).stem}.*"):
        changed = change(path.read_text())
        (folder / path.name).write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    return folder / name


@pytest.mark.parametrize("name", [*TEXTS[:3], *BINARIES, "block-everything.msh"])
def test_gmsh_exports_of_one_block_agree(name):
    mesh, notes = read_mesh(DATA / name)
    assert_sound(mesh)
    assert volumes(mesh) == pytest.approx([1.5] * 4)
    assert (named_areas(mesh)["floor"], named_areas(mesh)["shell"]) == pytest.approx((2, 11))
    assert not any("reoriented" in note or "warning" in note for note in notes)


@pytest.mark.parametrize(
    ("name", "volume", "areas"),
    [
        ("wedge.mesh", 0.75 + 1 / 6, {"4": 0.5, "9": 1.5}),
        ("tetgen.node", 0.5, {"7": 0.75}),
        ("names-v1.node", 0.25, {'a "wall" #1': 1.25}),
    ],
)
def test_markers_name_the_boundary(name, volume, areas):
    mesh, _ = read_mesh(DATA / name)
    assert volumes(mesh).sum() == pytest.approx(volume)
    assert {name: area for name, area in named_areas(mesh).items() if name[0] not in "xyz"} == pytest.approx(areas)


def test_newer_boundary_names_are_refused(tmp_path):
    with pytest.raises(InputError, match="version 2.*upgrade"):
        read_mesh(copied("names-v1.node", tmp_path, lambda text: text.replace("boundary 1", "boundary 2")))


def test_a_name_in_the_file_wins_over_that_of_the_box(tmp_path):
    mesh, _ = read_mesh(copied("block-41.msh", tmp_path, lambda text: text.replace("shell", "xmin")))
    assert named_areas(mesh)["xmin"] == pytest.approx(11)


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "latin-1": lambda text: (text + ("** é\n" if "*NODE" in text else "# é\n")).encode("latin-1"),
    "tabs and blank lines": lambda text: "\n" + re.sub(r"(?<=[\d,]) (?=\d)", "\t ", text).replace("\n", " \n\n"),
    "fortran": lambda text: re.sub(r"(?<= )1\.5\b", "0.15D+1", text).rstrip(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, name, way):
    (clean, clean_notes), (mesh, notes) = read_mesh(DATA / name), read_mesh(copied(name, tmp_path, SAVED[way]))
    assert (mesh.points == clean.points).all() and (mesh.side_vertices == clean.side_vertices).all()
    assert (named_areas(mesh), notes) == (named_areas(clean), clean_notes)


@pytest.mark.parametrize("name", TEXTS)
def test_a_decimal_comma_is_named_with_its_line(tmp_path, name):
    line = next(k for k, row in enumerate((DATA / name).read_text().split("\n"), 1) if " 1.5" in row)
    with pytest.raises(InputError, match=f"{name}: line {line}: 1,5 has a decimal comma; write 1.5"):
        read_mesh(copied(name, tmp_path, lambda text: text.replace(" 1.5", " 1,5")))


@pytest.mark.parametrize("name", ["block-22.msh", "block-41.msh", *BINARIES, "wedge.mesh", "tetgen.ele"])
def test_a_file_cut_anywhere_in_its_cells_is_refused(tmp_path, name):
    data = (DATA / name).read_bytes()
    (tmp_path / "tetgen.node").write_bytes((DATA / "tetgen.node").read_bytes())
    for size in range(0, len(data.removesuffix(b"End\n")) - 2, 5):
        (tmp_path / name).write_bytes(data[:size])
        with pytest.raises(InputError, match=name):
            read_mesh(tmp_path / name)


def test_abaqus_has_no_counts_so_a_cut_between_elements_gets_a_warning(tmp_path):
    path = copied("block.inp", tmp_path, lambda text: "".join(re.split(r"(C3D6.*\n.*\n)", text)[:2]))
    assert any("cut short" in note for note in read_mesh(path)[1])


def test_a_polyhedron_that_is_cut_short_is_named_with_its_line(tmp_path):
    path = write_polyhedra(tmp_path, *grid(2, 1, 1)).with_suffix(".ele")
    path.write_text("\n".join(path.read_text().split("\n")[:12]))
    with pytest.raises(InputError, match="mesh.ele: line 9: cell 1 lists 3 of 6 faces; the file is cut short"):
        read_mesh(path.with_suffix(".node"))


@pytest.mark.parametrize(
    ("name", "count"),
    [("block-22.msh", "Nodes\n12"), ("block-41.msh", "0 1 0 1"), ("wedge.mesh", "Vertices\n7"), ("tetgen.node", "\n5")],
)
def test_an_absurd_count_is_refused(tmp_path, name, count):
    with pytest.raises(InputError, match=r"line \d+ promises \d{13,} "):
        read_mesh(copied(name, tmp_path, lambda text: text.replace(count, count + "0" * 12, 1)))


def test_a_mesh_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**8)
    with open(tmp_path / "large.msh", "wb") as file:
        file.truncate(10**8)
    with pytest.raises(InputError, match=r"needs about 1.0 GB of memory, but there is 0.1 GB; convert it"):
        read_mesh(tmp_path / "large.msh")


def test_a_surface_mesh_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds a surface mesh, of 2 elements"):
        read_mesh(copied("wedge.mesh", tmp_path, lambda text: text[: text.index("Prisms")]))


@given(st.lists(st.lists(st.floats(allow_nan=False), max_size=4), max_size=8), st.sampled_from([" ", "\t", " \xa0"]))
def test_lines_give_back_the_numbers_written(rows, gap):
    lines = Lines.parse("\n".join(gap.join(f"{x:.16e}".replace("e", "D") for x in row) + " # 1" for row in rows))
    assert lines.values.tolist() == [x for row in rows for x in row]
    assert list(zip(lines.numbers, lines.sizes, strict=True)) == [(k, len(r)) for k, r in enumerate(rows, 1) if r]


WORDS = [b"", b"0", b"1", b"3", b"-1", b"0.5", b"99999999999", b"1e300", b"nan", b"x", b"\n", b"\xff\xff\xff\x7f"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*TEXTS, *BINARIES, "tetgen.ele", "tetgen.face", "names-v1.ele", "assembly.inp"])
def test_a_damaged_file_gives_a_sound_mesh_or_a_message(tmp_path, name):
    for path in DATA.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    pieces = re.findall(rb"(?s)[\w.]+|.", (DATA / name).read_bytes())

    @given(st.lists(st.tuples(st.integers(0, len(pieces) - 1), st.sampled_from(WORDS)), min_size=1, max_size=2))
    @settings(max_examples=60)
    def check(changes):
        (tmp_path / name).write_bytes(b"".join(dict(changes).get(k, piece) for k, piece in enumerate(pieces)))
        try:
            mesh, _ = read_mesh(tmp_path / name.replace(".face", ".ele"))
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert_sound(mesh)

    check()


def test_abaqus_instances_are_placed_and_their_surfaces_named():
    mesh, notes = read_mesh(DATA / "assembly.inp", merge=True)
    assert notes == ["merged 4 coincident vertices"] and volumes(mesh) == pytest.approx([6, 6])
    assert (mesh.points.min(axis=0), mesh.points.max(axis=0)) == (pytest.approx([-1, 0, 0]), pytest.approx([1, 2, 3]))
    names = {name for group in mesh.tag_names for name in group if "zmax" in group}
    assert names == {"Lid", "zmax"} and ("Far end", "xmin") in mesh.tag_names and ("Held", "xmax") in mesh.tag_names


# The faces S1, S2, ... of Abaqus's solids, from its element library.
ABAQUS_FACES = {
    "C3D4": ["123", "142", "243", "341"],
    "C3D5": ["1234", "152", "253", "354", "451"],
    "C3D6": ["123", "465", "1452", "2563", "3641"],
    "C3D8R": ["1234", "5876", "1562", "2673", "3784", "4851"],
}


@pytest.mark.parametrize("kind", ABAQUS_FACES)
def test_abaqus_sides_are_numbered_as_abaqus_does(tmp_path, kind):
    faces, size = ABAQUS_FACES[kind], int(kind[3])
    base = [(0, 0), (1, 0), (1, 1), (0, 1)][: len(faces[0])]
    points = [(x, y, z) for z in (0, 1) for x, y in base][:size]
    (tmp_path / "nodes.txt").write_text("".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(points, 1)))
    surfaces = "".join(f"*Surface, name=S{k}\n9, S{k}\n" for k in range(1, len(faces) + 1))
    element = ", ".join(map(str, range(1, size + 1)))
    text = f"*Node\n*Include, input=nodes.txt\n*Element,\n type={kind}\n9, {element}\n{surfaces}"
    (tmp_path / "cell.inp").write_text(text)
    mesh, _ = read_mesh(tmp_path / "cell.inp")
    for tag, face in zip(mesh.side_tags, np.split(mesh.side_vertices + 1, mesh.side_offsets[1:-1]), strict=True):
        assert sorted(face) == sorted(map(int, faces[int(mesh.tag_names[tag][0][1]) - 1]))
