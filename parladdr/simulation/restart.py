"""What a restart may change, and what it may not."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from parladdr.case import Case, algebra_of, load_case, time_points
from parladdr.case.keys import settings_of
from parladdr.case.syntax import PYTHON_FUNCTION, toml_value
from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh
from parladdr.output.checkpoint import Checkpoint
from parladdr.simulation.trajectory import times_after

_MESH = ("mesh.",)
_GAUGE = ("gauge.",)
_FREE = ("solver.", "output.", "time.end", "time.steps", "time.dt", "time.points", "fields.exact")
_LONGEST_VALUE = 60  # characters in a message


def stored_case(text: str, overrides: Mapping[str, Any] | None = None) -> Case:
    """The case that a run recorded. Fields that were Python functions are lost, and say so if they are called."""

    def lost(*_: object) -> NoReturn:
        raise InputError("the fields of this case were Python functions, which are not stored. Give them again.")

    fields = tomllib.loads(text).get("fields", {})
    functions = {f"fields.{name}": lost for name, value in fields.items() if value == PYTHON_FUNCTION}
    return load_case(text, functions | dict(overrides or {}))


def check_same_problem(before: Case, now: Case, source: Path, mesh_too: bool = False) -> None:
    """Refuse to go on with other physics. A checkpoint's mesh is known better by its fingerprint than by its keys."""
    same_algebra = np.array_equal(algebra_of(before).constants, algebra_of(now).constants)
    ignored = _FREE + (() if mesh_too else _MESH) + (_GAUGE if same_algebra else ())
    changes = [change for key, change in _changes(before, now).items() if not key.startswith(ignored)]
    if changes:
        _refuse(source, "; ".join(changes))


def check_same_mesh(checkpoint: Checkpoint, now: Case, mesh: Mesh) -> None:
    if mesh.fingerprint != checkpoint.header.fingerprint:
        changes = _changes(stored_case(checkpoint.header.case), now)
        causes = [change for key, change in changes.items() if key.startswith(_MESH)]
        cause = "; ".join(causes) or f"{now.mesh.file or 'the generator'} has changed"
        _refuse(checkpoint.path, f"the mesh differs ({cause})")


def steps_left(checkpoint: Checkpoint, case: Case, mesh: Mesh) -> int:
    time, times = checkpoint.header.time, time_points(case, mesh.h, mesh.volume)
    if time > times[-1] and not np.isclose(time, times[-1], rtol=1e-12, atol=0):
        raise InputError(
            f"{checkpoint.path} is at t = {time:.12g}, past time.end = {times[-1]:.12g}. "
            "Raise time.end, or start afresh with --overwrite."
        )
    return len(times_after(times, time))


def _changes(before: Case, now: Case) -> dict[str, str]:
    old, new = ({key: toml_value(value) for key, value in settings_of(case).items()} for case in (before, now))
    return {
        key: f"{key} was {_brief(old.get(key))} and is now {_brief(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    }


def _brief(value: str | None) -> str:
    if value is None:
        return "not set"
    return (
        value if len(value) <= _LONGEST_VALUE else f"{value[: _LONGEST_VALUE // 2]}...{value[-_LONGEST_VALUE // 2 :]}"
    )


def _refuse(source: Path, difference: str) -> NoReturn:
    raise InputError(
        f"cannot go on from {source}: {difference}. A restart may change the end time, the steps, and the solver and "
        "output settings. Undo the change, name another folder with --out, or start afresh with --overwrite."
    )
