import numpy as np
import pytest
from problems import gauge_on, norm, random_state

from parladdr.scheme.jacobian import Jacobian
from parladdr.scheme.motion import Scheme
from parladdr.scheme.system import Step, System
from parladdr.solvers.linear.assembled import JacobianAssembler

SCHEMES = [Scheme(0.7, True, name) for name in ("lagged", "implicit", "conservative")] + [Scheme(), Scheme(0.5, False)]


@pytest.mark.anyranks
@pytest.mark.parametrize(
    "problem",
    [
        {"kind": "voronoi", "n": 2, "algebra": "su3"},
        {"kind": "cube", "n": [1, 1, 2], "degree": 2},
        {"kind": "tet", "n": 1, "degree": 1, "algebra": "su2+u1", "periodic": "x", "conductors": range(4)},
        {"kind": "cube", "n": 2, "degree": 1, "algebra": "u1"},
        {"kind": "cube", "n": [3, 2, 2], "degree": 1, "periodic": "xy", "conductors": [0]},
    ],
)
def test_jacobian_is_the_derivative_of_the_residual(problem):
    with gauge_on(**problem) as gauge:
        for scheme in SCHEMES:
            system = System(gauge, scheme)
            step, size = Step(system, random_state(gauge), 0.3, {}), system.packing.size
            at, direction = np.random.default_rng(gauge.comm.rank).normal(size=(2, size))
            # The residual is a cubic, so this difference is exact.
            differences = sum(
                weight / 12 * step.residual(step.at(at + shift * direction), np.empty(size))
                for shift, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1))
            )
            Jacobian(system).multiply(step.at(at), direction, product := np.empty(size))
            assert norm(gauge, product - differences) < 1e-11 * norm(gauge, differences)

            assembler = JacobianAssembler(system)
            matrix = assembler(step.at(at))
            x, y = matrix.createVecs()
            x.array[:] = direction / assembler.scales
            matrix.mult(x, y)
            assert norm(gauge, (y.array - assembler.scaled(differences)) / assembler.scales) < 1e-11 * norm(
                gauge, differences
            )
            for thing in (x, y, matrix):
                thing.destroy()
            assembler.close()
            system.close()
