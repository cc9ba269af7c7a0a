"""The multilevel inverses of H and L are symmetric and positive, as Chebyshev and conjugate gradients suppose."""

import numpy as np
import pytest
from problems import gauge_on

from parladdr.solvers.preconditioners.multilevel import MultilevelInverses

pytestmark = pytest.mark.anyranks


@pytest.mark.parametrize(("kind", "degree"), [("voronoi", 0), ("tet", 1), ("cube", 2)])
def test_inverses_are_symmetric_and_positive(kind, degree):
    with gauge_on(kind, 2, degree) as gauge:
        inverses, rng = MultilevelInverses(gauge, np.float64, 2), np.random.default_rng(gauge.comm.rank)
        maps = {
            "L": (gauge.grad, inverses.of_L(1.0)),
            "H of a short step": (gauge.curl, inverses.of_H(0.01)),
            "H of a long step": (gauge.curl, inverses.of_H(1.0)),
        }
        asymmetry = {}
        for name, (layout, inverse) in maps.items():
            fields = [layout.spread(rng.normal(size=(layout.owned, gauge.d))) for _ in range(4)]
            images = [inverse(field.copy()).copy() for field in fields]
            products = np.array([[layout.dot(field, image) for image in images] for field in fields])
            assert np.linalg.eigvalsh(products)[0] > 0, name
            asymmetry[name] = np.abs(products - products.T).max() / products.max()
        inverses.close()
    assert max(asymmetry.values()) < 1e-10, asymmetry
