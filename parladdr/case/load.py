"""From a file or a built-in name, with overrides, to a checked case."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parladdr.case.checks import check_case, check_parameters_are_used
from parladdr.case.keys import KEYS, Settings, flattened, key_named, settings_of, tables_of
from parladdr.case.schema import ALTERNATIVES, FORMAT, Tables, Unnamed
from parladdr.case.syntax import parse_toml
from parladdr.case.values import checked_value
from parladdr.case.wording import offer, shown, suggestion
from parladdr.case.writing import case_toml
from parladdr.errors import InputError
from parladdr.text import read_text

MAX_FILE_BYTES = 4_000_000
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}


class Case(Tables, frozen=True):
    """What to solve. Tables and keys are attributes, as in `case.mesh.n`. Keys that are not in use are None."""

    name: str

    def to_toml(self) -> str:
        """A case file with every default filled in, which works from any folder."""
        return case_toml(self)

    def replace(self, overrides: Mapping[str, Any]) -> "Case":
        """A copy with some keys changed, as by `load_case`."""
        named = {key: value for key, value in settings_of(self).items() if not isinstance(value, Unnamed)}
        return _case_of(named, overrides, self.name, self.name, Path())


def load_case(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, a built-in case by its name, or the text that `Case.to_toml` gives.

    `overrides` holds values by dotted key, as in {"mesh.n": 8}. None takes a key out.
    """
    if isinstance(source, str) and "\n" in source:
        text, name, label, folder = source, "case", "the case", Path()
    else:
        path = case_path(source)
        text, name, label, folder = read_text(path), path.stem, os.fspath(source), path.parent
        if not text.strip():
            raise InputError(f"{label}: is empty. Start a case with: parladdr new FILE")
    with _blaming(label):
        written = flattened(parse_toml(text))
        _check_format(written.pop("format", FORMAT))
    return _case_of(written, overrides or {}, name, label, folder)


def case_path(source: str | os.PathLike[str]) -> Path:
    """A file of that name comes before a built-in case, and a folder does not."""
    word = os.fspath(source)
    if os.path.exists(word) and not os.path.isdir(word):
        if os.path.getsize(word) > MAX_FILE_BYTES:
            raise InputError(f"{word}: is over {MAX_FILE_BYTES:,} bytes, the limit for a case. Is it a mesh?")
        return Path(word)
    if word.lower() in BUILT_IN:
        return BUILT_IN[word.lower()]
    nearby = [path for path in (f"{word}.toml", os.path.join(word, "case.toml")) if os.path.isfile(path)]
    advice = offer(nearby[0]) if nearby else suggestion(word, BUILT_IN)
    problem = "is a folder, not a case file" if os.path.isdir(word) else "no such case file"
    raise InputError(f"{word}: {problem}. The built-in cases are {', '.join(BUILT_IN)}. {advice}".strip())


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _check_format(version: Any) -> None:
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise InputError(f"format must be {FORMAT}, not {shown(version)}.")
    if version > FORMAT:
        raise InputError(f"has format {version}, and this parladdr reads up to format {FORMAT}. Upgrade parladdr.")


def _case_of(written: Settings, overrides: Mapping[str, Any], name: str, label: str, folder: Path) -> Case:
    if not isinstance(overrides, Mapping):
        raise InputError(f'The overrides must be a dict such as {{"mesh.n": 8}}, not {shown(overrides)}.')
    changes = flattened(overrides)
    with _blaming(f"{label} (--set)"):
        changed = _checked(changes, Path())
    replaced = {*changes, *(rival for key in changed for rival in key_named(key).rivals)}
    if "time.points" in changed:
        replaced.add("time.end")
    with _blaming(label):
        settings = _checked({key: value for key, value in written.items() if key not in replaced}, folder)
        case = Case(name=name, **tables_of(_completed(settings | changed, changed)))
        check_case(case)
        check_parameters_are_used(case, [key for key in changed if key not in written])
    return case


def _checked(given: Settings, folder: Path) -> Settings:
    for name in given:
        key_named(name)
    settings = {name: checked_value(name, value, folder) for name, value in given.items() if value is not None}
    for group in ALTERNATIVES:
        if len(clash := [name for name in group if name in settings]) > 1:
            raise InputError(f"{' and '.join(clash)} exclude each other. Keep one of them.")
    return settings


def _completed(given: Settings, changed: Settings) -> Settings:
    """With the values that follow from others, and None for keys that are not in use."""
    settings = {"boundary.default": KEYS["boundary.default"].default} | given
    settings |= {rival: None for name in given for rival in key_named(name).rivals}
    if "mesh.file" in given:
        for name in ("mesh.n", "mesh.box", "mesh.size"):
            if name in changed and "mesh.file" not in changed:
                raise InputError(f"{name} has no effect on a mesh from mesh.file. Set mesh.generate too, or drop it.")
            settings[name] = None
    else:
        settings["mesh.curved"] = None
    if "time.points" in given:
        settings.setdefault("time.end", given["time.points"][-1])
    if any(key.startswith(("higgs.", "fields.phi", "fields.pi")) and value is not None for key, value in given.items()):
        settings = {
            "higgs.representation": "adjoint",
            "higgs.quartic": 0.0,
            "higgs.vacuum": 0.0,
            "higgs.mass": 0.0,
        } | settings
    if "mesh.periodic" in given:
        settings["mesh.periodic"] = tuple(sorted(set(given["mesh.periodic"])))
    return settings
