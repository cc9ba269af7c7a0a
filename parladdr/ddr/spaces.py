"""The numbering of a space's unknowns on one rank: by dimension, then by entity."""

from collections.abc import Sequence

import numpy as np

from parladdr.arrays import Ints, offsets_of
from parladdr.ddr.dense import merged
from parladdr.ddr.monomials import count


class Numbering:
    """`per_entity[dimension]` consecutive unknowns for each of `entities[dimension]` entities."""

    def __init__(self, per_entity: Sequence[int], entities: Sequence[int]) -> None:
        self.per_entity = tuple(per_entity)
        self._starts = offsets_of(np.multiply(per_entity, entities))
        self.size = int(self._starts[-1])

    def of(self, dimension: int, entities: Ints) -> Ints:
        """The unknowns (..., per entity) of these entities."""
        each = self.per_entity[dimension]
        return self._starts[dimension] + each * entities[..., None] + np.arange(each)

    def of_closure(self, closure: Sequence[Ints]) -> Ints:
        """For each of a batch of entities, the unknowns of its vertices, edges and so on up, with its own last."""
        return np.hstack([merged(self.of(dimension, members), 1) for dimension, members in enumerate(closure)])


def unknowns_per_entity(k: int) -> dict[str, tuple[int, int, int, int]]:
    """How many unknowns each space has on a vertex, an edge, a face and a cell."""
    koszul = 3 * count(3, k - 1) - count(3, k - 2)  # the dimension of Gc^k, and of its curl R^(k-1)
    return {
        "grad": (1, k, count(2, k - 1), count(3, k - 1)),
        "curl": (0, k + 1, count(2, k) - 1 + count(2, k - 1), koszul + count(3, k - 1)),
        "div": (0, 0, count(2, k), count(3, k) - 1 + koszul),
        "l2": (0, 0, 0, count(3, k)),
    }
