"""The figures of one run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote_plus

import numpy as np

from parladdr.arrays import Floats
from parladdr.errors import InputError
from parladdr.output.files import replacing
from parladdr.output.folder import FIGURES

if TYPE_CHECKING:  # importing it would start MPI, which a login node may not allow
    from parladdr.output.slices import Slice

_MOST_MARKERS, _MOST_SPECTRA = 60, 5
_FAINTEST = 1e-7  # of a spectrum's peak
_OBSERVABLES = {"chern_simons": "fall of Chern–Simons number", "loop_": "Wilson loop", "energy_": "energy in a volume"}


@contextmanager
def figure_at(path: Path, width: float = 6.4, height: float = 4.0) -> Iterator[Any]:
    """A Matplotlib figure that is saved at the end of the block. It needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("figures need Matplotlib. Install it with: pip install matplotlib") from error
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    yield figure
    with replacing(path, "wb") as file:
        figure.savefig(file, format=path.suffix[1:])


def plot_history(folder: Path, history: Mapping[str, Floats]) -> list[Path]:
    time, energy = history["time"], history["energy"]
    style = {"marker": "." if len(time) <= _MOST_MARKERS else ""}
    paths = {name: folder / FIGURES[name] for name in ("energy", "gauss", "iterations")}

    with figure_at(paths["energy"], height=5.0) as figure:
        parts, change = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        parts.plot(time, energy, color="black", label="total", **style)
        others = {name: np.nan_to_num(history[name]) for name in ("higgs", "lost") if name in history}
        others = {name: values for name, values in others.items() if values.any()}
        for name, values in ({name: history[name] for name in ("electric", "magnetic")} | others).items():
            parts.plot(time, values, label=name, **style)
        lost = others.get("lost", 0 * energy)
        parts.set(ylabel="energy", ylim=(1.08 * min(lost.min(), 0), 1.08 * max(energy.max(), lost.max()) or 1))
        figure.legend(loc="outside upper center", ncols=3 + len(others), frameon=False)
        change.plot(time, (energy + lost - energy[0]) / (energy[0] or 1), color="black", **style)
        whole = "total + lost" if "lost" in others else "the total"
        change.set(xlabel="time", ylabel=f"{'relative ' * bool(energy[0])}change\nof {whole}")

    with figure_at(paths["gauss"]) as figure:
        axes = figure.subplots()
        drift = history["gauss_drift"]
        if (drift > 0).any():
            axes.set_yscale("log", nonpositive="mask")
        axes.plot(time, drift, **style)
        axes.set(xlabel="time", ylabel="Gauss drift", title=f"Gauss residual at the start: {history['gauss'][0]:.3g}")

    with figure_at(paths["iterations"]) as figure:
        stepped = history["step"] > 0
        for axes, name in zip(figure.subplots(2, sharex=True), ("newton", "linear"), strict=True):
            axes.plot(history["step"][stepped], history[name][stepped], drawstyle="steps-mid", **style)
            axes.set(ylabel=f"{name.capitalize()} iterations", ylim=(0, 1.1 * history[name].max() + 0.5))
            axes.locator_params(integer=True, min_n_ticks=1)
        axes.set(xlabel="step")
    return list(paths.values())


def plot_observables(folder: Path, history: Mapping[str, Floats]) -> list[Path]:
    panels = {label: [name for name in history if name.startswith(start)] for start, label in _OBSERVABLES.items()}
    if not (panels := {label: names for label, names in panels.items() if names}):
        return []
    with figure_at(folder / FIGURES["observables"], height=1 + 2 * len(panels)) as figure:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, names) in zip(column, panels.items(), strict=True):
            for name in names:
                axes.plot(
                    history["time"], history[name], label=unquote_plus(name.partition("_")[2]).replace("$", r"\$")
                )
            axes.set(ylabel=label)
            if names != ["chern_simons"]:
                axes.legend(frameon=False, fontsize="small")
        axes.set(xlabel="time")
    return [folder / FIGURES["observables"]]


def plot_spectra(folder: Path, spectra: Mapping[str, Floats]) -> Path:
    times = np.unique(spectra["time"])
    shown = times[np.unique(np.linspace(0, len(times) - 1, _MOST_SPECTRA).round().astype(int))]
    highest = max(spectra["electric"].max(), spectra["magnetic"].max()) or 1.0
    is_seen = np.maximum(spectra["electric"], spectra["magnetic"]) >= _FAINTEST * highest
    k = spectra["k"]
    first_faint = k[k > k[is_seen].max(initial=0)].min(initial=np.inf)
    with figure_at(folder / FIGURES["spectra"], 8.0) as figure:
        for axes, name in zip(figure.subplots(1, 2, sharey=True), ("electric", "magnetic"), strict=True):
            for time in shown:
                rows = (spectra["time"] == time) & (k <= first_faint)
                axes.plot(k[rows], spectra[name][rows], ".-", label=f"t = {time:.3g}")
            axes.set(xlabel="wave number k", title=name, ylim=(_FAINTEST * highest, 2 * highest), yscale="log")
        figure.axes[0].set(ylabel="energy in the shell")
        axes.legend(frameon=False, fontsize="small")
    return folder / FIGURES["spectra"]


def plot_slice(folder: Path, cut: "Slice") -> Path:
    across, up = np.delete(np.arange(3), cut.axis)
    width, height = np.delete(cut.box[1] - cut.box[0], cut.axis)
    with figure_at(folder / FIGURES["slice"], 6.0, 4.8) as figure:
        axes = figure.subplots()
        aspect = "equal" if 1 / 8 < width / height < 8 else "auto"
        extent = (*cut.box[:, across], *cut.box[:, up])
        # A scale from zero keeps round-off in a uniform field from looking like structure.
        image = axes.imshow(cut.density, origin="lower", extent=extent, aspect=aspect, vmin=0, interpolation="nearest")
        title = f"{'xyz'[cut.axis]} = {cut.position:.6g}, t = {cut.time:.6g}"
        axes.set(xlabel="xyz"[across], ylabel="xyz"[up], title=title)
        figure.colorbar(image, label="energy density")
    return folder / FIGURES["slice"]
