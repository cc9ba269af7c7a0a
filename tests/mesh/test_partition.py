import numpy as np
import pytest
from generated import contents, generate
from mpi4py import MPI

from parladdr.mesh import graph
from parladdr.mesh.partition import distribute, geometric_destinations, move

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.anyranks


def held(whole, how):
    """This rank's cells, when the first rank holds them all or they are dealt out like cards."""
    cells = np.arange(whole.cell_count)
    return whole.select(cells[WORLD.rank :: WORLD.size] if how == "dealt" else cells[: 0 if WORLD.rank else None])


def check_same_mesh(part, whole):
    assert WORLD.allreduce(part.cell_count) == whole.cell_count
    assert {cell: sides for cells in WORLD.allgather(contents(part)) for cell, sides in cells.items()} == contents(
        whole
    )
    assert len(np.unique(np.column_stack([part.vertex_ids, part.vertex_shifts]), axis=0)) == len(part.points)


def loads(destinations, weights):
    totals = WORLD.allreduce(np.bincount(destinations, weights, minlength=WORLD.size))
    return totals / totals.mean()


def cut_fraction(part):
    _, neighbours = graph.cell_graph(part, WORLD)
    first = WORLD.exscan(part.cell_count) or 0
    elsewhere = (neighbours < first) | (neighbours >= first + part.cell_count)
    return WORLD.allreduce(elsewhere.sum()) / WORLD.allreduce(len(neighbours))


@pytest.mark.parametrize("kind, n, periodic", [("voronoi", 3, "x"), ("tet", 1, "xyz"), ("cube", 1, "")])
def test_moved_cells_arrive_unchanged(kind, n, periodic):
    whole = generate(kind, n, periodic=periodic)
    part = held(whole, "dealt")
    arrived = move(part, part.cell_ids**2 % WORLD.size, WORLD)
    assert (arrived.cell_ids**2 % WORLD.size == WORLD.rank).all()
    check_same_mesh(arrived, whole)


@pytest.mark.parametrize("has_partitioner", [True, False])
@pytest.mark.parametrize("how", ["first", "dealt"])
@pytest.mark.parametrize("kind, n", [("voronoi", 7), ("tet", 4)])
def test_parts_are_even_compact_and_repeatable(kind, n, how, has_partitioner, monkeypatch):
    if not has_partitioner:
        monkeypatch.setattr(graph, "_PARTITIONERS", ())
    whole = generate(kind, n)
    part = distribute(held(whole, how), WORLD)
    check_same_mesh(part, whole)
    assert len(part.side_tags) <= 1.05 * len(whole.side_tags) / WORLD.size
    assert cut_fraction(part) <= 0.2 * np.log2(WORLD.size)
    assert list(distribute(held(whole, how), WORLD).cell_ids) == list(part.cell_ids)


@pytest.mark.parametrize("how", ["first", "dealt"])
@pytest.mark.parametrize("cells", ["one", "two", "slabs", "isolated"])
def test_few_cells_and_separate_pieces(cells, how):
    cubes = generate("cube", 8)
    i, j, k = np.unravel_index(cubes.cell_ids, (8, 8, 8))
    kept = {"one": i + j + k == 0, "two": cubes.cell_ids < 2, "slabs": i % 3 == 0, "isolated": (i + j + k) % 2 == 0}
    whole = cubes.select(np.flatnonzero(kept[cells]))
    part = distribute(held(whole, how), WORLD)
    check_same_mesh(part, whole)
    assert part.cell_count <= np.ceil(1.05 * whole.cell_count / WORLD.size)


def test_graph_joins_cells_across_faces_and_periods():
    part = held(generate("cube", [3, 2, 1], periodic="x"), "dealt")
    offsets, neighbours = graph.cell_graph(part, WORLD)
    ids = np.concatenate(WORLD.allgather(part.cell_ids))
    for cell, start, stop in zip(part.cell_ids, offsets[:-1], offsets[1:], strict=True):
        assert sorted(ids[neighbours[start:stop]]) == sorted([(cell + 2) % 6, (cell - 2) % 6, cell ^ 1])


@pytest.mark.parametrize("how", ["first", "dealt"])
def test_graph_partitioner_evens_the_cells(how):
    part = held(generate("cube", [24, 4, 4]), how)
    destinations = graph.graph_destinations(part, WORLD)
    if destinations is None:
        pytest.skip("this PETSc has no graph partitioner")
    assert loads(destinations, np.ones(part.cell_count)).max() < 1.1


@pytest.mark.parametrize("cloud", ["uniform", "graded", "lattice", "line", "far away"])
def test_bisection_balances_weights_wherever_the_points_are_held(cloud):
    random = np.random.default_rng(2)
    uniform, weights = random.random((1000, 3)), random.integers(4, 20, 1000)
    points = {
        "uniform": uniform,
        "graded": uniform * 10.0 ** (-5 * random.random((1000, 1))),
        "lattice": np.array(list(np.ndindex(10, 10, 10)), dtype=float),
        "line": uniform * [0, 1, 0],
        "far away": uniform + 1e7,
    }[cloud]
    mine = slice(WORLD.rank, None, WORLD.size)
    destinations = geometric_destinations(points[mine], weights[mine], WORLD)
    assert abs(loads(destinations, weights[mine]) - 1).max() <= weights.max() * WORLD.size / weights.sum()
    everything = slice(0 if WORLD.rank else None)
    from_first = WORLD.bcast(geometric_destinations(points[everything], weights[everything], WORLD))
    assert list(from_first[mine]) == list(destinations)
