"""The schema as a flat table of dotted keys, each able to say what it allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from msgspec import Struct, structs

from parladdr.case.schema import ALTERNATIVES, OPEN_KEYS, Tables
from parladdr.case.wording import key_suggestion, shown, suggestion
from parladdr.errors import InputError
from parladdr.spelling import near_miss

Settings = dict[str, Any]  # values by dotted key
_KEYWORDS = {"fields.from_": "fields.from"}  # keys that Python does not allow as attributes


@dataclass(frozen=True)
class Key:
    name: str
    type: Any
    default: Any

    @property
    def description(self) -> str:
        return get_args(self.type)[-1].description

    @property
    def example(self) -> Any:
        return get_args(self.type)[-1].examples[0]

    @property
    def forms(self) -> list[Any]:
        """The types that a value may have."""
        base = get_args(self.type)[0]
        is_union = get_origin(base) in (Union, UnionType)
        return [form for form in get_args(base) if form is not NoneType] if is_union else [self.type]

    @property
    def allowed(self) -> str:
        return get_args(self.type)[1].title or ", or ".join(map(_allowed, self.forms))

    @property
    def rivals(self) -> list[str]:
        """The keys that it excludes."""
        return [name for group in ALTERNATIVES if self.name in group for name in group if name != self.name]

    def takes(self, kind: Any) -> bool:
        """Whether its type is, or is built from, this one."""
        return any(part is kind for part in _parts(self.type))

    @property
    def choices(self) -> list[str]:
        literals = [part for part in _parts(self.type) if get_origin(part) is Literal]
        return [word for literal in literals for word in get_args(literal) if isinstance(word, str)]


TABLES = {field.name: field.type for field in structs.fields(Tables)}
OPEN_TABLES = [table for table, kind in TABLES.items() if get_origin(kind) is dict]
KEYS = {
    f"{table}.{field.name.rstrip('_')}": Key(f"{table}.{field.name.rstrip('_')}", field.type, field.default)
    for table, kind in TABLES.items()
    if table not in OPEN_TABLES
    for field in structs.fields(kind)
} | {name: Key(name, kind, default) for name, kind, default in OPEN_KEYS}


def key_named(name: str) -> Key:
    table, _, rest = name.partition(".")
    if table == "regions" and rest:
        region, _, key = rest.rpartition(".")
        if region and f"regions.NAME.{key}" in KEYS:
            return KEYS[f"regions.NAME.{key}"]
        known = [each.rpartition(".")[2] for each in names_in(table)]
        advice = suggestion(key, known) if region else f"Head it with [{name}]."
        raise InputError(f"unknown key {shown(name)}. {advice} ".rstrip() + f" A region has {', '.join(known)}.")
    if name in KEYS or (table in OPEN_TABLES and rest):
        return KEYS.get(name) or KEYS[f"{table}.NAME"]
    if name in TABLES:
        raise InputError(f"{name} is a table. Head it with [{name}], or set one of {', '.join(names_in(name))}.")
    candidates = [*KEYS, *(f"{other}.{rest}" for other in OPEN_TABLES if rest and near_miss(table, [other]))]
    advice = key_suggestion(name, [known for known in candidates if ".NAME" not in known])
    listed = f"[{table}] has {', '.join(names_in(table))}" if table in TABLES else f"The tables are {', '.join(TABLES)}"
    raise InputError(f"unknown key {shown(name)}. {advice} ".rstrip() + f" {listed.replace(table + '.', '')}.")


def names_in(table: str) -> list[str]:
    return [name for name in KEYS if name.startswith(f"{table}.")]


def flattened(nested: Mapping[str, Any], prefix: str = "") -> Settings:
    """Nested tables as dotted keys. A name with a dot in it may thus be written with or without quotes."""
    settings: Settings = {}
    for name, value in nested.items():
        if isinstance(value, Mapping) and f"{prefix}{name}" not in KEYS:
            settings |= flattened(value, f"{prefix}{name}.")
        else:
            settings[f"{prefix}{name}"] = value
    return settings


def settings_of(case: Tables) -> Settings:
    """Every key that has a value."""
    tables = {table: getattr(case, table) for table in TABLES}
    nested = {table: structs.asdict(keys) if isinstance(keys, Struct) else keys for table, keys in tables.items()}
    return {_KEYWORDS.get(name, name): value for name, value in flattened(nested).items() if value is not None}


def tables_of(settings: Settings) -> dict[str, Any]:
    nested: dict[str, dict[str, Any]] = {table: {} for table in TABLES}
    for name, value in settings.items():
        table, _, rest = name.partition(".")
        if table == "regions":
            region, _, key = rest.rpartition(".")
            nested[table].setdefault(region, {})[key] = value
        else:
            nested[table][rest + "_" * (name in _KEYWORDS.values())] = value
    return {table: kind(**nested[table]) for table, kind in TABLES.items()}


def _parts(kind: Any) -> list[Any]:
    return [kind, *(part for argument in get_args(kind) for part in _parts(argument))]


def _allowed(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        base, first = arguments[:2]
        if first.title or first.ge is None:
            return first.title or _allowed(base)
        return f"a {'whole ' if base is int else ''}number from {first.ge:,} to {first.le:,}"
    words = [shown(word) for word in (arguments if origin is Literal else (True, False))]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
