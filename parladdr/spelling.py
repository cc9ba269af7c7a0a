"""Which known name a user's word is a slip for."""

from collections.abc import Iterable


def near_miss(word: str, names: Iterable[str]) -> str | None:
    """The name that differs only in case, or by a slip of the keys: one from three letters on, and two from eight."""
    word, by_lower_case = word.lower(), {name.lower(): name for name in names}
    slips = {name: _slips(word, name) for name in by_lower_case if abs(len(name) - len(word)) <= 2}
    near = [name for name in slips if slips[name] <= _most_slips(word, name)]
    return by_lower_case[min(near, key=slips.__getitem__)] if near else None


def _most_slips(word: str, name: str) -> int:
    longer = max(len(word), len(name))
    return 2 if longer >= 8 else 1 if longer >= 3 or word == 2 * name else 0


def _slips(word: str, name: str) -> int:
    """The fewest letters to add, drop, change or swap with their neighbours, counted up to 3."""

    def count(a: str, b: str, most: int) -> int:
        start = next((k for k, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
        a, b = a[start:], b[start:]
        if a == b or not most:
            return 0
        rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), *[(a[2:], b[2:])] * (a[:2] == b[1::-1])]
        return 1 + min(count(*rest, most - 1) for rest in rests)

    return count(word, name, 3)
