"""How many components each kind of field has, and how a product mixes them."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.formulas import Bracket, Values


class Components:
    """⟨[e_a, e_b], e_c⟩ = constants[a, b, c], and ⟨e_a·f_i, f_j⟩ = generators[a, i, j] for a basis f of the matter."""

    def __init__(self, constants: Floats, generators: Floats | None) -> None:
        self._generators = constants if generators is None else generators
        self._is_adjoint = np.array_equal(self._generators, constants)
        self.counts: dict[Values, int] = {"algebra": len(constants), "matter": self._generators.shape[1], "scalar": 1}
        a, b, c = np.nonzero(constants)
        # Total antisymmetry lets one constant stand for its six orderings.
        triples = np.ascontiguousarray(np.column_stack([a, b, c])[(a < b) & (b < c)], dtype=np.int32)
        self.algebra = triples, np.ascontiguousarray(constants[tuple(triples.T)], dtype=float)

    def table(self, bracket: Bracket) -> Floats | None:
        """[i, j, o]: what component i of x and j of y add to o. None stands for the algebra's own bracket."""
        x, y = bracket.x.rows.values, bracket.y.rows.values
        identity = np.eye(self.counts[y])
        if bracket.pattern.product != "bracket":
            return identity[:, :, None] if bracket.pattern.product == "dot" else identity[None]
        if x == y == "algebra" or (self._is_adjoint and len(self.algebra[0])):
            return None
        return np.moveaxis(self._generators, 0, 0 if x == "algebra" else 1 if y == "algebra" else 2) * (
            -1 if y == "algebra" else 1
        )
