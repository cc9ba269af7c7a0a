"""A case as a file, bare or commented, and the schema as the manual's tables."""

import textwrap
from typing import Any

from parladdr.case.keys import KEYS, TABLES, Key, key_named, names_in, settings_of
from parladdr.case.schema import FORMAT, Tables
from parladdr.case.syntax import toml_key, toml_line, toml_value

_EXAMPLE_NAMES = {"parameters": "amplitude", "regions": "glass", "boundary": "xmin"}
_ALWAYS = ("parameters",)
_SPELLED_OUT = ("gauge.algebra", "fields.A", "output.probes")  # whose form the value beside them does not show


def case_toml(case: Tables, commented: bool = False) -> str:
    """With comments, each key is explained, and those not in use are shown switched off."""
    settings = settings_of(case)
    lines = [toml_line("format", FORMAT)]
    for table in TABLES:
        if not (commented or table in _ALWAYS or any(name.startswith(f"{table}.") for name in settings)):
            continue
        lines += ["", f"[{table}]"]
        for key in (KEYS[name] for name in names_in(table)):
            names = [name for name in settings if key_named(name) is key]
            if commented:
                lines += textwrap.wrap(_explanation(key), 120, initial_indent="# ", subsequent_indent="# ")
                if not names:
                    lines.append("# " + _line(key.name.replace("NAME", _EXAMPLE_NAMES.get(table, "")), key.example))
            lines += [] if table == "regions" else [_line(name, settings[name]) for name in names]
        # In their own order, since a later region overrides an earlier one.
        lines += [_line(name, value) for name, value in settings.items() if table == "regions" == name.split(".")[0]]
    return "\n".join(lines) + "\n"


def reference_tables() -> str:
    """The Markdown that docs/case-file.md must hold."""
    lines = []
    for table in TABLES:
        lines += [f"### [{table}]", "", "| key | default | values | meaning |", "|---|---|---|---|"]
        for key in (KEYS[name] for name in names_in(table)):
            default = "" if key.default is None else f"`{toml_value(key.default)}`"
            lines.append(f"| `{_short(key.name)}` | {default} | {key.allowed} | {_meaning(key)} |")
        lines.append("")
    return "\n".join(lines)


def _line(name: str, value: Any) -> str:
    if not name.startswith("regions."):
        return toml_line(_short(name), value)
    region, _, key = _short(name).rpartition(".")
    return f"{toml_key(region)}.{toml_line(key, value)}"


def _short(name: str) -> str:
    return name.partition(".")[2]


def _meaning(key: Key) -> str:
    return key.description + (f" Excludes {' and '.join(map(_short, key.rivals))}." if key.rivals else "")


def _explanation(key: Key) -> str:
    return f"{_meaning(key)} Takes {key.allowed}." if key.choices or key.name in _SPELLED_OUT else _meaning(key)
