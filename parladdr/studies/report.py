"""A study's record, table and figure, written to its folder and told to the user. For one rank to use."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parladdr.errors import STOPPED_EARLY, InputError, SolverError
from parladdr.output.files import replacing
from parladdr.output.progress import Progress
from parladdr.studies.record import Row, Study, write_study
from parladdr.studies.results import FITTED, series_of

TABLE = "study.csv"

# Floats by the start of their column's name. Any other has three decimals.
_FORMATS = {
    ("error", "gauss", "energy", "sigma"): ".3e",
    ("tolerance",): ".0e",
    ("rate", "slope", "efficiency", "load"): ".2f",
    ("newton", "linear", "per_step"): ".1f",
    ("rank_mb", "total_mb"): ".0f",
    ("h", "time", "paper"): ".4g",
}


def report(study: Study, folder: Path) -> int:
    """Returns the exit status that the runs call for."""
    from parladdr.studies.figures import plot_study

    columns = _columns(study.rows)
    write_study(folder, study)
    with replacing(folder / TABLE) as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(study.rows)

    statuses = [row.get("status", "finished") for row in study.rows]
    unfinished = len(statuses) - statuses.count("finished")
    shown = [name for name in columns if not name.startswith(("slope_", "run", *(() if unfinished else ["status"])))]
    log = Progress(speaks=True, quiet=False)
    table = f"\n{study.kind.capitalize()} study of {study.case}:\n{_aligned(study.rows, shown)}\n"
    log.info("\n".join([table, *_slopes(study), *study.notes]))
    written = [folder / TABLE]
    try:
        written += plot_study(folder)
    except InputError as error:
        log.warning(f"there is no figure, because {error}")
    log.info(f"Wrote {' and '.join(map(str, written))}")
    if unfinished:
        log.warning(
            f"{unfinished} of {len(statuses)} runs have not finished. The same command, without --collect, "
            "tries them again."
        )
    return SolverError.status if "failed" in statuses else STOPPED_EARLY if unfinished else 0


def _columns(rows: Sequence[Row]) -> list[str]:
    """In the order of the fullest row, with the status and the run's folder last."""
    fullest_first = sorted(rows, key=len, reverse=True)
    names = dict.fromkeys(name for row in fullest_first for name in row if not isinstance(row[name], list))
    return sorted(names, key=lambda name: name in ("status", "run"))


def _slopes(study: Study) -> list[str]:
    names = [f"slope_{ending}" for ending in FITTED.get(study.kind, {}).values()]
    rows = [dict(key) | {name: rows[0][name] for name in names} for key, rows in series_of(study.rows).items()]
    return ["Least-squares slopes against h:", _aligned(rows, list(rows[0])) + "\n"] if names and rows else []


def _aligned(rows: Sequence[Row], columns: Sequence[str]) -> str:
    lines = [list(columns), *([_cell(name, row.get(name)) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return format(value, next((spec for starts, spec in _FORMATS.items() if name.startswith(starts)), ".3f"))
    return "-" if value is None else str(value)
