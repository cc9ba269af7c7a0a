import numpy as np
import pytest
from problems import gauge_on, norm, random_fields

from parladdr.scheme.step import Jacobian, Scheme, Sources, Step
from parladdr.solvers.assembled import JacobianAssembler
from parladdr.solvers.packing import Packing

SCHEMES = [Scheme(0.7, True, name) for name in ("lagged", "implicit", "conservative")] + [Scheme(0.5, False)]


@pytest.mark.anyranks
@pytest.mark.parametrize(
    "problem",
    [
        {"kind": "voronoi", "n": 2, "algebra": "su3"},
        {"kind": "cube", "n": [1, 1, 2], "degree": 2},
        {"kind": "tet", "n": 1, "degree": 1, "algebra": "su2+u1", "periodic": "x", "conductors": range(4)},
        {"kind": "cube", "n": 2, "degree": 1, "algebra": "u1"},
    ],
)
def test_jacobian_is_the_derivative_of_the_residual(problem):
    with gauge_on(**problem) as gauge:
        for scheme in SCHEMES:
            step, packing = (
                Step(gauge, scheme, *random_fields(gauge, 2), 0.3, Sources()),
                Packing(gauge, scheme.constrained),
            )
            at, direction = np.random.default_rng(gauge.comm.rank).normal(size=(2, packing.size))
            # The residual is a cubic, so this difference is exact.
            differences = sum(
                weight / 12 * packing.join(step.at(packing.parts(at + shift * direction)).residual())
                for shift, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1))
            )
            jacobian = Jacobian(step.at(packing.parts(at)))
            assembler = JacobianAssembler(packing)
            matrix, scales = assembler(jacobian)
            x, y = matrix.createVecs()
            x.array[:] = direction / scales
            matrix.mult(x, y)
            for product in (packing.join(jacobian(packing.parts(direction))), y.array / scales):
                assert norm(gauge, product - differences) < 1e-11 * norm(gauge, differences)
            for thing in (x, y, matrix, assembler):
                thing.destroy()
