"""The unknowns or the residual of a step, as one flat array on each rank."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.parallel.layout import Layout, before
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.step import Pair


class Packing:
    """The owned rows of X_curl, then those of X_grad."""

    def __init__(self, gauge: GaugeComplex, constrained: bool) -> None:
        self.gauge, self.constrained, self._split = gauge, constrained, gauge.curl.owned * gauge.d
        self.size = self._split + constrained * gauge.grad.owned * gauge.d

    def parts(self, flat: Floats) -> Pair:
        """Views of the two parts."""
        first, second = flat[: self._split].reshape(-1, self.gauge.d), flat[self._split :].reshape(-1, self.gauge.d)
        return first, second if self.constrained else None

    def join(self, pair: Pair, out: Floats | None = None, weight: float = 1.0) -> Floats:
        """The flat array, with the second part times `weight`."""
        out = np.empty(self.size) if out is None else out
        out[: self._split] = pair[0].ravel()
        if pair[1] is not None:
            np.multiply(pair[1].ravel(), weight, out=out[self._split :])
        return out

    def layout(self) -> tuple[Layout, Floats]:
        """The flat array's layout, and where its local rows are among those of X_curl and then X_grad."""
        gauge, layouts = self.gauge, (self.gauge.curl, self.gauge.grad)
        numbers = self.parts(before(gauge.comm, self.size) + np.arange(self.size, dtype=float))
        pieces = [(layout, part) for layout, part in zip(layouts, numbers, strict=True) if part is not None]
        ghosts = np.concatenate([layout.fetch(part).ravel() for layout, part in pieces]).astype(np.int64)
        is_ghost = np.concatenate([np.arange(layout.size * gauge.d) >= part.size for layout, part in pieces])
        return Layout(gauge.comm, self.size, ghosts), np.argsort(is_ghost, kind="stable")
