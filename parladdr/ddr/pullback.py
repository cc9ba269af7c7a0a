"""Between fields in the true geometry and on the straight cells, of which curved ones are images."""

from collections.abc import Callable

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.ddr.dense import merged, transposed
from parladdr.ddr.tensors import adjugates, determinants, inverses

# Takes points (n, 3). Gives (n, 3, d) for a vector field and (n, d) for a scalar one.
Field = Callable[[Floats], Floats]
# Takes local cells (n,) and straight points in them (n, q, 3). Gives (n, q, ...).
CellField = Callable[[Ints, Floats], Floats]
# Takes the same, and gives the true points and the Jacobians (n, q, 3, 3) there.
Bending = Callable[[Ints, Floats], tuple[Floats, Floats]]


def pulled_back(field: Field, form: int, bending: Bending | None) -> CellField:
    """A scalar is a 0-form, a potential or an electric field a 1-form, and a flux or a current a 2-form."""

    def on_cells(cells: Ints, points: Floats) -> Floats:
        true, jacobians = bending(cells, points) if bending else (points, None)
        values = field(merged(true, 0))
        values = values.reshape(*points.shape[:2], *values.shape[1:])
        if jacobians is None or form == 0:
            return values
        return (transposed(jacobians) if form == 1 else adjugates(jacobians)) @ values

    return on_cells


def pushed_forward(values: Floats, form: int, jacobians: Floats) -> Floats:
    """(n, 3, d) values of a 1-form or a 2-form."""
    if form == 1:
        return np.asarray(transposed(inverses(jacobians)) @ values)
    return np.asarray(jacobians @ values / determinants(jacobians)[:, None, None])
