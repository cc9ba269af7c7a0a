"""study.json: all that a study's table and figures are made from."""

from pathlib import Path
from typing import Any

import msgspec

from parladdr.errors import InputError
from parladdr.output.files import reason_of, refuse_newer, write_text
from parladdr.text import read_text

FORMAT = 1
RECORD = "study.json"
Row = dict[str, Any]


class Study(msgspec.Struct, kw_only=True):
    """`rows` are those of the table, and lists in them are for the figure. `parts` are studies in subfolders."""

    format: int = FORMAT
    kind: str
    case: str
    rows: list[Row] = []
    parts: list[str] = []
    notes: list[str] = []


def write_study(folder: Path, study: Study) -> None:
    write_text(folder / RECORD, msgspec.json.format(msgspec.json.encode(study), indent=1).decode() + "\n")


def read_study(folder: Path) -> Study:
    path = folder / RECORD
    try:
        entries = msgspec.json.decode(read_text(path))
        refuse_newer(path, entries["format"], FORMAT)
        return msgspec.convert(entries, Study)
    except (msgspec.DecodeError, KeyError, TypeError) as error:
        raise damaged(folder) from error


def damaged(folder: Path) -> InputError:
    return InputError(f"{folder / RECORD} is not a parladdr study. Remove it, and the study writes it again.")


def claim(folder: Path, kind: str, overwrite: bool) -> None:
    """Make the folder, and refuse to write over the table of another kind of study."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {reason_of(error)}. Name another folder with --out.") from error
    if (folder / RECORD).exists() and not overwrite and (found := read_study(folder).kind) != kind:
        raise InputError(f"{folder} holds a {found} study. Name another folder with --out, or give --overwrite.")
