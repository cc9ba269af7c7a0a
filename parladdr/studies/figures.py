"""The figure of each kind of study, drawn from its record alone."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parladdr.output.figures import figure_at
from parladdr.studies.record import Row, damaged, read_study
from parladdr.studies.results import series_of

_PANEL_WIDTH, _HEIGHT = 2.9, 3.5
_ROUND_OFF = 1e-17  # stands for an exact zero on a logarithmic axis
_LINES = ("-", "--", ":")


def plot_study(folder: Path) -> list[Path]:
    study = read_study(folder)
    paths = [path for part in study.parts for path in plot_study(folder / Path(part).name)]
    rows = [row for series in series_of(study.rows).values() for row in series]
    if rows:
        paths.append(folder / f"plot-{study.kind}.png")
        try:
            draw = _DRAWERS[study.kind]
            with figure_at(paths[-1], height=_HEIGHT) as figure:
                draw(figure, rows)
        except (KeyError, TypeError) as error:
            raise damaged(folder) from error
    return paths


def _panels(figure: Any, count: int, **options: Any) -> Any:
    figure.set_figwidth(max(5.0, 0.5 + _PANEL_WIDTH * count))
    return figure.subplots(1, count, squeeze=False, **options)[0]


def _column(rows: Sequence[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], dtype=float)


def _plain_log_ticks(axis: Any) -> None:
    """Numbers such as 0.2 and 0.3 on a short logarithmic axis, where Matplotlib's own labels collide."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7) if high > 3 * low else range(1, 10)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _against_h(figure: Any, rows: list[Row], ylabel: str) -> Iterator[tuple[Any, int, list[Row]]]:
    """A panel for each mesh family. Yields each series with its axes and its number on them."""
    families = list(dict.fromkeys(row["family"] for row in rows))
    panels = _panels(figure, len(families), sharey=True)
    for axes, family in zip(panels, families, strict=True):
        axes.set(xscale="log", xlabel="h", title=family)
        axes.grid(alpha=0.3)
        for number, series in enumerate(series_of(row for row in rows if row["family"] == family).values()):
            yield axes, number, sorted(series, key=lambda row: row["h"])
        _plain_log_ticks(axes.xaxis)
    panels[0].set(ylabel=ylabel)


def _legend_above(figure: Any, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=min(len(labels), len(figure.axes) + 1), frameon=False
    )


def _convergence(figure: Any, rows: list[Row]) -> None:
    for axes, number, series in _against_h(figure, rows, "relative error"):
        for name, style in (("E", "o-"), ("A", "s--")):
            slope = series[0][f"slope_{name}"]
            label = f"{name}, k = {series[0]['degree']}" + ("" if slope is None else f": {slope:.2f}")
            errors = np.maximum(_column(series, f"error_{name}"), _ROUND_OFF)
            axes.semilogy(_column(series, "h"), errors, style, color=f"C{number}", markersize=4, label=label)
        axes.legend(title="slope", fontsize="small", loc="lower right", labelspacing=0.2)
    low, high = axes.get_ylim()
    axes.set_ylim(low * (low / high) ** (0.1 + 0.1 * number), high)  # room for the legend


def _constraint(figure: Any, rows: list[Row]) -> None:
    for axes, _, series in _against_h(figure, rows, "largest Gauss drift"):
        label = f"{series[0]['data']}, k = {series[0]['degree']}"
        drifts = np.maximum(_column(series, "gauss_drift"), _ROUND_OFF)
        axes.semilogy(_column(series, "h"), drifts, "s--" if "projected" in label else "o-", markersize=4, label=label)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 1e-15), max(high, 1e-10))
    _legend_above(figure, axes)


def _newton(figure: Any, rows: list[Row]) -> None:
    for axes, number, series in _against_h(figure, rows, "Newton iterations in all"):
        for prefix, style, fill, name in (("", "o-", "full", "parladdr"), ("paper_", "s:", "none", "paper")):
            points = _column(series, f"{prefix}h"), _column(series, f"{prefix}newton")
            axes.plot(*points, style, color=f"C{number}", fillstyle=fill, label=f"{name}, {series[0]['tolerance']:.0e}")
    axes.set_ylim(0)
    axes.legend(fontsize="small")


def _cost(figure: Any, rows: list[Row]) -> None:
    families, titles = list(dict.fromkeys(row["family"] for row in rows)), list(dict.fromkeys(map(_stepping, rows)))
    panels = _panels(figure, len(titles), sharex=True, sharey=True)
    for series in series_of(rows).values():
        family, degree, title = series[0]["family"], series[0]["degree"], _stepping(series[0])
        axes, style = panels[titles.index(title)], "o" + _LINES[families.index(family)]
        points = _column(series, "seconds"), _column(series, "error_E")
        axes.loglog(*points, style, color=f"C{degree}", markersize=4, label=f"k = {degree}, {family}")
        axes.set(title=title, xlabel="seconds")
        axes.grid(True, alpha=0.3)
    panels[0].set(ylabel="relative error in E")
    _legend_above(figure, panels[0])


def _stepping(row: Row) -> str:
    substeps = row.get("composition", 1)  # older records do not have it
    return f"order {row['order']} in time" + (f", {substeps} substeps" if substeps > 1 else "")


def _conservation(figure: Any, rows: list[Row]) -> None:
    panels = _panels(figure, 2, sharey=True)
    titles = {"energy_drift": "relative change of the energy", "gauss_drift": "Gauss drift"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        for row, line in zip(rows, ("-", "-", "--"), strict=False):
            values = np.maximum(row[f"{name}_curve"], _ROUND_OFF)
            axes.loglog(row["step_curve"], values, line, label=row["scheme"])
        axes.set(title=title, xlabel="step")
        axes.grid(alpha=0.3)
    _legend_above(figure, panels[0])


def _singularity(figure: Any, rows: list[Row]) -> None:
    panels = _panels(figure, len(rows), sharey=True)
    for axes, row in zip(panels, rows, strict=True):
        values = np.maximum(row["smallest"], _ROUND_OFF)
        axes.semilogy(np.arange(1, len(values) + 1), values, "o")
        axes.set(title=f"{row['fields']} fields: {row['nullity']} null", xlabel="from the smallest")
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="singular value")


def _scaling(figure: Any, rows: list[Row]) -> None:
    figure.set_size_inches(8, 6)
    (time, efficiency), (iterations, memory) = figure.subplots(2, 2, sharex=True)
    ranks, bottom = [str(row["ranks"]) for row in rows], np.zeros(len(rows))
    for phase in ("stepping", "setup", "output", "startup"):
        time.bar(ranks, _column(rows, phase), 0.6, bottom, label=phase)
        bottom += _column(rows, phase)
    panels: tuple[tuple[Any, str, dict[str, str]], ...] = (
        (time, "seconds", {}),
        (efficiency, "ratio", {"efficiency": "efficiency of stepping", "load": "most cells on a rank / mean"}),
        (iterations, "iterations a step", {"linear_per_step": "linear", "newton_per_step": "Newton"}),
        (memory, "peak memory (MB)", {"rank_mb": "largest rank", "total_mb": "all ranks"}),
    )
    for axes, ylabel, curves in panels:
        for name, label in curves.items():
            axes.plot(ranks, _column(rows, name), "o-", label=label)
        axes.set(ylabel=ylabel, ylim=(0, 1.3 * axes.get_ylim()[1]))
        axes.legend(fontsize="small", loc="upper center", ncols=1 if axes is efficiency else 2, frameon=False)
    for axes in (iterations, memory):
        axes.set(xlabel="ranks")


_DRAWERS: dict[str, Callable[[Any, list[Row]], None]] = {
    draw.__name__.removeprefix("_"): draw
    for draw in (_convergence, _constraint, _newton, _cost, _conservation, _singularity, _scaling)
}
