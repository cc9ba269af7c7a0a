"""A first guess for a step, from the steps before it."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.parallel.layout import summed, total
from parladdr.scheme.system import Step, System

_DEPTH = 12
_LARGEST_MULTIPLIER = 30  # times E and the size of the domain


class Predictor:
    """Fits the recurrence that gave the last solution from those before it, and runs it one step on.

    Polynomial extrapolation is one such recurrence. A fitted one also follows the oscillations of the mesh's
    shortest waves, which otherwise limit the guess. The history is kept as backward differences, which are far
    better conditioned than the solutions themselves.
    """

    def __init__(self, system: System) -> None:
        self._gauge, self._packing = system.gauge, system.packing
        self._differences = np.empty((0, self._packing.size))  # row j is ∇ʲ of the latest solution per unit time

    def record(self, unknown: Floats, dt: float) -> None:
        known = self._differences
        if len(known) < _DEPTH:
            self._differences = np.empty((len(known) + 1, self._packing.size))
        latest = unknown / dt
        for order in range(len(self._differences)):
            following = latest - known[order] if order < len(known) else latest
            self._differences[order], latest = latest, following

    def guess(self, step: Step) -> Floats:
        differences, gauge = self._differences, self._gauge
        guess = step.dt * (self._weights() @ differences) if len(differences) else np.zeros(self._packing.size)
        parts = self._packing.parts(guess)
        dE, mu, E = parts["E"], parts.get("mu"), step.state["E"]
        if mu is not None:
            # Nothing corrects a null vector of the Jacobian, so the recurrence may grow one until its round-off shows.
            E_size, mu_size = total(gauge.comm, np.vdot(dE, dE) + np.vdot(E, E), np.vdot(mu, mu))
            if mu_size > _LARGEST_MULTIPLIER**2 * E_size * gauge.discretisation.mesh.volume ** (2 / 3):
                mu[:] = 0
        return guess

    def _weights(self) -> Floats:
        gauge, order = self._gauge, len(self._differences) - 1
        if order < 2:
            return np.ones(order + 1)
        of_E = self._differences[:, : gauge.curl.owned * gauge.d]
        gram = summed(gauge.comm, of_E @ of_E.T)
        # One step ago, ∇ʲ was today's ∇ʲ - ∇ʲ⁺¹. Fit today's highest difference to those.
        earlier = np.eye(order, order + 1) - np.eye(order, order + 1, 1)
        normal = earlier @ gram @ earlier.T
        sizes = np.sqrt(np.maximum(normal.diagonal(), 0))
        if not (np.isfinite(gram).all() and sizes.all()):
            return np.eye(order + 1)[0]
        scaled = normal / np.outer(sizes, sizes) + 1e-12 * np.eye(order)
        fit = np.linalg.solve(scaled, earlier @ gram[:, order] / sizes) / sizes
        return np.append(1 + fit, 0.0)
