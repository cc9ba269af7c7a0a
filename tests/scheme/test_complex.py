"""The public complex, across ranks."""

import numpy as np
import pytest

from parladdr import Complex, InputError, Mesh

pytestmark = pytest.mark.anyranks


def q(x):
    return x[:, 0] * x[:, 1] + x[:, 2] ** 2


def grad_q(x):
    return np.column_stack([x[:, 1], x[:, 0], 2 * x[:, 2]])


def v(x):
    return np.column_stack([x[:, 1] ** 2, x[:, 0] * x[:, 2], x[:, 2] ** 2])


def curl_v(x):
    return np.column_stack([-x[:, 0], 0 * x[:, 0], x[:, 2] - 2 * x[:, 1]])


@pytest.mark.parametrize("kind", ["tet", "voronoi"])
@pytest.mark.parametrize("degree", [0, 2])
def test_operators_commute_with_interpolation(kind, degree):
    with Complex(Mesh.generate(kind, 2), degree) as ddr:
        assert (ddr.G * ddr.interpolate_grad(q) - ddr.interpolate_curl(grad_q)).norm() < 1e-9
        assert (ddr.C * ddr.interpolate_curl(v) - ddr.interpolate_div(curl_v)).norm() < 1e-9
        assert (ddr.D * ddr.interpolate_div(v) - ddr.interpolate_l2(lambda x: 2 * x[:, 2])).norm() < 1e-9


def test_inner_products_integrate_polynomials():
    with Complex(Mesh.generate("voronoi", 2), 2) as ddr:
        of_q, of_v = 1 / 9 + 1 / 6 + 1 / 5, 1 / 5 + 1 / 9 + 1 / 5
        for matrix, x, exact in (
            (ddr.M_grad, ddr.interpolate_grad(q), of_q),
            (ddr.M_curl, ddr.interpolate_curl(v), of_v),
            (ddr.M_div, ddr.interpolate_div(v), of_v),
            (ddr.M_l2, ddr.interpolate_l2(q), of_q),
        ):
            assert x.dot(matrix * x) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("kind", ["cube", "tet", "voronoi"])
@pytest.mark.parametrize("n", [1, 2])
def test_periodic_box_is_a_complex_on_a_torus(kind, n):
    with Complex(Mesh.generate(kind, n, periodic="xyz"), 1) as ddr:
        (curls, grads), (cells, fluxes) = ddr.G.size, ddr.D.size
        assert grads - curls + fluxes - cells == 0
        for second, first in ((ddr.C, ddr.G), (ddr.D, ddr.C)):
            assert (second * first).norm() < 1e-12 * second.norm() * first.norm()


def test_conductors_remove_their_unknowns():
    mesh = Mesh.generate("cube", 3)
    with Complex(mesh, conductors=["default"]) as closed, Complex(mesh, conductors=["xmin"]) as one_wall:
        assert closed.G.size == (3 * 3 * 2 * 2, 2**3)
        assert one_wall.G.size == (3 * 3 * 4 * 4 - 2 * 3 * 4, 3 * 4 * 4)


def test_a_function_of_the_wrong_shape_is_refused():
    with Complex(Mesh.generate("cube", 2)) as ddr, pytest.raises(InputError, match="must give"):
        ddr.interpolate_curl(q)
