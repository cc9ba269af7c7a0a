"""What takes energy away: a current j, given or conducted, and absorbing walls. It has no energy of its own.

A wall acts as a sheet of current. The Gauss law's tests vanish there, so it moves no charge that they see.
"""

from dataclasses import dataclass

from parladdr.kernels.formulas import Given, Inner, Local, Operator, zero
from parladdr.scheme.action import Action
from parladdr.scheme.forms import CELL_VECTORS, CURL, G, P_curl
from parladdr.scheme.motion import Motion, dt
from parladdr.scheme.terms.term import Equations, Term

_DAMPING = Operator("damping", CURL, CURL)


@dataclass(frozen=True)
class Losses(Term):
    d: Action
    has_current: bool
    has_damping: bool

    def drain(self, E: Local, A: Local) -> Equations:
        """dt (j, v),  and minus the charge that this moves: dt (j, Gq + d(A, q))"""
        j = P_curl.T @ Given(CELL_VECTORS, "current") if self.has_current else zero(CURL)
        j = (j + _DAMPING @ E).whole() if self.has_damping else j
        return {"E": dt * j, "flux": dt * j, "charge": dt * self.d.on_scalars(j, A)}

    def residual(self, motion: Motion) -> Equations:
        return self.drain(motion.A.rate, motion.A.at(0.5))

    def account(self, motion: Motion) -> dict[str, Local | Inner]:
        """The energy that a step loses, and the charge that it moves."""
        drain = self.residual(motion)
        return {"lost": Inner(motion.A.rate, drain["E"]), "moved": -1.0 * (G.T @ drain["flux"] + drain["charge"])}
