"""An HDF5 file of tables, of which each rank writes and reads its own run of rows.

Rank 0 lays out contiguous datasets with h5py, and then every rank moves its own bytes. That is as parallel as MPI-IO,
and works with any build of HDF5. HDF5 has checksums for its own records, and we add them for the tables.
"""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, chunks, scramble
from parladdr.parallel.sketch import Sketch
from parladdr.parallel.together import on_root, together

_CHUNK = 1 << 16  # entries


class Table(NamedTuple):
    shape: tuple[int, ...]
    dtype: str
    checksum: int
    offset: int = 0  # of its first byte in the file

    def share(self, comm: MPI.Comm) -> range:
        """An even one of the rows."""
        return range(*(self.shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1)))

    def offset_of(self, row: int) -> int:
        return self.offset + row * math.prod(self.shape[1:]) * np.dtype(self.dtype).itemsize

    def read(self, file: IO[bytes], rows: range) -> Floats:
        """What lies beyond the end of the file reads as zeros."""
        values = np.zeros((len(rows), *self.shape[1:]), self.dtype)
        file.seek(self.offset_of(rows.start))
        file.readinto(values.reshape(-1).data)  # type: ignore[attr-defined]
        return values

    def checksum_in(self, file: IO[bytes], rows: range) -> int:
        pieces = (rows[chunk] for chunk in chunks(len(rows), _CHUNK))
        return sum(checksum_of(self.read(file, piece), piece.start) for piece in pieces) % 2**64


def checksum_of(rows: Floats, first: int) -> int:
    """A sum over the entries, so it does not matter which rank holds which. `first` is the number of the first row."""
    words, total = rows.reshape(-1).view(f"<u{rows.itemsize}"), 0
    for chunk in chunks(len(words), _CHUNK):
        places = np.arange(chunk.start, chunk.stop) + first * math.prod(rows.shape[1:])
        total += int(scramble(words[chunk] ^ scramble(places)).sum())
    return total % 2**64


def first_mismatch(comm: MPI.Comm, layout: Mapping[str, Table], shares: Mapping[str, int]) -> str | None:
    """The name of a table whose checksum is not the sum of the ranks' shares."""
    sums = _added(comm, shares)
    return next((name for name, table in layout.items() if sums[name] != table.checksum), None)


def layout_of(file: Any) -> dict[str, Table]:
    """The tables in an open h5py file."""
    layout = {}

    def note(name: str, item: Any) -> None:
        if "checksum" in item.attrs:
            offset = int(item.id.get_offset()) if item.size else 0
            layout[name] = Table(item.shape, item.dtype.str, int(item.attrs["checksum"]), offset)

    file.visititems(note)
    return layout


def write_tables(
    path: Path,
    comm: MPI.Comm,
    attributes: Mapping[str, Any],
    tables: Mapping[str, Floats],
    writing: Callable[[], AbstractContextManager[None]],
) -> None:
    """Write this rank's rows of each table, after those of lower ranks, and return when another has read them back.

    `writing` turns an OSError into the caller's own error.
    """
    tables = {name: np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")) for name, rows in tables.items()}
    counts = np.array([len(rows) for rows in tables.values()])
    ends = MPI.Intracomm(comm).scan(counts)
    own = dict(zip(tables, map(range, ends - counts, ends), strict=True))
    checksums = _added(comm, {name: checksum_of(rows, own[name].start) for name, rows in tables.items()})
    planned = {
        name: Table((int(total), *rows.shape[1:]), rows.dtype.str, checksums[name])
        for (name, rows), total in zip(tables.items(), comm.allreduce(counts), strict=True)
    }

    def lay_out() -> dict[str, Table]:
        with writing():
            return _lay_out(path, attributes, planned)

    layout = on_root(comm, lay_out)
    with together(comm), writing():
        _write_rows(path, {layout[name].offset_of(own[name].start): rows for name, rows in tables.items() if rows.size})
    # Half the job away, a rank is on another host if there are several.
    away = comm.size // 2
    others = comm.sendrecv(own, (comm.rank + away) % comm.size, source=(comm.rank - away) % comm.size)
    with together(comm), writing():
        shares = _read_back(path, layout, others, with_layout=comm.rank == away)
    if first_mismatch(comm, layout, shares):
        with writing():
            raise _not_as_written()


def _added(comm: MPI.Comm, shares: Mapping[str, int]) -> dict[str, int]:
    return dict(zip(shares, comm.allreduce(np.array(list(shares.values()), dtype=np.uint64)).tolist(), strict=True))


def _lay_out(path: Path, attributes: Mapping[str, Any], planned: Mapping[str, Table]) -> dict[str, Table]:
    import h5py

    at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    at_once.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    sketch = Sketch()
    # HDF5 checksums its records from the 1.8 format on, except those of strings of variable length.
    with h5py.File(sketch, "w", libver=("v108", "v108")) as file:
        for name, value in attributes.items():
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        for name, table in planned.items():
            dataset = file.create_dataset(name, table.shape, table.dtype, dcpl=at_once)
            dataset.attrs["checksum"] = np.uint64(table.checksum)
        found = layout_of(file)
    sketch.save(path)
    return {name: found[name] for name in planned}


def _write_rows(path: Path, rows_at: Mapping[int, Floats]) -> None:
    # Without O_DSYNC, Linux's NFS client widens a write to whole pages, and puts stale bytes over another host's rows.
    descriptor = os.open(path, os.O_WRONLY | os.O_DSYNC)
    try:
        for offset, rows in rows_at.items():
            left = rows.reshape(-1).view(np.uint8).data
            while left:
                done = os.pwrite(descriptor, left, offset)
                left, offset = left[done:], offset + done
    finally:
        os.close(descriptor)


def _read_back(path: Path, layout: Mapping[str, Table], rows: Mapping[str, range], with_layout: bool) -> dict[str, int]:
    with open(path, "rb") as file:
        with suppress(AttributeError, OSError):  # so that it comes from the server, and not from this host's cache
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        if with_layout:
            import h5py

            try:
                with h5py.File(file, "r") as opened:
                    is_same = layout_of(opened) == layout and all(each is not None for each in opened.attrs.values())
            except Exception as error:  # h5py has many ways to say that a file is broken
                raise _not_as_written() from error
            if not is_same:
                raise _not_as_written()
        return {name: table.checksum_in(file, rows[name]) for name, table in layout.items()}


def _not_as_written() -> OSError:
    return OSError("it does not read back as it was written")
