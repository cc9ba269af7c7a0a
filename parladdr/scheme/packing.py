"""Named fields as one flat array on each rank, which is how solvers see a step's unknowns and residual."""

from collections.abc import Mapping

import numpy as np

from parladdr.arrays import Floats, offsets_of
from parladdr.parallel.layout import Layout

Fields = dict[str, Floats]


class Packing:
    """The owned rows of each field in turn or, `with_ghosts`, its local rows."""

    def __init__(self, layouts: Mapping[str, Layout], d: int, with_ghosts: bool = False) -> None:
        self.layouts, self.d, self.comm = layouts, d, next(iter(layouts.values())).comm
        starts = offsets_of(np.array([d * (each.size if with_ghosts else each.owned) for each in layouts.values()]))
        self._slices = dict(zip(layouts, map(slice, starts.tolist(), starts[1:].tolist()), strict=False))
        self.size = int(starts[-1])
        self.owned_slices = [
            slice(part.start, part.start + d * layouts[name].owned) for name, part in self._slices.items()
        ]

    def parts(self, flat: Floats) -> Fields:
        """Views of the fields."""
        return {name: flat[part].reshape(-1, self.d) for name, part in self._slices.items()}

    def refresh(self, flat: Floats) -> None:
        """Give the ghosts their owners' values."""
        for name, part in self.parts(flat).items():
            layout = self.layouts[name]
            layout.fetch(part[: layout.owned], part[layout.owned :])

    def join(self, fields: Mapping[str, Floats], out: Floats | None = None) -> Floats:
        out = np.empty(self.size) if out is None else out
        for name, part in self.parts(out).items():
            part[:] = fields[name]
        return out
