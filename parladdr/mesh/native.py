"""Our own mesh format: an HDF5 file that ranks write in turns and read in slices. It needs no MPI in h5py.

A mesh gets the lowest version that holds it, so that earlier releases read what they can: 3 has curved cells, 2 sheets.
The root's attributes, with text as fixed-length ASCII:

    format         "parladdr mesh"
    version        1, 2 or 3
    periods        (3,) the period along each axis, or 0
    tag_names      JSON: for each tag, the list of its boundary names
    sheet_names    JSON, from version 2: the same for the tags -2, -3, ..., which are on named faces inside the mesh
    region_names   JSON, if volumes are named: for each of cell_tags, the list of its regions
    fingerprint    of the mesh; the reader checks it

The datasets, compressed and checksummed, are the arrays of `Polyhedra`:

    points         (vertices, 3) float64
    vertex_ids     (vertices,) int64
    vertex_shifts  (vertices, 3) int8
    cell_ids       (cells,) int64
    cell_offsets   (cells + 1,) int64, into the sides
    side_offsets   (sides + 1,) int64, into side_vertices
    side_vertices  (corners,) int64, rows of points, counter-clockwise seen from outside the cell
    side_tags      (sides,) int64, a position in tag_names; or inside the mesh -1, or the tag of a sheet
    cell_tags      (cells,) int64, a position in region_names, if that is there. A reader may ignore both
    bends          (corners, 3) float64, in version 3: from the straight middle of each corner's edge to the true one

Cells come in blocks of neighbours, and each block brings its own points. So a slice of the cells needs only a slice of
the points, and a point may appear more than once, always with the same id and shift.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, chunks
from parladdr.errors import InputError
from parladdr.mesh.fingerprint import fingerprint
from parladdr.mesh.hdf5 import appending
from parladdr.mesh.partition import in_curve_order
from parladdr.mesh.polyhedra import INTERIOR, Polyhedra
from parladdr.parallel.together import together

FORMAT = "parladdr mesh"
VERSION = 3
_BLOCK_CELLS = 4096
_CHUNK_ROWS = 16384
_TYPES = {
    "points": "<f8",
    "vertex_ids": "<i8",
    "vertex_shifts": "i1",
    "cell_ids": "<i8",
    "cell_offsets": "<i8",
    "side_offsets": "<i8",
    "side_vertices": "<i8",
    "side_tags": "<i8",
    "cell_tags": "<i8",
    "bends": "<f8",
}
# What h5py and NumPy raise on a file that is not as it should be.
_FAULTS = (OSError, RuntimeError, KeyError, IndexError, TypeError, ValueError, AttributeError)


def write_native(path: str | Path, part: Polyhedra, comm: MPI.Comm) -> None:
    """Write the mesh whose parts the ranks hold. A file already there is replaced only by a whole one. Collective."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{comm.bcast(os.getpid())}.partial")
    digest = fingerprint(part, comm)
    part = in_curve_order(part)
    for turn in range(comm.size):
        with together(comm):
            if turn == comm.rank:
                _take_turn(path, draft, part, digest, comm)


def read_native(path: str | Path, comm: MPI.Comm) -> Polyhedra:
    """An even slice of the stored cells, not yet partitioned, in which points may repeat. Collective."""
    with together(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                _check_format(path, file)
                part, digest = _read_slice(file, comm), _text(file, "fingerprint")
        except _FAULTS as error:
            raise _unreadable(path, error) from error
    if fingerprint(part, comm) != digest:
        raise _unreadable(path, ValueError("its contents do not match its fingerprint"))
    return part


def _take_turn(path: Path, draft: Path, part: Polyhedra, digest: str, comm: MPI.Comm) -> None:
    try:
        with appending(draft, is_new=comm.rank == 0) as file:
            if comm.rank == 0:
                _start(file, part, digest)
            for block in chunks(part.cell_count, _BLOCK_CELLS):
                _append(file, part.select(np.arange(block.start, block.stop)))
        if comm.rank == comm.size - 1:
            draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place for it.") from error


def _start(file: h5py.File, part: Polyhedra, digest: str) -> None:
    for name, text in {"format": FORMAT, "tag_names": json.dumps(part.tag_names), "fingerprint": digest}.items():
        file.attrs[name] = np.bytes_(text)
    file.attrs["version"] = 3 if part.bends is not None else 2 if part.sheet_names else 1
    if part.sheet_names:
        file.attrs["sheet_names"] = np.bytes_(json.dumps(part.sheet_names))
    if part.region_groups:
        file.attrs["region_names"] = np.bytes_(json.dumps(part.region_groups))
    file.attrs["periods"] = np.array(part.periods, dtype=float)
    for name, array in _arrays(part).items():
        row, dtype = array.shape[1:], _TYPES[name]
        shape = (1 if name.endswith("offsets") else 0, *row)
        filters = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "fletcher32": True}
        file.create_dataset(name, shape, dtype, maxshape=(None, *row), chunks=(_CHUNK_ROWS, *row), **filters)


def _arrays(part: Polyhedra) -> dict[str, Floats]:
    return {name: array for name in _TYPES if (array := getattr(part, name)) is not None}


def _append(file: h5py.File, block: Polyhedra) -> None:
    arrays = _arrays(block) | {
        "cell_offsets": block.cell_offsets[1:].astype(np.int64) + len(file["side_tags"]),
        "side_offsets": block.side_offsets[1:].astype(np.int64) + len(file["side_vertices"]),
        "side_vertices": block.side_vertices.astype(np.int64) + len(file["points"]),
    }
    for name, rows in arrays.items():
        dataset = file[name]
        dataset.resize(len(dataset) + len(rows), axis=0)
        dataset[-len(rows) :] = rows


def _check_format(path: str | Path, file: h5py.File) -> None:
    if "format" not in file.attrs or _text(file, "format") != FORMAT:
        raise InputError(
            f"{path} is an HDF5 file, but not a parladdr mesh. Make one with `parladdr mesh convert`; "
            "for an XDMF mesh, name its .xdmf file."
        )
    if (version := int(file.attrs["version"])) > VERSION:
        raise InputError(
            f"{path} has mesh format version {version}, and this parladdr reads up to version {VERSION}. "
            "Upgrade parladdr."
        )


def _read_slice(file: h5py.File, comm: MPI.Comm) -> Polyhedra:
    def rows(name: str, start: int, stop: int) -> Floats:
        if not 0 <= start <= stop <= len(file[name]):
            raise ValueError(f"{name} is too short")
        return file[name][start:stop]

    count = len(file["cell_ids"])
    first, last = count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size
    cell_offsets = rows("cell_offsets", first, last + 1)
    side_offsets = rows("side_offsets", cell_offsets[0], cell_offsets[-1] + 1)
    side_tags = rows("side_tags", cell_offsets[0], cell_offsets[-1])
    corners = rows("side_vertices", side_offsets[0], side_offsets[-1])
    low, high = (corners.min(), corners.max() + 1) if len(corners) else (0, 0)
    points = rows("points", low, high)
    tag_names, sheet_names, region_groups = (
        tuple(map(tuple, json.loads(_text(file, name)))) if name in file.attrs else ()
        for name in ("tag_names", "sheet_names", "region_names")
    )
    cell_tags = rows("cell_tags", first, last) if region_groups else None
    if cell_tags is not None and not np.isin(cell_tags, np.arange(len(region_groups))).all():
        raise ValueError("its cells are in regions that have no names")
    if count == 0 or (np.diff(cell_offsets) < 4).any() or (np.diff(side_offsets) < 3).any():
        raise ValueError("its cells are not polyhedra")
    is_known = (side_tags >= INTERIOR - len(sheet_names)) & (side_tags < len(tag_names))
    bends = rows("bends", side_offsets[0], side_offsets[-1]) if file.attrs["version"] >= 3 else None
    if not is_known.all() or not np.isfinite(points).all() or (bends is not None and not np.isfinite(bends).all()):
        raise ValueError("it holds tags or coordinates that are out of range")
    x, y, z = file.attrs["periods"].tolist()
    return Polyhedra(
        points=points,
        vertex_ids=rows("vertex_ids", low, high),
        vertex_shifts=rows("vertex_shifts", low, high),
        cell_ids=rows("cell_ids", first, last),
        cell_offsets=cell_offsets - cell_offsets[0],
        side_offsets=side_offsets - side_offsets[0],
        side_vertices=corners - low,
        side_tags=side_tags,
        tag_names=tag_names,
        periods=(x, y, z),
        sheet_names=sheet_names,
        cell_tags=cell_tags,
        region_groups=region_groups,
        bends=bends,
    )


def _text(file: h5py.File, name: str) -> str:
    value = file.attrs[name]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _unreadable(path: str | Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.errno:
        return InputError(f"Cannot read the mesh {path}: {os.strerror(error.errno)}. Check its path and permissions.")
    if not h5py.is_hdf5(path):
        return InputError(f"{path} is not an HDF5 file, so not a parladdr mesh. Make one with `parladdr mesh convert`.")
    return InputError(
        f"{path} is damaged, cut short or not a parladdr mesh: {error}. "
        "Copy it again, or make it anew with `parladdr mesh convert`."
    )
