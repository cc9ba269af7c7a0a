"""A rank's cells as the kernels take them. A family shares one set of tables, and each of the rest has its own."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats, Ints, chunks, scramble
from parladdr.ddr.assembly import Assembly
from parladdr.ddr.batches import cell_batches
from parladdr.ddr.cells import cell_matrices
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import merged
from parladdr.ddr.families import Families, unknown_signs
from parladdr.ddr.stabilisation import Stabilisation
from parladdr.kernels.batch import Batch, Restriction
from parladdr.kernels.formulas import Rows
from parladdr.kernels.lanes import Precision
from parladdr.kernels.tables import Table
from parladdr.mesh.topology import EDGE, FACE
from parladdr.parallel.layout import Layout
from parladdr.scheme.space import Space

_LEAST_FAMILY = 4  # fewer would leave most lanes idle
_MOST_CELLS = 4096  # in a batch, so that families take turns on a part of the mesh while it is in cache
_UNUSED = ("D", "M_l2", "P_grad")


def batches_of(
    families: Families, local: LocalComplex, stabilisation: Stabilisation, spaces: Mapping[str, Space]
) -> list[Batch]:
    """The cells of a shared batch also agree on which of their unknowns a conductor removes."""

    def tables_of(cells: Ints, shared: bool) -> dict[str, Table]:
        matrices = cell_matrices(local, families.heads_of(cells), stabilisation)
        return {name: Table.of(each, shared) for name, each in matrices.items() if name not in _UNUSED}

    def batch_of(cells: Ints, shared: bool, tables: dict[str, Table]) -> Batch:
        found = {Rows(name): restriction(families, cells, name, space, local.k) for name, space in spaces.items()}
        return Batch(cells, shared, tables, found)

    is_common = np.bincount(families.of_cell)[families.of_cell] >= _LEAST_FAMILY
    batches = [
        batch_of(each.entities, False, tables_of(each.entities, False))
        for each in cell_batches(families.members.topology, local.spaces["curl"], np.flatnonzero(~is_common))
    ]
    for family in _grouped(np.flatnonzero(is_common), families.of_cell[is_common]):
        tables = tables_of(family[:1], True)
        for cells in _grouped(family, _removals(families, family, spaces.values())):
            batches += [batch_of(cells[chunk], True, tables) for chunk in chunks(len(cells), _MOST_CELLS)]
    return sorted(batches, key=lambda batch: batch.cells[0])


def restriction(families: Families, cells: Ints, name: str, space: Space, k: int) -> Restriction:
    """From a space's local rows to the unknowns of these cells, with the order and the signs that their heads have."""
    own, heads = families.members.batch(cells), families.heads_of(cells)
    places, signs = space.places[space.numbering.of_closure(own.closure)], []
    for dimension, (members, models) in enumerate(zip(own.closure, heads.closure, strict=True)):
        each = space.numbering.per_entity[dimension]
        if each and dimension in (EDGE, FACE):
            signs.append(merged(unknown_signs(name, k, families.flips(dimension, members, models)), 1))
        else:
            signs.append(np.ones((len(cells), members.shape[1] * each)))
    weights = (np.hstack(signs) * (places >= 0)).astype(np.int8)
    return Restriction(np.maximum(places, 0), space.layout.size, None if (weights == 1).all() else weights)


def own_rows(entities: Ints, each: int, count: int) -> Restriction:
    """For an array with `each` rows for every one of `count` entities, of which a cell has those listed."""
    return Restriction((each * entities[..., None] + np.arange(each)).reshape(len(entities), -1), each * count)


def assembled(
    batches: Iterable[Batch], target: Rows, source: Rows, shape: tuple[int, int], matrices: Callable[[Batch], Floats]
) -> csr_matrix:
    """This rank's share of the sum of its cells' matrices."""
    assembly = Assembly(*shape)
    for batch in batches:
        rows, columns, blocks = batch.restrictions[target], batch.restrictions[source], matrices(batch)
        for chunk in chunks(len(batch.cells), 1 + 200_000 // max(blocks[0].size, 1)):
            weights = rows.all_weights()[chunk, :, None] * columns.all_weights()[chunk, None]
            own = blocks if batch.is_shared else blocks[chunk]
            assembly.add(rows.places[chunk], columns.places[chunk], weights * own)
    return assembly.finish() if min(shape) else csr_matrix(shape)


def summed_at_rows(layout: Layout, parts: Sequence[tuple[Restriction, Floats]]) -> Floats:
    """At each local row, the sum over all ranks' cells of a value that they have there."""
    sums = np.zeros(layout.size + 1)  # removed unknowns point at row 0, even where there is none
    for each, values in parts:
        np.add.at(sums, each.places.ravel(), (values * np.abs(each.all_weights())).ravel())
    return layout.add_up(sums[:-1, None])[:, 0]


def shares_of(sums: Floats, parts: Sequence[tuple[Restriction, Floats]], precision: Precision) -> list[Restriction]:
    """The restrictions, each weighted by its cells' positive values over their sums."""
    divisors = np.append(np.where(sums > 0, sums, 1.0), 1.0)
    return [each.times(values / divisors[each.places], precision) for each, values in parts]


def _grouped(cells: Ints, labels: Ints) -> Iterator[Ints]:
    order = np.argsort(labels, kind="stable")
    return iter(np.split(cells[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(cells) else ())


def _removals(families: Families, cells: Ints, spaces: Iterable[Space]) -> Ints:
    """A digest of the unknowns that each cell lacks."""
    digests = np.zeros(len(cells), dtype=np.uint64)
    for space in spaces:
        for chunk in chunks(len(cells), _MOST_CELLS) if (space.places < 0).any() else ():
            lacks = space.places[space.numbering.of_closure(families.members.batch(cells[chunk]).closure)] < 0
            digests[chunk] = scramble(digests[chunk]) + (lacks * scramble(np.arange(lacks.shape[1]))).sum(axis=1)
    return digests
