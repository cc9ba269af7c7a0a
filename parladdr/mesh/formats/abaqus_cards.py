"""The syntax of Abaqus input files: keyword lines, each with its options and its data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from parladdr.arrays import Ints, offsets_of, rows_of
from parladdr.errors import InputError
from parladdr.mesh.formats.files import about
from parladdr.mesh.formats.numbers import Lines, refuse_decimal_comma
from parladdr.text import read_text

_KEYWORD_LINE = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=.*=)(?![ \t]*\*))*.*)", re.MULTILINE)
_GENERATING = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_DEEPEST_INCLUDE = 8
_LARGEST_SET = 10**8


@dataclass(frozen=True)
class Card:
    keyword: str  # in lower case and without spaces, as are the names of the options
    options: dict[str, str]
    text: str
    path: Path
    line: int  # where the keyword line ends and the text starts

    def refuse(self, reason: str) -> NoReturn:
        with about(self.path):
            raise InputError(f"line {self.line}: *{self.keyword.upper()} {reason}")

    def option(self, name: str) -> str:
        if not self.options.get(name):
            self.refuse(f"lacks {name.upper()}=; add it")
        return self.options[name]

    def lines(self) -> Lines:
        # Commas also separate numbers, so a decimal comma shows only among separators that have a space.
        if self.keyword == "node" and (
            match := re.search(r",\s+([-+]?\d+,\d+([eEdD][-+]?\d+)?)(,\s|\s*$)", self.text, re.M)
        ):
            refuse_decimal_comma(match[1], self.line + self.text.count("\n", 0, match.start(1)))
        return Lines.parse(self.text.replace(",", " "), self.line)

    def rows(self) -> list[list[str]]:
        return [fields for line in self.text.split("\n") if (fields := _fields(line))]

    def words(self) -> list[str]:
        return _fields(self.text.replace("\n", ","))

    def generated(self) -> Ints:
        """The labels on lines of first, last and perhaps step."""
        lines = self.lines().whole()
        firsts, lasts = lines.columns(0, 2, "a first and a last label").T
        steps = np.where(lines.sizes > 2, np.maximum(lines.values[lines.offsets[1:] - 1], 1), 1)
        counts = np.maximum((lasts - firsts) // steps + 1, 0)
        if counts.sum(dtype=float) > _LARGEST_SET:
            self.refuse(f"generates more than {_LARGEST_SET} labels; correct its ranges")
        offsets = offsets_of(counts)
        rows = rows_of(offsets)
        return firsts[rows] + steps[rows] * (np.arange(len(rows)) - offsets[rows])


def cards_of(path: Path, depth: int = 0) -> Iterator[Card]:
    """The cards of a file, and of those that it includes. The first, which has no keyword, is what precedes them."""
    with about(path):
        text = re.sub(r"^[ \t]*\*\*.*", "", read_text(path), flags=re.MULTILINE)
    preamble, *pieces = _KEYWORD_LINE.split(text)
    line = 1 + preamble.count("\n")
    card = Card("", {}, preamble, path, 1)
    yield card
    for heading, body in zip(pieces[::2], pieces[1::2], strict=True):
        keyword, *options = _fields(heading) or [""]
        pairs = (option.partition("=") for option in options)
        line += heading.count("\n")
        previous, card = card, Card(_plain(keyword), {_plain(k): v.strip() for k, _, v in pairs}, body, path, line)
        line += body.count("\n")
        is_curvilinear = card.keyword == "node" and card.options.get("system", "R").upper() != "R"
        if is_curvilinear or (card.keyword in _GENERATING and body.strip()):
            card.refuse("is not supported in this form; export plain lists of nodes and elements")
        if card.keyword == "include" or (card.keyword in ("node", "element") and "input" in card.options):
            if depth == _DEEPEST_INCLUDE:
                card.refuse(f"nests more than {depth} files deep; does a file include itself?")
            # Data lines that open the other file belong to the keyword before them.
            opening, *others = cards_of(path.parent / card.option("input"), depth + 1)
            owner = previous if card.keyword == "include" else card
            yield from [Card(owner.keyword, owner.options, opening.text, opening.path, 1)] * bool(opening.text.strip())
            yield from others
        else:
            yield card


def _fields(line: str) -> list[str]:
    return [field for found in re.findall(r'(?:"[^"]*"|[^,])+', line) if (field := found.strip().replace('"', ""))]


def _plain(word: str) -> str:
    return "".join(word.lower().split())
