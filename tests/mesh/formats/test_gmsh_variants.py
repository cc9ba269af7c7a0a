"""Gmsh's partitions, periodic links, parametric nodes and curved cells."""

import shutil
from itertools import product

import numpy as np
import pytest
from handmade import CUBE, assert_sound, boundary_area, named_areas, volumes
from launch import EXPORTS

from parladdr import InputError
from parladdr.mesh.formats import read_mesh, shapes
from parladdr.mesh.formats.curvature import added_volume

PARTITIONS = {"split": 2, "thirds-22": 3, "thirds-41-ghosts": 3}
PARTS = [(stem, number) for stem, count in PARTITIONS.items() for number in range(1, count + 1)]


def warnings_of(path, **options):
    return [note for note in read_mesh(path, **options)[1] if note.startswith("warning")]


@pytest.mark.parametrize(("stem", "number"), PARTS)
def test_any_part_gives_the_whole_mesh(stem, number):
    mesh, notes = read_mesh(EXPORTS / f"{stem}_{number}.msh")
    assert_sound(mesh)
    assert (mesh.cell_count, volumes(mesh).sum(), boundary_area(mesh)) == pytest.approx((24, 1, 6))
    names = {name: area for name, area in named_areas(mesh).items() if name[0] not in "xyz"}
    assert names == pytest.approx({} if stem == "split" else {"lid": 1}) and not mesh.sheet_names
    assert not any("warning" in note or "repeated" in note for note in notes)


@pytest.mark.parametrize(("stem", "lost"), PARTS)
def test_a_missing_part_is_named(tmp_path, stem, lost):
    kept = [shutil.copy(path, tmp_path) for path in EXPORTS.glob(f"{stem}_*") if path.stem != f"{stem}_{lost}"]
    for path in kept:
        with pytest.raises(InputError, match=f"{stem}_{lost}.msh is missing"):
            read_mesh(path)


def test_a_lone_first_part_that_may_be_whole_gets_a_warning(tmp_path):
    (tmp_path / "a_1.msh").write_text(
        (EXPORTS / "parametric-nodes.msh").read_text().replace(" 5 2 1 1 ", " 5 4 1 1 1 1 ")
    )
    assert "there is no a_2.msh" in warnings_of(tmp_path / "a_1.msh")[0]


def test_parts_of_different_meshes_are_refused(tmp_path):
    first = shutil.copy(EXPORTS / "split_1.msh", tmp_path)
    shutil.copy(first, tmp_path / "split_2.msh")
    with pytest.raises(InputError, match="split_2.msh: is not part 2 of"):
        read_mesh(first)
    (tmp_path / "split_2.msh").write_text((EXPORTS / "split_2.msh").read_text().replace("0.5 0.5", "0.5 0.4"))
    with pytest.raises(InputError, match="parts disagree on where vertex"):
        read_mesh(first)


@pytest.mark.parametrize("stem", PARTITIONS)
def test_a_renamed_part_gets_a_warning(tmp_path, stem):
    path = shutil.copy(EXPORTS / f"{stem}_1.msh", tmp_path / "mine.msh")
    assert "holds only part 1 of a partitioned mesh" in warnings_of(path)[0]


@pytest.mark.parametrize("name", ["periodic.msh", "periodic-41-binary.msh"])
def test_a_numbered_name_alone_makes_no_part(tmp_path, name):
    for number in 1, 2:
        path = shutil.copy(EXPORTS / name, tmp_path / f"mesh_{number}.msh")
    assert read_mesh(path)[1] == read_mesh(EXPORTS / name)[1]


@pytest.mark.parametrize(
    ("name", "axes"),
    [("periodic.msh", ["x"]), ("periodic-22-binary.msh", ["y"]), ("periodic-41-binary.msh", ["x", "z"])],
)
def test_periodic_links_give_the_setting_to_use(name, axes):
    for asked in [], axes[1:]:
        (warning,) = warnings_of(EXPORTS / name, periodic=asked)
        assert f"mesh.periodic = {axes}".replace("'", '"') in warning
    assert not warnings_of(EXPORTS / name, periodic=axes)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("", 'mesh.periodic = ["x"]'),
        ("Affine 0 1 0 1 -1 0 0 0 0 0 1 0 0 0 0 1", "rotation"),
        ("Skew", "not understand"),
    ],
)
def test_other_periodic_links(tmp_path, new, message):
    text = (EXPORTS / "periodic.msh").read_text()
    (tmp_path / "a.msh").write_text(text.replace("Affine 1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1", new))
    (warning,) = warnings_of(tmp_path / "a.msh")
    assert message in warning


@pytest.mark.parametrize(("name", "cells"), [("parametric-nodes.msh", 8), ("parametric-22-binary.msh", 24)])
def test_parametric_nodes(name, cells):
    mesh, _ = read_mesh(EXPORTS / name)
    assert (mesh.cell_count, volumes(mesh).sum(), boundary_area(mesh)) == pytest.approx((cells, 1, 6))


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("ball.msh", "14.5% of the volume (3.571 for 4.176)"),
        ("cylinder-order-3.msh", "10% of the volume (2.828 for 3.143)"),
    ],
)
def test_the_volume_that_straight_cells_lose_is_told(name, figures):
    (warning,) = warnings_of(EXPORTS / name)
    assert f"loses {figures}" in warning


# The corners of each shape, its volume, and the integral of z over it.
SOLIDS = {
    "tetrahedron": (CUBE[[0, 1, 3, 4]], 1 / 6, 1 / 24),
    "pyramid": (CUBE[:5], 1 / 3, 1 / 12),
    "prism": (CUBE[[0, 1, 3, 4, 5, 7]], 1 / 2, 1 / 4),
    "hexahedron": (CUBE, 1, 1 / 2),
}


@pytest.mark.parametrize(("shape", "mirror"), list(product(SOLIDS, [1, -1])))
def test_added_volume_is_exact_for_nodes_in_any_order(shape, mirror):
    corners, volume, moment = SOLIDS[shape]
    edges = {
        frozenset(edge) for side in shapes.SIDES[len(corners)] for edge in zip(side, np.roll(side, 1), strict=True)
    }
    middles = np.random.default_rng(0).permutation([corners[list(edge)].mean(axis=0) for edge in edges])
    nodes = np.vstack([corners, middles]) * [mirror, 1, 1]
    assert added_volume(len(corners), nodes[None]) == pytest.approx(0, abs=1e-14)
    nodes[:, 2] += 0.2 * nodes[:, 2] * (1 - nodes[:, 2])  # the corners stay, and the Jacobian is 1.2 - 0.4 z
    assert added_volume(len(corners), nodes[None]) == pytest.approx(0.2 * volume - 0.4 * moment, abs=1e-14)
