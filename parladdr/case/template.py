"""The commented case file that a user starts from."""

from itertools import takewhile
from pathlib import Path

from parladdr.case.load import case_path, load_case
from parladdr.case.writing import case_toml
from parladdr.text import read_text


def commented_case(source: str | None) -> str:
    """A case with its opening comment kept and every key explained."""
    path = Path(__file__).with_name("starter.toml") if source is None else case_path(source)
    opening = "".join(
        takewhile(lambda line: line.startswith("#"), (f"{line}\n" for line in read_text(path).split("\n")))
    )
    return f"{opening}\n{case_toml(load_case(path), commented=True)}".lstrip()
