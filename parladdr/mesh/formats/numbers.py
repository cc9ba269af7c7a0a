"""Text made of lines of numbers, parsed in bulk, which remembers its line numbers for messages."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, offsets_of, take_rows
from parladdr.errors import InputError

# The first is only for a file that is seen to end before what it promised. All else may be a form unknown to us.
CUT_SHORT = "the file is cut short, so copy or export it again"
UNKNOWN_FORM = "parladdr does not understand this, so export the mesh again, perhaps in another format"
_PLAIN = bytes.maketrans(b"dD\t\r\f\v", b"ee    ")  # Fortran writes 1.0D-3


@dataclass(frozen=True)
class Lines:
    """The lines that are not blank."""

    values: Floats
    offsets: Ints  # (lines + 1,) into `values`
    numbers: Ints  # (lines,) as an editor counts them

    @classmethod
    def parse(cls, text: str, first_line: int = 1) -> "Lines":
        """Anything after a # is a comment."""
        text = re.sub(r"#.*", "", text).replace("\xa0", " ").replace("\u2212", "-")
        data = text.encode("ascii", "replace").translate(_PLAIN)
        try:
            values = np.array(data.split(), dtype=np.float64)
        except ValueError:
            _refuse_word(text, data, first_line)
        characters = np.frombuffer(b"\n" + data, dtype=np.uint8)
        is_gap = characters <= ord(" ")
        word_starts = np.flatnonzero(is_gap[:-1] & ~is_gap[1:])
        line_starts = np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n")))
        sizes = np.diff(line_starts, append=len(word_starts))
        return cls(values, offsets_of(sizes[sizes > 0]), first_line + np.flatnonzero(sizes))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, lines: slice) -> "Lines":
        start, stop, _ = lines.indices(len(self))
        offsets = self.offsets[start : stop + 1]
        return Lines(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], self.numbers[start:stop])

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def refuse(self, lines: Ints, reason: str) -> None:
        """Refuse the first of these lines, if there is any."""
        if len(lines):
            raise InputError(f"line {self.numbers[lines[0]]}: {reason}")

    def whole(self) -> "Lines":
        """The same lines as integers."""
        wrong = np.flatnonzero(~_is_whole(self.values))
        self.refuse(np.searchsorted(self.offsets, wrong[:1], side="right") - 1, "expected whole numbers")
        return Lines(self.values.astype(np.int64), self.offsets, self.numbers)

    def columns(self, start: int, stop: int, what: str) -> Floats:
        """These columns of every line, which must reach that far."""
        self.refuse(np.flatnonzero(self.sizes < stop), f"expected {what}; {UNKNOWN_FORM}")
        return self.values[self.offsets[:-1, None] + np.arange(start, stop)]

    def pick(self, lines: Ints) -> "Lines":
        offsets, positions = take_rows(self.offsets, lines)
        return Lines(self.values[positions], offsets, self.numbers[lines])

    def whole_columns(self, start: int, stop: int, what: str) -> Ints:
        table = self.columns(start, stop, what)
        self.refuse(np.flatnonzero(~_is_whole(table).all(axis=1)), f"expected {what} as whole numbers")
        return table.astype(np.int64)

    def labels(self) -> Ints:
        """The whole number that starts each line."""
        return self.whole_columns(0, 1, "labels and counts")[:, 0]


class Stream:
    """Numbers to be taken in order, wherever the lines break. No count is trusted before it is checked."""

    def __init__(self, lines: Lines, last_line: int, advice: str) -> None:
        self._lines, self._last_line, self._position, self._advice = lines, last_line, 0, advice

    @classmethod
    def parse(cls, text: str, first_line: int, advice: str) -> "Stream":
        """The advice is for when the numbers run out."""
        return cls(Lines.parse(text, first_line), first_line + text.rstrip().count("\n"), advice)

    def floats(self, count: int) -> Floats:
        start, left = self._position, len(self._lines.values) - self._position
        if not 0 <= count <= left:
            raise InputError(
                f"line {self._line_at(start - 1)} promises {count} more numbers, but {left} follow up to line "
                f"{self._last_line}; {self._advice}"
            )
        self._position += count
        return self._lines.values[start : self._position]

    def ints(self, count: int) -> Ints:
        values = self.floats(count)
        if len(wrong := np.flatnonzero(~_is_whole(values))):
            raise InputError(f"line {self._line_at(self._position - count + wrong[0])}: expected whole numbers")
        return values.astype(np.int64)

    sizes = ints

    def finish(self) -> None:
        if self._position < len(self._lines.values):
            raise InputError(f"line {self._line_at(self._position)}: more follows than was promised; {UNKNOWN_FORM}")

    def _line_at(self, position: int) -> int:
        line = np.searchsorted(self._lines.offsets, max(position, 0), side="right") - 1
        return int(self._lines.numbers[line]) if len(self._lines) else self._last_line


def counted_lines(lines: Lines, what: str, advice: str) -> Lines:
    """The lines after the first, which says how many they are. The advice is for when they are too few."""
    if not len(lines):
        raise InputError(f"lists no {what}; {advice}")
    if (found := len(lines) - 1) != (promised := lines[:1].labels()[0]):
        raise InputError(
            f"line {lines.numbers[0]} promises {promised} {what}, but {found} follow up to line {lines.numbers[-1]}; "
            + (advice if found < promised else UNKNOWN_FORM)
        )
    return lines[1:]


def _is_whole(values: Floats) -> Bools:
    return (np.abs(values) < 2**53) & (values == np.round(values))


def refuse_decimal_comma(word: str, line: int) -> NoReturn:
    raise InputError(f"line {line}: {word} has a decimal comma; write {word.replace(',', '.')}") from None


def _refuse_word(text: str, data: bytes, first_line: int) -> NoReturn:
    for match in re.finditer(rb"[^ \n]+", data):
        try:
            float(match.group())
        except ValueError:
            word, line = text[match.start() : match.end()][:40], first_line + data.count(b"\n", 0, match.start())
            if re.fullmatch(r"[-+]?\d*,\d+([eEdD][-+]?\d+)?", word):
                refuse_decimal_comma(word, line)
            raise InputError(
                f"line {line}: expected a number, found {word!r}; correct it, or export the mesh again"
            ) from None
    raise InputError("expected numbers")


def table_text(row_format: str, *columns: Floats) -> str:
    """One line for each row of these columns and tables, set side by side."""
    table = np.column_stack([column.astype(object) for column in columns])
    return f"{row_format}\n" * len(table) % tuple(table.ravel().tolist())
