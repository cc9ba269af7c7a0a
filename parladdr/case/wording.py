"""Pieces of the messages about a case."""

from collections.abc import Iterable
from difflib import get_close_matches

DECIMAL_COMMA = "If that is a decimal comma, write a point instead: 0.5, not 0,5."


def shown(value: object) -> str:
    """A user's value, on one short line."""
    text = f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else repr(value)
    text = "".join(character if character.isprintable() else " " for character in text[:1000])
    return text if len(text) <= 120 else text[:116] + " ..."


def suggestion(word: str, names: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest name, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in names}
    nearest = get_close_matches(word[:100].lower(), by_lower_case, n=1, cutoff=cutoff)
    return f"Did you mean {by_lower_case[nearest[0]]}?" if nearest else ""
