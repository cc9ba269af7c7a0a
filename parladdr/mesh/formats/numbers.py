"""Text made of lines of numbers, parsed in bulk, which remembers its line numbers for messages."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from parladdr.arrays import Floats, Ints, offsets_of
from parladdr.errors import InputError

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
        wrong = np.flatnonzero(~(np.abs(self.values) < 2**53) | (self.values != np.round(self.values)))
        self.refuse(np.searchsorted(self.offsets, wrong[:1], side="right") - 1, "expected whole numbers")
        return Lines(self.values.astype(np.int64), self.offsets, self.numbers)

    def columns(self, start: int, stop: int, what: str) -> Floats:
        """These columns of every line, which must reach that far."""
        self.refuse(np.flatnonzero(self.sizes < stop), f"expected {what}; is the file cut short?")
        return self.values[self.offsets[:-1, None] + np.arange(start, stop)]

    def labels(self) -> Ints:
        """The whole number that starts each line."""
        return Lines(self.values[self.offsets[:-1]], np.arange(len(self) + 1), self.numbers).whole().values


def check_count(lines: Lines, promised: int, found: int, what: str) -> None:
    """The count on the first line must be that of the things that follow."""
    if found != promised:
        remedy = "the file is cut short: copy or export it again" if found < promised else "correct the count"
        raise InputError(
            f"line {lines.numbers[0]} promises {promised} {what}, but there are {found} "
            f"up to line {lines.numbers[-1]}; {remedy}"
        )


def _refuse_word(text: str, data: bytes, first_line: int) -> NoReturn:
    for match in re.finditer(rb"[^ \n]+", data):
        try:
            float(match.group())
        except ValueError:
            word, line = text[match.start() : match.end()][:40], first_line + data.count(b"\n", 0, match.start())
            if re.fullmatch(r"[-+]?\d*,\d+([eEdD][-+]?\d+)?", word):
                raise InputError(f"line {line}: {word} has a decimal comma; write {word.replace(',', '.')}") from None
            raise InputError(f"line {line}: expected a number, found {word!r}") from None
    raise InputError("expected numbers")
