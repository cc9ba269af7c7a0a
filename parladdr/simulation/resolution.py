"""Whether a mesh is fine enough for the given fields: their discrete values against their true ones, at points."""

import math

import numpy as np

from parladdr.arrays import Floats
from parladdr.log import Log
from parladdr.output.probes import Sampler
from parladdr.simulation.problem import Problem
from parladdr.simulation.samples import Samples, samples_of, squares
from parladdr.simulation.settings import Settings

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_NUDGE = 1e-6  # of a cell's width: the step of a difference in space
_UNSEEN = 1e-3  # of the terms of B. An error below it is harmless, even where they cancel
# Constants on cells are far from a field that they follow well: by 40% at six cells to a wavelength.
_MOST_MISFIT = 0.62, 0.35  # at degree 0, and above
_MOST_TWIST = 0.6  # radians


@np.errstate(all="ignore")
def warn_if_coarse(problem: Problem, log: Log, sampler: Sampler) -> None:
    """`sampler` gives the interpolated fields of the time when they are strongest."""
    settings, frequency, time = problem.settings, problem.frequencies.own, problem.frequencies.strongest_at
    misfit, width = _misfit(samples_of(problem.mesh), settings, sampler, time)
    # Brackets turn a field by this angle across a cell, and so make structure on that scale out of any variation.
    twist = frequency * width / (settings.degree + 1)
    if misfit > _MOST_MISFIT[settings.degree > 0]:
        missed = f"by {misfit:.0%} of their size" if misfit < 1 else "by more than their size"
        cause = f"it misses E and B at t = {time:.3g} {missed}"
    elif twist * misfit > _MOST_TWIST:
        cause = f"their brackets will make structure {1 / frequency:.2g} across, in cells {width:.2g} across"
    else:
        return
    log.warning(f"the mesh is too coarse for the fields: {cause}. Refine it, or raise space.degree.")


def _misfit(samples: Samples, settings: Settings, sampler: Sampler, time: float) -> tuple[float, float]:
    """The relative error in E and B together, and the width of the cells that make it."""
    A, E = (samples.values(settings.given[name], time) for name in "AE")
    widths = np.cbrt(samples.volumes)
    gradient = np.stack([_derivative(samples, settings, A, time, axis, _NUDGE * widths) for axis in range(3)], axis=1)
    brackets = _bracket(settings.structure_constants, A[:, _NEXT], A[:, _LAST])
    B = gradient[:, _NEXT, _LAST] - gradient[:, _LAST, _NEXT] + brackets
    found = sampler(samples.cells, samples.straight)
    errors = squares(found["E"] - E) + squares(found["B"] - B)
    terms = (gradient**2).sum(axis=(1, 2, 3)) + _UNSEEN * squares(A) / widths**2
    sizes = squares(E) + squares(B) + _UNSEEN**2 * terms
    error, size, spread = samples.integral(np.column_stack([errors, sizes, errors * widths])).tolist()
    return (math.sqrt(error / size), spread / error) if error and size else (0.0, 0.0)


def _derivative(samples: Samples, settings: Settings, A: Floats, time: float, axis: int, steps: Floats) -> Floats:
    shifts = np.outer(steps, np.eye(3)[axis])
    return (samples.values(lambda points, t: settings.given["A"](points + shifts, t), time) - A) / steps[:, None, None]


def _bracket(constants: Floats, x: Floats, y: Floats) -> Floats:
    result = np.zeros_like(x)
    for a in np.flatnonzero(constants.any(axis=(1, 2))):
        result += x[..., a, None] * np.tensordot(y, constants[a], 1)
    return result
