"""Named volumes. A cell has one tag, which stands for all the regions that it is in."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from parladdr.arrays import Ints
from parladdr.mesh.polyhedra import Names, Polyhedra


def with_regions(mesh: Polyhedra, additions: Iterable[tuple[str, Ints]]) -> Polyhedra:
    """The mesh with just these regions, each given by the positions of its cells."""
    tags, groups = named(np.zeros(mesh.cell_count, dtype=np.int64), ((),), additions)
    used, places = np.unique(tags, return_inverse=True)
    distinct, positions = distinct_groups([groups[tag] for tag in used])
    if not any(distinct):
        return replace(mesh, cell_tags=None, region_groups=())
    return replace(mesh, cell_tags=positions[places], region_groups=distinct)


def regions_of(mesh: Polyhedra) -> dict[str, Ints]:
    """The cells of each region that the mesh knows, in the order of the names."""
    if mesh.cell_tags is None:
        return {}
    found: dict[str, list[Ints]] = {name: [mesh.cell_tags[:0]] for name in mesh.region_names}
    for tag, cells in grouped(mesh.cell_tags):
        for name in mesh.region_groups[tag]:
            found[name].append(cells)
    return {name: np.sort(np.concatenate(cells)) for name, cells in found.items()}


def grouped(markers: Ints) -> Iterator[tuple[int, Ints]]:
    """Each marker with its positions, by one sort: a polycrystal has thousands."""
    order = np.argsort(markers, kind="stable")
    values, starts = np.unique(markers[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts)[1:], strict=True)


def named(tags: Ints, groups: tuple[Names, ...], additions: Iterable[tuple[str, Ints]]) -> tuple[Ints, list[Names]]:
    """The tags of cells or sides, and the names of each tag, once each list of them has one more name."""
    tags, names = tags.copy(), list(groups)
    for name, members in additions:
        old_tags, places = np.unique(tags[members], return_inverse=True)
        tags[members] = len(names) + places
        names += [tuple(sorted({*names[tag], name})) for tag in old_tags]
    return tags, names


def distinct_groups(groups: list[Names]) -> tuple[tuple[Names, ...], Ints]:
    """The distinct groups in order, and the position of each group among them."""
    positions = {group: position for position, group in enumerate(sorted(set(groups)))}
    return tuple(positions), np.array([positions[group] for group in groups], dtype=np.int64)
