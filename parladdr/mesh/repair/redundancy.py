"""What a file lists in vain, or more than once: vertices, corners and cells."""

from dataclasses import replace

import numpy as np

from parladdr.arrays import Ints, offsets_of, rows_of, sum_rows, unique_rows
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.regions import regions_of, with_regions
from parladdr.mesh.repair.editing import take_sides
from parladdr.mesh.repair.matching import boundary_sides, cell_keys, components, edges_of, near_points
from parladdr.mesh.repair.measures import edge_lengths, round_off, vertex_reach
from parladdr.mesh.repair.wording import cell_name, counted, vertex_name

MERGING = "set mesh.merge = true in the case, or give --merge to parladdr mesh"
LARGEST_COORDINATE = 1e30


def drop_unused_vertices(mesh: Polyhedra, notes: list[str], bending: Ints) -> Polyhedra:
    """Also put the cells in the order of their labels, and make sure that the vertices left are somewhere.

    The nodes with the labels in `bending` have their use, and go without a note.
    """
    used = mesh.select(np.argsort(mesh.cell_ids, kind="stable"))
    if unused := np.count_nonzero(~np.isin(mesh.vertex_ids, np.concatenate([used.vertex_ids, bending]))):
        notes.append(f"dropped {counted(unused, 'unused vertex')}")
    if len(lost := np.flatnonzero(~(np.abs(used.points) < LARGEST_COORDINATE).all(axis=1))):
        raise InputError(f"{vertex_name(used, lost[0])} is out of range; coordinates must be finite and below 1e30")
    return used


def join_pieces(mesh: Polyhedra, pieces: int, notes: list[str]) -> Polyhedra:
    """The pieces of one file cannot share vertices, so there equal coordinates mean the same vertex."""
    firsts, places = unique_rows(mesh.points)
    notes.append(f"joined {pieces} pieces at {counted(len(places) - len(firsts), 'repeated vertex')}")
    kept = {name: getattr(mesh, name)[firsts] for name in ("points", "vertex_ids", "vertex_shifts")}
    return replace(mesh, side_vertices=places[mesh.side_vertices], **kept)


def collapse_corners(mesh: Polyhedra, notes: list[str]) -> Polyhedra:
    """Some programs write a prism, say, as a hexahedron that repeats two corners."""
    tails, heads = edges_of(mesh)
    sizes = sum_rows(mesh.side_offsets, (tails != heads).astype(np.int64))
    if (tails == heads).any() or (sizes < 3).any():
        changed = (sizes < np.diff(mesh.side_offsets)) | (sizes < 3)
        cells = np.unique(rows_of(mesh.cell_offsets)[changed])
        notes.append(f"removed repeated corners from {counted(len(cells), 'cell')}")
        mesh = replace(mesh, side_offsets=offsets_of(sizes), side_vertices=tails[tails != heads])
        mesh = take_sides(mesh, np.flatnonzero(sizes >= 3))
        if len(flat := np.flatnonzero(np.diff(mesh.cell_offsets) < 3)):
            raise InputError(f"cell {mesh.cell_ids[flat[0]]} has zero volume, as it repeats its corners; remove it")
    return mesh


def drop_repeated_cells(mesh: Polyhedra, notes: list[str]) -> Polyhedra:
    """The copy that is kept is in the regions of all."""
    _, firsts, places = np.unique(cell_keys(mesh), return_index=True, return_inverse=True)
    if len(firsts) == mesh.cell_count:
        return mesh
    notes.append(f"dropped {counted(mesh.cell_count - len(firsts), 'repeated cell')}")
    mesh = with_regions(mesh, ((name, firsts[places[cells]]) for name, cells in regions_of(mesh).items()))
    return mesh.select(np.sort(firsts))


def join_vertices(mesh: Polyhedra, merge: bool, notes: list[str]) -> Polyhedra:
    """Merge coincident vertices if asked, and otherwise warn of them: the gap may be a slit that the user wants."""
    lengths = edge_lengths(mesh)
    tails, heads = edges_of(mesh)
    is_null = (lengths <= round_off(mesh.points)) & (tails != heads)
    if is_null.any() and not merge:
        corner = is_null.argmax()
        raise InputError(
            f"{cell_name(mesh, rows_of(mesh.side_offsets)[corner])} has an edge of zero length, from "
            f"{vertex_name(mesh, tails[corner])} to vertex {mesh.vertex_ids[heads[corner]]}; to join them, {MERGING}"
        )
    exposed = np.unique(tails[is_null | boundary_sides(mesh)[rows_of(mesh.side_offsets)]])
    firsts, seconds = near_points(mesh.points[exposed], vertex_reach(mesh, lengths)[exposed])
    roots = components(len(mesh.points), exposed[firsts], exposed[seconds])
    copies = np.flatnonzero(roots != np.arange(len(roots)))
    if not len(copies):
        return mesh
    if merge:
        notes.append(f"merged {counted(len(copies), 'coincident vertex')}")
        return replace(mesh, side_vertices=roots[tails]).select(np.arange(mesh.cell_count))
    notes.append(
        f"warning: found {counted(len(copies), 'coincident but unjoined vertex')}, such as "
        f"{vertex_name(mesh, copies[0])}, so touching parts have a wall between them; to join them, {MERGING}"
    )
    return mesh
