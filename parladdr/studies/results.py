"""From the folders of a study's runs to the rows of its table."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from parladdr.errors import InputError
from parladdr.output.folder import HISTORY, SUMMARY
from parladdr.output.history import read_history
from parladdr.output.summary import Summary, read_summary
from parladdr.studies.plans import Plan
from parladdr.studies.record import Row, Study

# Runs that share these labels differ only in their mesh, and make one curve.
_SERIES = ("family", "degree", "order", "composition", "data", "tolerance")
# The columns that are fitted as powers of h, each with the ending of its rate_ and slope_ columns.
FITTED = {"convergence": {"error_E": "E", "error_A": "A"}, "constraint": {"gauss_drift": "drift"}}
_CURVE_POINTS = 200


def status_in(folder: Path) -> str:
    return str(read_summary(folder / SUMMARY)["status"]) if (folder / SUMMARY).exists() else "missing"


def collect(plan: Plan, out: Path, needs_a_run: bool = False) -> Study:
    rows = []
    for member in plan.members:
        folder = plan.folder_of(member, out)
        status = status_in(folder)
        found = _COLUMNS[plan.kind](read_summary(folder / SUMMARY), folder) if status == "finished" else {}
        rows.append(member.labels | found | {"status": status, "run": folder.name})
    if needs_a_run and all(row["status"] == "missing" for row in rows):
        raise InputError(f"{out} holds no run with these settings. Give the options that made it, or drop --collect.")
    for series in series_of(rows).values():
        for column, ending in FITTED.get(plan.kind, {}).items():
            _add_slopes(series, column, ending)
        if plan.kind == "scaling":
            _add_efficiency(series)
    return Study(kind=plan.kind, case=plan.members[0].case.name, rows=rows, notes=plan.notes)


def series_key(labels: Row) -> tuple[Any, ...]:
    return tuple((name, labels[name]) for name in _SERIES if name in labels)


def series_of(rows: Iterable[Row]) -> dict[tuple[Any, ...], list[Row]]:
    """The finished runs of each curve."""
    series: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        if row.get("status", "finished") == "finished":
            series.setdefault(series_key(row), []).append(row)
    return series


def fitted_slope(rows: list[Row], column: str) -> float | None:
    """The p of the least-squares fit of column = C h^p, on logarithmic axes. None if the rows do not determine it."""
    points = np.log([(row["h"], row[column]) for row in rows if row[column]]).reshape(-1, 2)
    if len(points) < 2 or np.ptp(points[:, 0]) < 1e-6:
        return None
    return float(np.polyfit(points[:, 0], points[:, 1], 1)[0])


def _add_slopes(series: list[Row], column: str, ending: str) -> None:
    """A rate is between a mesh and the next coarser one. The slope is over all, and stands in each row."""
    rows, slope = sorted(series, key=lambda row: -row["h"]), fitted_slope(series, column)
    for place, row in enumerate(rows):
        row[f"rate_{ending}"] = fitted_slope(rows[max(place - 1, 0) : place + 1], column)
        row[f"slope_{ending}"] = slope


def _add_efficiency(series: list[Row]) -> None:
    """Unknowns stepped in a second by a rank, against the fewest ranks. It serves strong and weak scaling alike."""
    paces = [row["unknowns"] * row["steps"] / (row["stepping"] * row["ranks"]) for row in series]
    for row, pace in zip(series, paces, strict=True):
        row["efficiency"] = pace / paces[0]


def _size(summary: Summary) -> Row:
    return {"h": summary["mesh"]["h"], "unknowns": sum(summary["unknowns"].values()), "steps": summary["steps"]}


def _convergence(summary: Summary, _: Path) -> Row:
    errors = {f"error_{name}": summary["error"][name] for name in "EA"}
    return _size(summary) | errors | {"seconds": summary["seconds"]["setup"] + summary["seconds"]["stepping"]}


def _constraint(summary: Summary, _: Path) -> Row:
    return _size(summary) | {f"gauss_{name}": summary["gauss"][name] for name in ("initial", "drift")}


def _newton(summary: Summary, _: Path) -> Row:
    steps, total = summary["steps"], summary["iterations"]["newton"]
    return {"h": summary["mesh"]["h"], "dt": summary["time"] / steps, "newton": total, "per_step": total / steps}


def _conservation(summary: Summary, folder: Path) -> Row:
    """Each point of a curve is the largest value in a stretch of steps, so that thinning hides nothing."""
    history = read_history(folder / HISTORY)
    energy, steps = history["energy"], summary["steps"]
    drifts = {"energy_drift": abs(energy - energy[0]) / (energy[0] or 1), "gauss_drift": history["gauss_drift"]}
    starts = np.unique(np.geomspace(1, steps, _CURVE_POINTS).astype(int))
    columns = drifts | {"step": history["step"]}
    curves = {f"{name}_curve": np.maximum.reduceat(values, starts).tolist() for name, values in columns.items()}
    largest = {name: float(values.max()) for name, values in drifts.items()}
    return _size(summary) | {"time": summary["time"]} | largest | curves


def _scaling(summary: Summary, _: Path) -> Row:
    steps, unknowns = summary["steps"], sum(summary["unknowns"].values())
    return {
        "unknowns": unknowns,
        "steps": steps,
        **{phase: summary["seconds"][phase] for phase in ("startup", "setup", "stepping", "output", "total")},
        "efficiency": None,
        **{f"{name}_per_step": count / steps for name, count in summary["iterations"].items()},
        "load": summary["load"]["cells"]["max"] * summary["ranks"] / summary["mesh"]["cells"],
        "rank_mb": summary["memory_mb"]["max"],
        "total_mb": summary["memory_mb"]["sum"],
    }


_COLUMNS: dict[str, Callable[[Summary, Path], Row]] = {
    "convergence": _convergence,
    "cost": _convergence,
    "constraint": _constraint,
    "newton": _newton,
    "conservation": _conservation,
    "scaling": _scaling,
}
