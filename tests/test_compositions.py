from typing import get_args

import numpy as np
import pytest

from parladdr.case.keys import KEYS
from parladdr.compositions import COMPOSITIONS


@pytest.mark.parametrize("substeps", COMPOSITIONS)
def test_the_fractions_are_symmetric_and_cancel_the_odd_powers_below_the_order(substeps):
    fractions, order = np.array(COMPOSITIONS[substeps].fractions), COMPOSITIONS[substeps].order
    assert len(fractions) == substeps and (fractions == fractions[::-1]).all()
    sums = [(fractions**power).sum() for power in range(1, order, 2)]
    assert sums == pytest.approx([1] + [0] * (order // 2 - 1), abs=1e-14)


def test_a_case_takes_exactly_these_compositions():
    literal = get_args(KEYS["time.composition"].type)[0]
    assert get_args(literal) == tuple(COMPOSITIONS)
