"""VTK files made fit for VTK's readers, which take only plain text, name no lines and trust every count."""

import re
from collections.abc import Iterator
from pathlib import Path

from parladdr.errors import InputError
from parladdr.mesh.formats.numbers import CUT_SHORT, UNKNOWN_FORM, Lines, Stream
from parladdr.text import read_text

_BEST_COMPRESSION = 10_000


def checked_legacy(path: Path) -> str | None:
    """The text in plain form, or None if the file is binary."""
    data = path.read_bytes()
    if re.search(rb"^\s*BINARY\s*$", data[:1024], re.I | re.M):
        _check_counts(re.findall(rb"\n(?:POINTS|CELLS|CELL_TYPES)((?: +\d+)+)", data), len(data))
        return None
    text = read_text(path).replace("\xa0", " ")
    version, start = (
        re.search(r"Version\s+(\d+)[.,](\d+)", text[:1024], re.I),
        re.search(r"^\s*ASCII\s*$", text, re.I | re.M),
    )
    if not version or not start:
        raise InputError("does not start as a legacy VTK file does; export it again")
    for keyword, first, second, numbers in _sections(text):
        numbers.floats({"POINTS": 3 * first, "CELLS": second, "CELL_TYPES": first}[keyword])
        numbers.finish()
    _check_counts(re.findall(r"^[ \t]*(?:CELLS|CELL_DATA|POINT_DATA)((?:[ \t]+\d+)+)", text, re.I | re.M), len(text))
    return f"# vtk DataFile Version {version[1]}.{version[2]}\nmesh\nASCII\n{_plain_numbers(text[start.end() :])}\n"


def _sections(text: str) -> Iterator[tuple[str, int, int, Stream]]:
    """The lists of points and cells: each keyword, the two counts after it, and its numbers."""
    heading = r"^[ \t]*(POINTS|CELLS|CELL_TYPES)\s+(\d{1,18})[ \t]*(?:(\d{1,18})|\w*)"
    for match in re.finditer(heading + r"(.*?)(?=^[ \t]*(?!nan|inf)([a-z])|\Z)", text, re.I | re.M | re.S):
        if match[5] not in ("O", "o"):  # in version 5, CELLS goes on with OFFSETS
            line = text.count("\n", 0, match.start(4)) + 1
            advice = UNKNOWN_FORM if match[5] else CUT_SHORT
            yield match[1].upper(), int(match[2]), int(match[3] or 0), Stream.parse(match[4], line, advice)


def checked_xml(path: Path) -> str | None:
    """The text in plain form, or None if the file has raw bytes."""
    data = path.read_bytes()
    _check_counts(re.findall(rb'NumberOf(?:Points|Cells)="\s*(\d+)', data), _BEST_COMPRESSION * len(data))
    if re.search(rb"<AppendedData\s+encoding=.raw", data):
        if b"</AppendedData" not in data:
            raise InputError(f"ends inside its appended data; {CUT_SHORT}")
        return None
    text = re.sub(r"<\?xml.*?\?>", "", read_text(path), count=1).replace("\xa0", " ")
    if "<VTKFile" not in text:
        raise InputError("has no <VTKFile>, so it is not in VTK's XML format; the name of a legacy file ends in .vtk")
    if "</VTKFile" not in text:
        raise InputError(f"ends at line {text.rstrip().count(chr(10)) + 1} without </VTKFile>; {CUT_SHORT}")

    def plain(match: re.Match[str]) -> str:
        if "," in match[2]:
            Lines.parse(match[2], text.count("\n", 0, match.start(2)) + 1)
        return match[1] + _plain_numbers(match[2])

    return re.sub(r'(<DataArray[^>]*format="ascii"[^>]*>)([^<]*)', plain, text)


def _plain_numbers(text: str) -> str:
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+(?!\S))", "e", text).replace("\u2212", "-")


def _check_counts(counts: list[str] | list[bytes], most: int) -> None:
    if (largest := max((float(count) for found in counts for count in found.split()), default=0)) > most:
        raise InputError(
            f"promises {largest:.0f} entries, more than a file of its size can hold; copy or export it again"
        )
