from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from parladdr.case import algebra_of, fields_of, load_case
from parladdr.errors import InputError

POINTS = np.random.default_rng(1).random((7, 3))
T = 0.37
SYMBOLS = sympy.symbols("x y z t")
ROWS = [["sin(3*y)*t^2", "x*z", "exp(x - t)"], ["0", "cos(x*y + t)", "y"], ["z^2*t", "0", "0"], ["y*t", "1", "x*y*z"]]


def named(case, algebra, **options):
    found = fields_of(case, algebra, **options)
    return SimpleNamespace(**found.state, B=found.derived.get("B"), forcing=found.derived.get("F"))


def fields(source, overrides=None, **options):
    case = load_case(source, overrides)
    return named(case, algebra_of(case), **options)


def by_sympy(rows, constants):
    """A, E, B and the forcing, index by index as the equations are written."""
    d, t = len(constants), SYMBOLS[3]
    A = sympy.Matrix([*rows, *[[0, 0, 0]] * (d - len(rows))]).T
    epsilon = [(i, j, k, sympy.LeviCivita(i, j, k)) for i, j, k in permutations(range(3))]

    def curl_and_star(v, factor):
        result = sympy.zeros(3, d)
        for i, j, k, sign in epsilon:
            result[i, :] += sign * v[k, :].diff(SYMBOLS[j])
            for a, b, c in np.argwhere(constants).tolist():
                result[i, c] += factor * sign * constants[a, b, c] * A[j, a] * v[k, b]
        return result

    B = curl_and_star(A, 0.5)
    exact = {"A": A, "E": -A.diff(t), "B": B, "forcing": -A.diff(t, 2) - curl_and_star(B, 1)}
    functions = {name: sympy.lambdify(SYMBOLS, field.tolist(), "math") for name, field in exact.items()}
    return {name: np.array([function(*point, T) for point in POINTS]) for name, function in functions.items()}


def as_function(field):
    return lambda points, t: field(points, t).transpose(0, 2, 1)


def slope(field, points, axis, step=1e-4):
    shift = step * np.eye(4)[axis]
    return (field(points + shift[:3], T + shift[3]) - field(points - shift[:3], T - shift[3])) / (2 * step)


@pytest.mark.parametrize(("algebra", "rows"), [("u1", 1), ("su2", 3), ("su3", 4), ("u1+so3", 4)])
def test_derived_fields_match_sympy(algebra, rows):
    case = load_case("paper", {"gauge.algebra": algebra, "gauge.coupling": 1.5, "fields.A": ROWS[:rows]})
    derived = named(case, algebra_of(case))
    for name, expected in by_sympy(ROWS[:rows], algebra_of(case).constants).items():
        np.testing.assert_allclose(getattr(derived, name)(POINTS, T), expected, atol=1e-12, err_msg=name)


def test_the_paper_case_has_the_printed_potential():
    (sx, sy, sz), (cx, cy, cz) = np.sin(np.pi * POINTS.T), np.cos(np.pi * POINTS.T)
    shape = np.array([-0.5 * sx * cy * cz, cx * sy * cz, -0.5 * cx * cy * sz])
    third = [-0.5 * np.sin(T) * sy**2, np.cos(T) * cz**2, -0.5 * np.sin(T) * cx**2]
    expected = np.array([np.cos(T) * shape, np.sin(T) * shape, third]).T
    np.testing.assert_allclose(fields("paper").A(POINTS, T), expected, atol=1e-15)


@pytest.mark.parametrize("a", [0.7, 2.0])
@pytest.mark.parametrize("name", ["oscillator", "wave", "cavity"])
def test_exact_cases_solve_the_equations_without_forcing(name, a):
    case = load_case(name, {"parameters.a": a, "fields.forced": True})
    assert case.fields.exact and not load_case(name).fields.forced
    algebra = algebra_of(case)
    exact = named(case, algebra)
    A, E = exact.A(POINTS, T), exact.E(POINTS, T)
    gauss = sum(slope(exact.E, POINTS, i)[:, i] + algebra.bracket(A[:, i], E[:, i]) for i in range(3))
    assert abs(A).max() > 0.1 and abs(E).max() > 0.1
    assert abs(exact.forcing(POINTS, T)).max() < 1e-12
    assert abs(gauss).max() < 1e-6
    np.testing.assert_allclose(E, -slope(exact.A, POINTS, 3), atol=1e-5)


@pytest.mark.parametrize("name", ["oscillator", "wave", "chaos"])
def test_periodic_data_match_across_the_box(name):
    given = fields(name)
    for shift in np.diag(np.ptp(load_case(name).mesh.box, axis=0)):
        for field in (given.A, given.E):
            np.testing.assert_allclose(field(POINTS + shift, T), field(POINTS, T), atol=1e-12)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("axis", range(3))
def test_cavity_and_chaos_suit_their_walls(axis, side):
    wall = np.where(np.arange(3) == axis, side, POINTS)
    assert abs(np.delete(fields("cavity").A(wall, T), axis, axis=1)).max() < 1e-15
    assert abs(fields("chaos").E(wall, 0)[:, axis]).max() < 1e-15


def test_chaos_is_of_order_one_in_every_component():
    points, chaos = np.random.default_rng(0).random((2000, 3)), fields("chaos")
    for field in (chaos.A, chaos.E):
        spread = field(points, 0).std(axis=0)
        assert spread.min() > 0.3 and spread.max() < 1.5


def test_a_larger_algebra_leaves_the_other_rows_zero():
    small, large = fields("paper"), fields("paper", {"gauge.algebra": "SU(3)"})
    for name in ("A", "E", "B", "forcing"):
        padded = np.pad(getattr(small, name)(POINTS, T), [(0, 0), (0, 0), (0, 5)])
        np.testing.assert_allclose(getattr(large, name)(POINTS, T), padded, atol=1e-13)


def test_a_given_electric_field_replaces_the_derived_one():
    assert (fields("paper", {"fields.E": [[1, 2, 3]]}).E(POINTS, T) == [[1, 0, 0], [2, 0, 0], [3, 0, 0]]).all()
    assert not fields("paper", {"fields.E": []}).E(POINTS, T).any()
    assert not fields("chaos", {"fields.E": "auto"}).E(POINTS, T).any()


def test_a_rank_may_have_no_points():
    assert fields("paper").forcing(np.empty((0, 3)), T).shape == (0, 3, 3)


@pytest.mark.parametrize(("name", "overrides"), [("paper", {}), ("chaos", {"fields.E": None, "gauge.algebra": "su3"})])
def test_python_functions_give_the_same_derived_fields(name, overrides):
    overrides = overrides | {"fields.forced": True}
    exact = fields(name, overrides)
    sampled = fields(name, overrides | {"fields.A": as_function(exact.A)})
    for field, tolerance in {"A": 0, "E": 1e-12, "B": 1e-11, "forcing": 1e-8}.items():
        np.testing.assert_allclose(
            getattr(sampled, field)(POINTS, T), getattr(exact, field)(POINTS, T), rtol=0, atol=tolerance
        )


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_differences_follow_the_units(size):
    scaled = {"time.end": size, "fields.A": [["0", "0", f"sin((x + 2*y - t)/{size})"]], "mesh.file": "any.msh"}
    exact = fields("paper", scaled)
    sampled = fields("paper", scaled | {"fields.A": as_function(exact.A)}, length=size)
    arguments = (size * POINTS, size * T)
    np.testing.assert_allclose(sampled.forcing(*arguments), exact.forcing(*arguments), atol=1e-8 / size**2)


def test_the_electric_field_alone_may_be_a_function():
    chaos = fields("chaos")
    mixed = fields("paper", {"fields.E": as_function(chaos.E)})
    assert (mixed.E(POINTS, T) == chaos.E(POINTS, T)).all()
    assert (mixed.A(POINTS, T) == fields("paper").A(POINTS, T)).all()


@pytest.mark.parametrize(
    ("field", "A", "message"),
    [
        (
            "A",
            [[0, 0, 0], [0, 0, "1/x"]],
            r'fields.A \(row 2, z\) = "1/x" is not finite at .* \(0, 0.5, 0.25\), t = 0\.',
        ),
        ("A", [["sqrt(x - 1)", 0, 0]], r"sqrt\(x - 1\)"),
        ("E", [["sqrt(1 - x)", "sqrt(t)", 0]], r'E = -dA/dt, .* "sqrt\(t\)"'),
        ("forcing", [[9, "y", 0], [0, 0, "x^1.5"]], r'The forcing, from fields.A \(row 2, z\) = "x\^1.5".*smooth'),
        ("A", lambda p, t: np.full((len(p), 3, 3), np.nan), r"Python function for fields.A \(row 1, x\) is not finite"),
        ("E", lambda p, t: np.full((len(p), 3, 3), np.inf), "Python function .* not finite"),
        ("A", lambda p, t: p, r"shape \(2, 3\).* shape \(2, 3, 3\)"),
        ("A", lambda p, t: None, "NoneType"),
        ("A", lambda p, t: [p[:, 0], 0, 0], "a list"),
        ("A", lambda p, t: np.ones((len(p), 3, 3), complex), "complex"),
    ],
)
def test_bad_values_are_refused(field, A, message):
    with pytest.raises(InputError, match=message):
        getattr(fields("paper", {"fields.A": A}), field)(np.array([[1, 1, 1], [0, 0.5, 0.25]]), 0.0)
