"""A first guess for each substep, from the same substep of the steps before."""

import numpy as np

from parladdr.arrays import Floats, chunks
from parladdr.kernels.memory import reserved
from parladdr.parallel.layout import summed, total
from parladdr.scheme.system import Step, System

_DEPTH = 12
_MOST_VECTORS = 54  # for all the substeps together
_EXACT = 2  # differences in double precision. The higher ones are small, and so is their rounding
_PIECE = 4096  # entries that are worked on at once, in cache
_LARGEST_MULTIPLIER = 30  # times E and the size of the domain


class Predictor:
    """Guesses each of a composition's substeps in turn."""

    def __init__(self, system: System, substeps: int) -> None:
        self._system = system
        self._histories = [_History(system, min(_DEPTH, _MOST_VECTORS // substeps)) for _ in range(substeps)]

    def record(self, substep: int, unknown: Floats, dt: float) -> None:
        self._histories[substep].record(unknown / dt)

    def guess(self, substep: int, step: Step) -> Floats:
        own, previous, gauge = self._histories[substep], self._histories[substep - 1], self._system.gauge
        # Until a substep has a past of its own, the one just before it is nearer.
        guess = own.predicted() if own.count > 1 or own is previous else previous.latest()
        guess *= step.dt
        parts, E = self._system.packing.parts(guess), step.state["E"]
        if "mu" in parts:
            # Nothing corrects a null vector of the Jacobian, so the recurrence may grow one until its round-off shows.
            squares = np.vdot(parts["E"], parts["E"]) + np.vdot(E, E), np.vdot(parts["mu"], parts["mu"])
            E_size, mu_size = total(gauge.comm, *squares)
            if mu_size > (_LARGEST_MULTIPLIER * gauge.discretisation.length) ** 2 * E_size:
                parts["mu"][:] = 0
        return guess


class _History:
    """Fits the recurrence that gave the last solution from those before it, and runs it one step on.

    Polynomial extrapolation is one such recurrence. A fitted one also follows the oscillations of the mesh's
    shortest waves, which otherwise limit the guess. The history is kept as backward differences, which are far
    better conditioned than the solutions themselves.
    """

    def __init__(self, system: System, depth: int) -> None:
        self._comm, self._depth, self._size = system.gauge.comm, depth, system.packing.size
        self._fitted = system.packing.owned_slices[0].stop  # the entries of E
        # Row j is ∇ʲ of the latest solution per unit time. The rough ones are in units of `_unit`.
        self._exact, self._rough = reserved(_EXACT, self._size, float), reserved(depth - _EXACT, self._size, np.float32)
        self.count, self._unit, self._gram = 0, 1.0, np.zeros((0, 0))

    def latest(self) -> Floats:
        return self._exact[0].copy() if self.count else np.zeros(self._size)

    def record(self, rate: Floats) -> None:
        """It uses up `rate`."""
        if self.count <= _EXACT:
            self._unit = float(np.abs(rate).max(initial=0)) or 1.0
        self.count = min(self.count + 1, self._depth)
        gram, rows = np.zeros((self.count, self.count)), np.empty((self.count, _PIECE))
        for piece in chunks(self._size, _PIECE):
            old = self._rows(piece, self.count - 1)
            new = rows[:, : old.shape[1]]
            new[0] = rate[piece]
            for order, row in enumerate(old):
                np.subtract(new[order], row, out=new[order + 1])
            self._exact[: self.count, piece] = new[:_EXACT]
            np.multiply(new[_EXACT:], 1 / self._unit, out=self._rough[: max(self.count - _EXACT, 0), piece])
            of_E = new[:, : max(self._fitted - piece.start, 0)]
            gram += of_E @ of_E.T
        self._gram = summed(self._comm, gram)

    def _rows(self, piece: slice, count: int) -> Floats:
        rows = np.empty((count, piece.stop - piece.start))
        rows[:_EXACT] = self._exact[:count, piece]
        np.multiply(self._rough[: max(count - _EXACT, 0), piece], np.float64(self._unit), out=rows[_EXACT:], dtype=float)
        return rows

    def predicted(self) -> Floats:
        weights = self._weights()
        guess = weights[:_EXACT] @ self._exact[: self.count]
        if self.count > _EXACT:
            guess += self._unit * (weights[_EXACT:].astype(np.float32) @ self._rough[: self.count - _EXACT]).astype(float)
        return guess

    def _weights(self) -> Floats:
        gram, order = self._gram, self.count - 1
        if order < 2:
            return np.ones(order + 1)
        # One step ago, ∇ʲ was today's ∇ʲ - ∇ʲ⁺¹. Fit today's highest difference to those.
        earlier = np.eye(order, order + 1) - np.eye(order, order + 1, 1)
        normal = earlier @ gram @ earlier.T
        sizes = np.sqrt(np.maximum(normal.diagonal(), 0))
        if not (np.isfinite(gram).all() and sizes.all()):
            return np.eye(order + 1)[0]
        scaled = normal / np.outer(sizes, sizes) + 1e-12 * np.eye(order)
        fit = np.linalg.solve(scaled, earlier @ gram[:, order] / sizes) / sizes
        return np.append(1 + fit, 0.0)
