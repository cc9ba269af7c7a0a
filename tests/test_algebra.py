import re
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parladdr.algebra import MAX_DIMENSION, Algebra
from parladdr.errors import InputError

# Gell-Mann's table.
SU3 = [
    [1, 2, 3, 1],
    *([*abc, 0.5] for abc in [(1, 4, 7), (2, 4, 6), (2, 5, 7), (3, 4, 5)]),
    *([*abc, -0.5] for abc in [(1, 5, 6), (3, 6, 7)]),
    *([*abc, 3**0.5 / 2] for abc in [(4, 5, 8), (6, 7, 8)]),
]


def jacobi(f):
    nested = np.einsum("abe,ecd->abcd", f, f)
    return nested + nested.transpose(1, 2, 0, 3) + nested.transpose(2, 0, 1, 3)


@pytest.mark.parametrize("name", ["su2", "SU(2)", " su_2 ", "so3", "SO(3)"])
def test_the_bracket_in_three_dimensions_is_the_cross_product(name):
    x, y = np.random.default_rng(0).normal(size=(2, 5, 4, 3))
    np.testing.assert_allclose(Algebra.named(name, 2.5).bracket(x, y[0]), 2.5 * np.cross(x, y[0]), atol=1e-14)


def test_su3_has_the_constants_of_gell_mann():
    np.testing.assert_allclose(Algebra.named("su3").constants, Algebra.from_entries(SU3).constants, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "dimension", "casimir"), [("su2", 3, 2), ("su4", 15, 4), ("su5", 24, 5), ("so4", 6, 4), ("so7", 21, 10)]
)
def test_named_algebras_are_lie_algebras_with_the_known_killing_form(name, dimension, casimir):
    f = Algebra.named(name).constants
    assert (f == -f.transpose(1, 0, 2)).all() and (f == f.transpose(1, 2, 0)).all()
    assert abs(jacobi(f)).max() < 1e-14
    np.testing.assert_allclose(np.einsum("acd,bcd->ab", f, f), casimir * np.eye(dimension), atol=1e-13)


@pytest.mark.parametrize(("small", "large"), [("su2", "su3"), ("su3", "su4"), ("so3", "so5")])
def test_a_smaller_algebra_comes_first_in_a_larger(small, large):
    inner, outer = Algebra.named(small), Algebra.named(large)
    d = inner.dimension
    np.testing.assert_allclose(outer.constants[:d, :d, :d], inner.constants, atol=1e-15)
    assert not outer.constants[:d, :d, d:].any()


@pytest.mark.parametrize("name", ["su3+su2+u1", "SU(3) x SU(2) x U(1)", "su(3)⊕su(2)⊕u(1)"])
def test_a_sum_is_block_diagonal(name):
    algebra = Algebra.named(name)
    expected = np.zeros((12, 12, 12))
    expected[:8, :8, :8], expected[8:11, 8:11, 8:11] = Algebra.named("su3").constants, Algebra.named("su2").constants
    assert (algebra.name, algebra.dimension, algebra.is_abelian) == ("su3+su2+u1", 12, False)
    assert (algebra.constants == expected).all()


@pytest.mark.parametrize(
    "algebra", [Algebra.named("u1+so2"), Algebra.named("su2", 0), Algebra.from_entries([[1, 1, 1, 0]])]
)
def test_abelian_algebras_have_no_bracket(algebra):
    x, y = np.random.default_rng(0).normal(size=(2, 4, algebra.dimension))
    assert algebra.is_abelian
    np.testing.assert_array_equal(algebra.bracket(x, y), np.zeros_like(x), strict=True)


def test_entries_may_repeat_be_rounded_and_add_a_centre():
    repeated = Algebra.from_entries(np.array([[2, 1, 3, -1], [2, 3, 1, 1], [1, 2, 4, 0]]), coupling=3)
    assert (repeated.constants == Algebra.named("su2+u1", 3).constants).all()
    assert Algebra.from_entries([[*entry[:3], round(entry[3], 7)] for entry in SU3]).dimension == 8


@given(st.dictionaries(st.sampled_from(list(combinations(range(1, 8), 3))), st.sampled_from([-1, 1, 2]), min_size=1))
def test_constants_are_refused_exactly_where_jacobi_fails(table):
    f = np.zeros((7, 7, 7))
    for (a, b, c), value in table.items():
        f[a - 1, b - 1, c - 1] = f[b - 1, c - 1, a - 1] = f[c - 1, a - 1, b - 1] = value
    defect = jacobi(f - f.transpose(1, 0, 2))
    try:
        Algebra.from_entries([[*indices, value] for indices, value in table.items()])
    except InputError as error:
        a, b, c = map(int, re.search(r"Jacobi.*\((\d), (\d), (\d)\)", str(error)).groups())
        assert defect[a - 1, b - 1, c - 1].any()
    else:
        assert not defect.any()


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([[1, 2, 3, 1], [2, 1, 3, 1]], r"f\(2, 1, 3\) = 1 contradicts f\(1, 2, 3\) = 1"),
        ([[1, 2, 3, 0], [1, 2, 3, 1]], "contradicts"),
        ([[1, 2, 2, 1]], r"f\(1, 2, 2\) = 1 repeats an index"),
        ([[0, 1, 2, 1]], "counted from 1"),
        ([[1, 2, 3.5, 1]], "whole numbers"),
        ([[1, 2, 3]], "four finite numbers"),
        ([1, 2, 3, 1], "four finite numbers"),
        ([[1, 2, 3, float("nan")]], "four finite numbers"),
        ([[1, 2, 3, True]], "four finite numbers"),
        ([], "No structure constants"),
        ([[1, 2, 10**9, 1]], f"limit is {MAX_DIMENSION}"),
        (SU3[:-1], "Jacobi"),
    ],
)
def test_bad_entries_are_refused(entries, message):
    with pytest.raises(InputError, match=message):
        Algebra.from_entries(entries)


@pytest.mark.parametrize(
    ("name", "message"),
    [("su1", "at least 2"), ("e8", "Unknown"), ("su2+", "Unknown"), ("U(2)", r"su2\+u1"), ("su999999", "limit is")],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        Algebra.named(name)


def test_a_bad_coupling_and_a_wrong_shape_are_refused():
    with pytest.raises(InputError, match="coupling"):
        Algebra.named("su2", float("inf"))
    with pytest.raises(InputError, match="length 3"):
        Algebra.named("su2").bracket(np.ones(8), np.ones(8))
