"""A case as a file, bare or commented, and the schema as the manual's tables."""

import textwrap

from parladdr.case.keys import KEYS, TABLES, Key, names_in, settings_of
from parladdr.case.schema import FORMAT, Tables
from parladdr.case.syntax import toml_line, toml_value

_EXAMPLE_NAMES = {"parameters.NAME": "amplitude", "boundary.NAME": "xmin"}
_SPELLED_OUT = ("gauge.algebra", "fields.A", "output.probes")  # whose form the value beside them does not show


def case_toml(case: Tables, commented: bool = False) -> str:
    """With comments, each key is explained, and those not in use are shown switched off."""
    settings = settings_of(case)
    lines = [toml_line("format", FORMAT)]
    for table in TABLES:
        lines += ["", f"[{table}]"]
        for key in (KEYS[name] for name in names_in(table)):
            if key.name in _EXAMPLE_NAMES:
                names = [n for n in settings if n.startswith(f"{table}.") and (n == key.name or n not in KEYS)]
            else:
                names = [key.name] if key.name in settings else []
            if commented:
                lines += textwrap.wrap(_explanation(key), 120, initial_indent="# ", subsequent_indent="# ")
                if not names:
                    lines.append("# " + toml_line(_EXAMPLE_NAMES.get(key.name, _short(key.name)), key.example))
            lines += [toml_line(_short(name), settings[name]) for name in names]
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


def _short(name: str) -> str:
    return name.partition(".")[2]


def _meaning(key: Key) -> str:
    return key.description + (f" Excludes {' and '.join(map(_short, key.rivals))}." if key.rivals else "")


def _explanation(key: Key) -> str:
    return f"{_meaning(key)} Takes {key.allowed}." if key.choices or key.name in _SPELLED_OUT else _meaning(key)
