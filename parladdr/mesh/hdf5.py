"""Writing HDF5 files so that a full disk is an ordinary error.

When a write fails, HDF5 cannot close the file, and crashes the process as it exits. So it is never told.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

_VERSIONS = ("v110", "v110")  # the oldest layout that checksums all its own records


class _UncomplainingFile(io.FileIO):
    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = self.failure or error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def appending(path: Path, is_new: bool) -> Iterator[h5py.File]:
    """The file, open for writing. On leaving, all of it is on the disk, or else an OSError says why not."""
    with _UncomplainingFile(path, "w+" if is_new else "r+") as stream:
        try:
            with h5py.File(stream, "w" if is_new else "r+", libver=_VERSIONS) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure
        os.fsync(stream.fileno())
