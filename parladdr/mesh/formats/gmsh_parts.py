"""The files NAME_1.msh, NAME_2.msh, ... into which Gmsh splits a partitioned mesh."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from parladdr.errors import InputError
from parladdr.mesh.formats.files import about
from parladdr.mesh.formats.listing import Listing

_NUMBERED = re.compile(r"(.*_)([0-9]{1,9})")


@dataclass
class Share:
    """What a file tells of the partition."""

    parts: set[int] = field(default_factory=set)  # those that own its cells
    count: int = 0  # of all parts, at least
    is_counted: bool = False  # version 2 gives no count, and only mentions the neighbours of some cells


def with_siblings(path: Path, alone: Listing, share: Share, add: Callable[[Path, Listing], Share]) -> Listing:
    """The whole mesh of which this file may be a part. `add` reads one more part."""
    match = _NUMBERED.fullmatch(path.stem)
    if not match or not share.count or share.parts - {int(match[2])}:
        if len(share.parts) == 1 and (share.count > 1 or alone.skips_labels()):
            alone.notes.append(
                f"warning: holds only part {min(share.parts)} of a partitioned mesh; to read all, name the files "
                "NAME_1.msh, NAME_2.msh and so on, as Gmsh does"
            )
        return alone

    def sibling(number: int) -> Path:
        return path.with_stem(f"{match[1]}{number:0{len(match[2]) * match[2].startswith('0')}}")

    def missing(number: int) -> InputError:
        return InputError(
            f"is one part of a partitioned mesh, and {sibling(number).name} is missing; put it beside this"
        )

    listing, number, count = Listing(), 0, share.count
    listing.repeats_vertices = True
    while (number := number + 1) <= count or (not share.is_counted and sibling(number).exists()):
        if not sibling(number).exists():
            raise missing(number)
        with about(sibling(number)):
            other = add(sibling(number), listing)
            if other.parts - {number} or (share.is_counted and other.count != count):
                raise InputError(f"is not part {number} of the mesh that {path.name} is of; save all the parts again")
        count = max(count, other.count)
    # Version 2 numbers the nodes of all parts together and without gaps.
    if not share.is_counted and (listing.skips_labels() or sibling(number + 1).exists()):
        raise missing(number)
    if number > 2:
        listing.notes.append(f"joined the parts {sibling(1).name} to {sibling(number - 1).name}")
        return listing
    if not share.is_counted:
        alone.notes.append(f"warning: read part 1 of a partitioned mesh alone, as there is no {sibling(2).name}")
    return alone
