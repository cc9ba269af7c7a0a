"""Which bricks a size halves, and about how many cells that makes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import NoReturn

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, chunks, scramble
from parladdr.errors import InputError
from parladdr.mesh.generators.lattice import Lattice, number

CellSize = float | Callable[[Floats], Floats]

_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
_PROBES = np.vstack([_CORNERS, [0.5] * 3])
_ROUND_OFF = 1e-12  # a side that exceeds the size by less than this share equals it
_BRICKS_AT_ONCE = 8192
_SURVEYED = 2048  # bricks halved at each level


@dataclass(frozen=True)
class Survey:
    """The cells that the size itself asks for, and the diameter of the largest. Exact if they are few."""

    cells: float
    h: float


class Sizing:
    """A *brick* is a row (i, j, k, level): a site of the lattice after it is halved `level` times."""

    def __init__(self, lattice: Lattice, size: CellSize) -> None:
        if not callable(size):
            if isinstance(size, bool) or not isinstance(size, Real):
                raise InputError(f"size = {size!r} is not a size: give a number, or a function of (n, 3) points.")
            if not size > 0:
                raise InputError(f"the mesh's size must be positive, and is {size:g}.")
        self.lattice, self._size = lattice, size
        self._spacings = (lattice.high - lattice.low) / lattice.shape
        self._sites = math.prod(lattice.shape.tolist())
        self._deepest = (63 - self._sites.bit_length()) // 3 - 1  # so that ids and keys fit in 64 bits

    def keys(self, bricks: Ints) -> Ints:
        shapes = self.lattice.shape[:, None] << bricks[:, 3]
        return (self._sites << 3 * bricks[:, 3]) + number(bricks, shapes)

    def roots(self, numbers: Ints) -> Ints:
        return np.column_stack([*np.unravel_index(numbers, tuple(self.lattice.shape)), np.zeros_like(numbers)])

    def too_large(self, bricks: Ints) -> Bools:
        """Whether each one's longest side exceeds the size at its centre or a corner."""
        least = np.empty(len(bricks))
        for chunk in chunks(len(bricks), _BRICKS_AT_ONCE):
            points = self._probes(bricks[chunk]).reshape(-1, 3)
            least[chunk] = self._values(points).reshape(-1, len(_PROBES)).min(axis=1)
        return np.ldexp(self._spacings.max() * (1 - _ROUND_OFF), -bricks[:, 3]) > least

    def check_depth(self, halved: Ints) -> None:
        if len(last := halved[halved[:, 3] >= self._deepest]):
            points = self._probes(last[:1])[0]
            values = self._values(points)
            limit = f"at least {np.ldexp(self._spacings.max(), -int(last[0, 3])):.3g}"
            _refuse(f"{limit}, as these bricks can be halved {max(self._deepest, 0)} times", values, points)

    def survey(self) -> Survey:
        """Follows the halving on a sample of each level's bricks, so it is quick however large the mesh would be."""
        cells, h, weight = 0.0, 0.0, 1.0
        if self._sites <= 8 * _SURVEYED:
            bricks = self.roots(np.arange(self._sites))
        else:
            draws = scramble(np.arange(8 * _SURVEYED)) % np.uint64(self._sites)
            bricks, weight = self.roots(draws.astype(np.int64)), self._sites / len(draws)
        while len(bricks):
            halved = bricks[self.too_large(bricks)]
            self.check_depth(halved)
            cells += weight * (len(bricks) - len(halved))
            if len(halved) < len(bricks):
                h = h or float(np.ldexp(np.linalg.norm(self._spacings), -int(bricks[0, 3])))
            weight *= max(1, len(halved) / _SURVEYED)
            bricks = children(halved[np.argsort(scramble(self.keys(halved)))[:_SURVEYED]])
        return Survey(cells, h)

    def finest(self, depth: int) -> Lattice:
        return replace(self.lattice, shape=self.lattice.shape << depth)

    def _probes(self, bricks: Ints) -> Floats:
        return self.lattice.place(np.ldexp(bricks[:, None, :3] + _PROBES, -bricks[:, 3, None, None]))

    def _values(self, points: Floats) -> Floats:
        if not callable(self._size):
            return np.full(len(points), float(self._size))
        try:
            values = np.asarray(self._size(points.copy()))
        except InputError:
            raise
        except Exception as error:  # perhaps on one rank alone, which the others must hear of
            raise InputError(f"the function for the mesh's size raised {type(error).__name__}: {error}") from error
        if values.dtype.kind not in "fiu" or values.shape not in ((), (len(points),)):
            raise InputError(
                f"the function for the mesh's size returned {values.dtype} values of shape {values.shape}. "
                f"For points of shape {points.shape}, return real numbers of shape {(len(points),)}."
            )
        values = np.broadcast_to(values, len(points))
        if not (values > 0).all():
            _refuse("positive", values, points)
        return values


def children(bricks: Ints) -> Ints:
    halves = bricks[:, None] * [2, 2, 2, 1] + np.column_stack([_CORNERS, [1] * len(_CORNERS)])
    return halves.reshape(-1, 4)


def _refuse(wanted: str, values: Floats, points: Floats) -> NoReturn:
    worst = values.argmin()
    place = ", ".join(f"{coordinate:g}" for coordinate in points[worst])
    raise InputError(f"the mesh's size must be {wanted}, and is {values[worst]:g} at ({place}).")
