"""An HDF5 file of tables, of which each rank writes and reads its own run of rows.

Rank 0 lays out contiguous datasets with h5py, and then every rank moves its own bytes. That is as parallel as MPI-IO,
and works with any build of HDF5. HDF5 has checksums for its own records, and we add them for attributes and tables.
"""

import json
import os
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, chunks, scramble
from parladdr.errors import InputError
from parladdr.output.files import reason_of, sync, writing
from parladdr.parallel.together import on_root, together

_WORD = 8  # bytes in each entry
_CHUNK = 1 << 16


class Damaged(InputError):
    """The file is not as it was written."""


class _Table(NamedTuple):
    rows: int
    columns: int
    dtype: str
    checksum: int
    offset: int = 0  # of its first byte in the file


def write_tables(path: Path, comm: MPI.Comm, attributes: Mapping[str, Any], tables: Mapping[str, Floats]) -> None:
    """Write this rank's rows of each table, after those of lower ranks, and return when all are on disk."""
    tables = {name: np.ascontiguousarray(rows, f"<{rows.dtype.kind}{_WORD}") for name, rows in tables.items()}
    counts = np.array([len(rows) for rows in tables.values()])
    firsts = dict(zip(tables, (MPI.Intracomm(comm).scan(counts) - counts).tolist(), strict=True))
    checksums = _checksums(comm, tables, firsts)
    layout = {
        name: _Table(int(total), rows.shape[1], rows.dtype.str, checksums[name])
        for (name, rows), total in zip(tables.items(), comm.allreduce(counts), strict=True)
    }
    offsets = on_root(comm, lambda: _lay_out(path, attributes, layout))
    with together(comm), writing(path), open(path, "r+b") as file:
        for name, rows in tables.items():
            if rows.size:
                file.seek(offsets[name] + firsts[name] * rows.shape[1] * _WORD)
                file.write(rows.data)
        sync(file)


def read_tables(
    path: Path, comm: MPI.Comm, check: Callable[[dict[str, Any]], None]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The attributes, and an even share of each table's rows. `check` may refuse the attributes before more is read."""
    attributes, layout = on_root(comm, lambda: _read_layout(path, check))
    tables, firsts = {}, {}
    with together(comm), _open(path) as file:
        for name, table in layout.items():
            firsts[name], end = (table.rows * rank // comm.size for rank in (comm.rank, comm.rank + 1))
            tables[name] = np.zeros((end - firsts[name], table.columns), table.dtype)
            file.seek(table.offset + firsts[name] * table.columns * _WORD)
            file.readinto(tables[name].reshape(-1).data)
    for name, checksum in _checksums(comm, tables, firsts).items():
        if checksum != layout[name].checksum:
            raise Damaged(f"{path} is damaged: {name} does not match its checksum.")
    return attributes, tables


def _checksums(comm: MPI.Comm, tables: Mapping[str, Floats], firsts: Mapping[str, int]) -> dict[str, int]:
    """Each is a sum over the entries, so it does not matter which rank holds which."""
    sums = np.zeros(len(tables), dtype=np.uint64)
    for index, (name, rows) in enumerate(tables.items()):
        words = rows.reshape(-1).view("<u8")
        for chunk in chunks(len(words), _CHUNK):
            places = np.arange(chunk.start, chunk.stop) + firsts[name] * rows.shape[1]
            sums[index : index + 1] += scramble(words[chunk] ^ scramble(places)).sum(keepdims=True)
    return dict(zip(tables, comm.allreduce(sums).tolist(), strict=True))


def _attributes_checksum(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(attributes, sort_keys=True).encode())


def _lay_out(path: Path, attributes: Mapping[str, Any], layout: Mapping[str, _Table]) -> dict[str, int]:
    import h5py

    at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    at_once.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    offsets, sketch = {}, _Sketch()
    # HDF5 checksums its records from the 1.8 format on, except those of strings of variable length.
    with h5py.File(sketch, "w", libver=("v108", "v108")) as file:
        for name, value in attributes.items():
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        file.attrs["checksum"] = _attributes_checksum(attributes)
        for name, table in layout.items():
            dataset = file.create_dataset(name, (table.rows, table.columns), table.dtype, dcpl=at_once)
            dataset.attrs["checksum"] = np.uint64(table.checksum)
            offsets[name] = dataset.id.get_offset()
    with writing(path):
        sketch.save(path)
    return offsets


def _read_layout(path: Path, check: Callable[[dict[str, Any]], None]) -> tuple[dict[str, Any], dict[str, _Table]]:
    import h5py

    layout = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            offset = int(item.id.get_offset()) if item.size else 0
            layout[name] = _Table(*item.shape, item.dtype.str, int(item.attrs["checksum"]), offset)  # type: ignore[call-arg]

    try:
        with _open(path) as handle, h5py.File(handle, "r") as file:
            values = {name: value.item() for name, value in file.attrs.items()}
            attributes = {name: value.decode() if isinstance(value, bytes) else value for name, value in values.items()}
            check(attributes)
            if attributes.pop("checksum") != _attributes_checksum(attributes):
                raise Damaged(f"{path} is damaged: its attributes do not match their checksum.")
            file.visititems(note)
    except InputError:
        raise
    except Exception as error:  # h5py has many ways to say that a file is broken
        raise Damaged(f"{path} is damaged, or is not a parladdr checkpoint.") from error
    return attributes, layout


def _open(path: Path) -> Any:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason_of(error)}.") from error


class _Sketch:
    """A file in memory that keeps only the bytes written to it. HDF5 can crash if a real disk fills under it."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        self._position = offset + (self._size if whence == os.SEEK_END else 0)

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        start, found = self._position, bytearray(size)
        for offset, data in self._writes:
            low, high = max(start, offset), min(start + size, offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        self._position += size
        return bytes(found)

    def write(self, data: bytes) -> None:
        self._writes.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)

    def truncate(self, size: int) -> None:
        self._size = size

    def flush(self) -> None:
        pass

    def save(self, path: Path) -> None:
        with open(path, "wb") as file:
            for offset, data in self._writes:
                file.seek(offset)
                file.write(data)
            file.truncate(self._size)
