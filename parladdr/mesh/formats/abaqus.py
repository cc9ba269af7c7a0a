"""Abaqus input files, flat or with parts and instances.

Boundary names come from surfaces, sets of surface elements and node sets, and regions from sets of solid elements.
meshio reads no surfaces or instances.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.abaqus_cards import Card, cards_of
from parladdr.mesh.formats.files import about
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT, UNKNOWN_FORM

_SHELLS = {3: shapes.TRIANGLE, 6: shapes.TRIANGLE, 4: shapes.QUADRANGLE, 8: shapes.QUADRANGLE, 9: shapes.QUADRANGLE}
_NONE = np.zeros(0, dtype=np.int64)
_INSTANCE_STRIDE = 10**9  # above Abaqus's largest label, so that cell 7 of the second instance is 1000000007


@dataclass(frozen=True)
class _Instance:
    """Where a copy of a part goes, in labels and in space."""

    name: str
    offset: int
    matrix: Floats
    shift: Floats


def read(path: Path) -> Listing:
    model, cards = _Model(), list(cards_of(path))
    for card, instance in _placed(cards):
        with about(card.path):
            model.read(card, instance)
    if cards[-1].keyword == "element" and model.listing.has_loose_vertices():
        model.listing.notes.append("warning: the file ends among its elements with nodes unused; is it cut short?")
    return model.finish()


def _placed(cards: list[Card]) -> Iterator[tuple[Card, _Instance]]:
    """The cards, with those of each part repeated for each of its instances."""
    outside = instance = _Instance("", 0, np.eye(3), np.zeros(3))
    has_instances = any(card.keyword == "instance" for card in cards)
    parts: dict[str, list[Card]] = defaultdict(list)
    part, count = None, 0
    for card in cards:
        if card.keyword == "part" and has_instances:
            part = parts[card.option("name").lower()]
        elif card.keyword in ("endpart", "endinstance"):
            part, instance = None, outside
        elif part is not None:
            part.append(card)
        elif card.keyword in ("instance", "part"):
            instance, count = _instance(card, count * _INSTANCE_STRIDE), count + 1
            yield from ((inner, instance) for inner in [card, *parts[card.options.get("part", "").lower()]])
        else:
            yield card, instance


def _instance(card: Card, offset: int) -> _Instance:
    """An instance is translated, and then turned by an angle in degrees about an axis through two points."""
    numbers = np.pad(card.lines().values, (0, 10))
    shift, centre, axis, angle = numbers[:3], numbers[3:6], numbers[6:9] - numbers[3:6], np.radians(numbers[9])
    cross = np.cross(np.eye(3), axis / (np.linalg.norm(axis) or 1))
    matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return _Instance(card.option("name").lower(), offset, matrix, matrix @ (shift - centre) + centre)


class _Model:
    """Sets are known by kind and name, in lower case and after their instance: ("elset", "box-1.top")."""

    def __init__(self) -> None:
        self.listing = Listing()
        self.offsets: dict[str, int] = {}
        self.sets: dict[tuple[str, str], Ints] = {}
        self.spellings: dict[tuple[str, str], str] = {}  # of the sets that may name a boundary or a region
        self.shells: list[tuple[Ints, Ints]] = []
        self.solids: list[tuple[Ints, int]] = []

    def read(self, card: Card, instance: _Instance) -> None:
        self.offsets[instance.name] = instance.offset
        if card.keyword == "node":
            lines = card.lines()
            labels = lines.labels() + instance.offset
            points = lines.columns(1, 3 if (lines.sizes == 3).all() else 4, "a label and three coordinates")
            self.listing.add_vertices(labels, points @ instance.matrix.T[: points.shape[1]] + instance.shift)
            self._extend("nset", card, instance, labels)
        elif card.keyword == "element":
            self._extend("elset", card, instance, self._read_elements(card, instance.offset))
        elif card.keyword in ("nset", "elset"):
            self._extend(card.keyword, card, instance, self._read_set(card, instance))
        elif card.keyword == "surface":
            self._read_surface(card, instance)

    def finish(self) -> Listing:
        for key, name in self.spellings.items():
            if key[0] == "nset":
                self.listing.name_vertices(name, self.sets[key])
            else:
                self._name_shells(name, self.sets[key])
                self.listing.name_cells(name, self.sets[key])
        return self.listing

    def _read_elements(self, card: Card, offset: int) -> Ints:
        kind, lines = card.option("type").upper(), card.lines().whole()
        if not len(lines):
            return _NONE
        if solid := re.match(r"(?:[A-Z]*C3D|COH3D|SC|CSS|Q3D)(\d+)", kind):
            size = int(solid[1])
            if size not in shapes.SOLIDS:
                card.refuse(f"has the unknown type {kind}; export linear or quadratic solids")
            shape = shapes.SOLIDS[size]
            ends = lines.offsets[1:]  # an element may go on over several lines, but must end with one
            broken = (ends % (size + 1) != 0) & ((size < 13) | (ends == ends[-1]))
            advice = UNKNOWN_FORM if broken[:-1].any() or card.text.endswith("\n") else CUT_SHORT
            lines.refuse(np.flatnonzero(broken), f"a {kind} element has {size} nodes; {advice}")
            table = lines.values.reshape(-1, size + 1) + offset
            self.solids.append((table[:, 0], shape.corners))
        else:
            shape = _SHELLS.get(lines.sizes[0] - 1, shapes.LINE) if re.match(r"D?S|C[PA]|[MR]3D", kind) else shapes.LINE
            table = lines.columns(0, 1 + shape.corners * (shape != shapes.LINE), f"a {kind} element") + offset
            if shape != shapes.LINE:
                self.shells.append((table[:, 0], table[:, 1:]))
        self.listing.add_elements(shape, table[:, 0], table[:, 1:])
        return table[:, 0]

    def _read_set(self, card: Card, instance: _Instance) -> Ints:
        home = card.options.get("instance", instance.name).lower()
        if "generate" not in card.options:
            return self._members(card.keyword, card.words(), home)
        return card.generated() + self.offsets.get(home, 0)

    def _read_surface(self, card: Card, instance: _Instance) -> None:
        name, rows = card.option("name"), card.rows()
        if card.options.get("type", "").lower() == "node":
            self.listing.name_vertices(name, self._members("nset", [row[0] for row in rows], instance.name))
            return
        for side in sorted({row[1].upper() for row in rows if len(row) > 1}):
            members = self._members(
                "elset", [row[0] for row in rows if row[1:2] and row[1].upper() == side], instance.name
            )
            self._name_shells(name, members)
            for labels, corners in self.solids if re.fullmatch(r"S[1-6]", side) else []:
                # Abaqus counts the ends first, where we count them last.
                count, ends = (corners, 1) if corners < 6 else (corners // 2 + 2, 2)
                cells = labels[np.isin(labels, members)]
                self.listing.name_sides(name, cells, np.full(len(cells), (int(side[1]) - 1 - ends) % count))
        if any(len(row) == 1 for row in rows):
            self.listing.notes.append(f'warning: ignored the part of surface "{name}" that does not say which sides')

    def _members(self, kind: str, words: list[str], home: str) -> Ints:
        """The labels that these words stand for: labels and names of sets, perhaps after that of an instance."""
        found = [np.array([int(word) for word in words if _is_label(word)], dtype=np.int64) + self.offsets.get(home, 0)]
        for word in (word.lower() for word in words if not _is_label(word)):
            owner, _, label = word.rpartition(".")
            if _is_label(label) and owner in self.offsets:
                found.append(np.array([self.offsets[owner] + int(label)]))
            elif keys := [key for key in ((kind, f"{home}.{word}"), (kind, word)) if key in self.sets]:
                found.append(self.sets[keys[0]])
            else:
                raise InputError(f"the set {word[:80]!r} is used before it is defined; correct its name")
        return np.concatenate(found)

    def _extend(self, kind: str, card: Card, instance: _Instance, labels: Ints) -> None:
        if name := card.options.get(kind):
            key = kind, f"{instance.name}.{name.lower()}"
            self.sets[key] = np.concatenate([self.sets.get(key, _NONE), labels])
            if "internal" not in card.options and card.keyword != "node":
                self.spellings.setdefault(key, name)

    def _name_shells(self, name: str, members: Ints) -> None:
        for labels, corners in self.shells:
            self.listing.name_faces(name, corners[np.isin(labels, members)])


def _is_label(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 18
