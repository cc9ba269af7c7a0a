"""The error in time that steps leave in an oscillation, and the steps that keep it small."""

from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Floats
from parladdr.case.schema import TimeTable
from parladdr.compositions import COMPOSITIONS

# By composition: the error of the homogeneous oscillator for each radian of ω t, over (ω dt)^order.
_NONLINEAR = {1: 0.053, 3: 0.11, 5: 0.0016, 9: 0.00033}
_GOAL = 0.01
_WIDEST_ANGLE = 0.5  # ω dt in a substep. The linear solver slows down beyond it
_HORIZON = 1000.0  # radians. Later than this, phases are given up and steps get no shorter


@dataclass(frozen=True)
class Frequencies:
    """Angular frequencies that do not come of the mesh or its waves."""

    own: float = 0.0  # of the brackets
    driven: float = 0.0  # of the forcing
    strongest_at: float = 0.0  # the time at which forced fields are largest

    @property
    def highest(self) -> float:
        return max(self.own, self.driven)


@dataclass(frozen=True)
class Accuracy:
    """Errors at the end of a run, relative to the fields, for a frequency and the lengths of all steps."""

    time: TimeTable

    @property
    def order(self) -> int:
        return 1 if self.time.theta > 0.5 else self._even_order

    def of_oscillator(self, frequency: float, lengths: Floats) -> float:
        return self._nonlinear * self._summed(frequency, lengths, self._even_order)

    def of_waves(self, frequency: float, lengths: Floats) -> float:
        """A substep turns a linear wave by 2 atan(ω dt/2). This is the first term that a composition leaves of it."""
        order, fractions = self._even_order, np.array(COMPOSITIONS[self.time.composition].fractions)
        constant = abs(float((fractions ** (order + 1)).sum())) / (order + 1) / 2**order
        return constant * self._summed(frequency, lengths, order)

    def damping(self, frequency: float, lengths: Floats) -> float:
        return (self.time.theta - 0.5) * self._summed(frequency, lengths, 1)

    def steps_for(self, frequency: float) -> float:
        """Equal ones. θ > ½ is for damping, so it gets those of θ = ½."""
        phase, longest = frequency * self.time.end, max(map(abs, COMPOSITIONS[self.time.composition].fractions))
        for_each_radian = (self._nonlinear * min(phase, _HORIZON) / _GOAL) ** (1 / self._even_order)
        return phase * max(for_each_radian, longest / _WIDEST_ANGLE)

    @np.errstate(over="ignore")
    def _summed(self, frequency: float, lengths: Floats, order: int) -> float:
        end = self.time.end
        return float((lengths / end * (frequency * lengths) ** order).sum()) * min(frequency * end, _HORIZON)

    @property
    def _even_order(self) -> int:
        return COMPOSITIONS[self.time.composition].order

    @property
    def _nonlinear(self) -> float:
        return _NONLINEAR[self.time.composition]
