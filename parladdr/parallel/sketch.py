"""A file in memory that keeps only the bytes written to it. HDF5 can crash if a real disk fills under it."""

import os
from pathlib import Path


class Sketch:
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
            file.flush()
            os.fsync(file.fileno())
