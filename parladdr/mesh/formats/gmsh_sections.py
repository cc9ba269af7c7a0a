"""The sections of a Gmsh file, as text or as bytes."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.errors import InputError
from parladdr.mesh.formats.numbers import CUT_SHORT, UNKNOWN_FORM, Lines, Stream
from parladdr.text import read_text

ByteOrder = Literal["<", ">"]
_FORMAT = r"\$MeshFormat\s+(\d+(?:[.,]\d+)?)\s+(\d)\s+(\d)"
_OPENING = re.compile(r"\$(\w+)[ \t\r]*(?:\n|\Z)")


class BinaryStream:
    """Like `Stream`, but for Gmsh's binary types."""

    def __init__(self, name: str, data: bytes, order: ByteOrder, size_type: str) -> None:
        self._name, self._data, self._size_type = name, memoryview(data), size_type
        self._order: ByteOrder = order

    def take(self, dtype: str | list[tuple[str, str]], count: int) -> Floats:
        kind = np.dtype(dtype).newbyteorder(self._order)
        if not 0 <= count * kind.itemsize <= len(self._data):
            raise InputError(f"${self._name} promises {count} more entries than it holds; {UNKNOWN_FORM}")
        taken, self._data = np.frombuffer(self._data, kind, count), self._data[count * kind.itemsize :]
        return taken

    def floats(self, count: int) -> Floats:
        return self.take("f8", count)

    def ints(self, count: int) -> Ints:
        return self.take("i4", count).astype(np.int64)

    def sizes(self, count: int) -> Ints:
        return self.take(self._size_type, count).astype(np.int64)

    def remaining_ints(self) -> Ints:
        return self.ints(len(self._data) // 4)

    def finish(self) -> None:
        if bytes(self._data).strip():
            raise InputError(f"${self._name} holds more than it promises; {UNKNOWN_FORM}")


class Sections:
    """Binary data are held as Latin-1 text, in which each character is one byte."""

    def __init__(self, path: Path) -> None:
        text = path.read_bytes().decode("latin-1")
        self.is_binary = bool((header := re.search(_FORMAT, text)) and header[2] == "1")
        if not self.is_binary:
            header = re.search(_FORMAT, text := read_text(path))
        if header is None:
            raise InputError("has no $MeshFormat, so it is not a Gmsh file of version 2.2 or 4.1; export it as one")
        self.version, self._size_type = header[1].replace(",", "."), "i4" if header[3] == "4" else "i8"
        self._order: ByteOrder = ">" if text[header.end() :][:8].lstrip().startswith("\0\0\0\1") else "<"
        self._bodies: dict[str, tuple[str, int]] = {}
        position, line = 0, 1
        while opening := _OPENING.search(text, position):
            line += text.count("\n", position, opening.end())
            name, end = opening[1], text.find(f"$End{opening[1]}", opening.end())
            if end < 0:
                place = "" if self.is_binary else f" at line {line + text.rstrip().count(chr(10), opening.end())}"
                raise InputError(f"ends{place} inside ${name}; {CUT_SHORT}")
            self._bodies.setdefault(name, (text[opening.end() : end], line))
            position, line = end + 1, line + text.count("\n", opening.end(), end)

    def __contains__(self, name: str) -> bool:
        return name in self._bodies

    def text(self, name: str) -> str:
        body = self._body(name)[0]
        return body.encode("latin-1").decode(errors="replace") if self.is_binary else body

    def lines(self, name: str) -> Lines:
        return Lines.parse(*self._body(name))

    def stream(self, name: str) -> Stream | BinaryStream:
        return (
            self._binary(name, self._body(name)[0]) if self.is_binary else Stream.parse(*self._body(name), UNKNOWN_FORM)
        )

    def counted_bytes(self, name: str) -> tuple[int, BinaryStream]:
        """A binary section of version 2, which starts with its count in text."""
        count, _, body = self._body(name)[0].partition("\n")
        if not re.fullmatch(r"\s*[0-9]{1,18}\s*", count, re.ASCII):
            raise InputError(f"${name} does not start with a count; {UNKNOWN_FORM}")
        return int(count), self._binary(name, body)

    def _binary(self, name: str, body: str) -> BinaryStream:
        return BinaryStream(name, body.encode("latin-1"), self._order, self._size_type)

    def _body(self, name: str) -> tuple[str, int]:
        if name not in self:
            raise InputError(f"has no ${name} section; make the mesh before saving it")
        return self._bodies[name]
