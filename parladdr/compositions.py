"""Symmetric compositions of a second-order step, by their number of substeps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Composition:
    """`fractions` are the substeps' lengths, in steps. They sum to 1, and a negative one runs backwards."""

    order: int  # at θ = ½
    fractions: tuple[float, ...]


def _symmetric(order: int, *opening: float) -> Composition:
    """These substeps, one for the remainder, and the same backwards."""
    return Composition(order, (*opening, 1.0 - 2 * sum(opening), *reversed(opening)))


_SUZUKI = 1 / (4 - 4 ** (1 / 3))

COMPOSITIONS: dict[int, Composition] = {
    1: _symmetric(2),
    3: _symmetric(4, 1 / (2 - 2 ** (1 / 3))),
    5: _symmetric(4, _SUZUKI, _SUZUKI),  # Suzuki 1990
    # Kahan and Li 1997
    9: _symmetric(6, 0.39216144400731414, 0.33259913678935944, -0.70624617255763936, 0.08221359629355080),
}
