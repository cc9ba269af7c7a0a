"""Compiled formulas against NumPy, in both precisions and with every kind of vector."""

from functools import cache
from itertools import product as combinations

import numpy as np
import pytest
from twins import (
    SPACES,
    Cells,
    Check,
    bracket,
    combination,
    given,
    nothing,
    product,
    random_fields,
    random_twins,
    whole,
)

from parladdr import Algebra
from parladdr.kernels.formulas import Rows

ALGEBRAS = ["u1", "u1+u1", "su2", "su2+u1", "su3", "so5", "u1+u1+u1", "su3+su2+u1"]
STORAGES = ["shared", "dense", "symmetric", "scattered", "empty"]


@cache
def constants_of(algebra):
    return Algebra.named(algebra, coupling=-0.8).constants


def data_for(rng, algebra):
    constants = constants_of(algebra)
    return random_fields(rng, len(constants), ("cold", "hot")) | {"constants": constants, "dt": 0.6, "s": -1.1}


def hot(rows):
    return given(rows, f"hot {rows}")


def cold(rows):
    return given(rows, f"cold {rows}")


@pytest.mark.parametrize("seed", range(24))
def test_random_formulas(seed, precision):
    rng = np.random.default_rng(seed)
    data, twins = data_for(rng, ALGEBRAS[seed % len(ALGEBRAS)]), random_twins(rng, 30)
    cells = [Cells(rng, int(rng.integers(1, 36)), storage) for storage in rng.permutation(STORAGES[:3])]
    results = {f"field {i}": twins[i] for i in (-1, -2, -3, -4, -9, rng.integers(len(twins)))}
    alike = next(each for each in twins[-2::-1] + twins[-1:] if each.formula.rows == twins[-1].formula.rows)
    results |= {"sum": (twins[-1], alike, False), "sums": (alike, twins[-1], True)}
    frozen = [name for name in data if name.startswith("cold")] if seed % 3 else []
    check = Check(results, cells, data, precision, frozen)
    for dt in (0.6, -0.3):
        data |= random_fields(rng, len(data["constants"]), ["cold"]) | {"dt": dt}
        check.kernel.prepare(check.fields(data, "cold"), dt=dt, s=data["s"])
        check(data, "hot" if frozen else ("hot", "cold"))


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("algebra", ALGEBRAS[:5])
def test_tables_of_every_height_and_width(storage, algebra, precision):
    """Alone, and added to another product."""
    rng, results = np.random.default_rng(0), {}
    for width, transposed in combinations((1, 2, 3), (False, True)):
        p, q = Rows("p", width), Rows("q", width)
        results[f"{width} {transposed}"] = product(p, hot(q), width, transposed)
        first, second = product(q, hot(p), width, transposed), product(q, cold(q), 1, not transposed)
        results[f"{width} {transposed} sum"] = combination(first, second, -0.5, ["dt"])
    cells = [Cells(rng, 17, storage, {"p": p, "q": q}) for p, q in [(1, 2), (3, 4), (5, 14)]]
    data = data_for(rng, algebra)
    Check(results, cells, data, precision)(data)


@pytest.mark.parametrize("algebra", ["u1", "u1+u1+u1", "su2", "su2+u1", "su3"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_brackets_of_every_shape(algebra, count, precision):
    rng, results = np.random.default_rng(count), {}
    for out, left, right in combinations((1, 2, 3), repeat=3):
        x, y = hot(Rows("p", left)), cold(Rows("p", right))
        first, second = bracket(rng, x, y, out, count), bracket(rng, y, x, out, count)
        results[f"{out} {left} {right}"] = combination(first, second, 0.5)
        results[f"{out} {left} with itself"] = bracket(rng, x, x, out, count)
    data = data_for(rng, algebra)
    for half in (list(results)[::2], list(results)[1::2]):
        Check({name: results[name] for name in half}, [Cells(rng, 5, "shared")], data, precision)(data)


@pytest.mark.parametrize("storage", STORAGES[:3])
def test_spare_lanes_add_nothing(storage, precision):
    rng = np.random.default_rng(0)
    x, data = product(SPACES[3], hot(SPACES[0])), data_for(rng, "su2")
    for count in (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 32, 33):
        Check({"field": x, "sum": (x, x, False)}, [Cells(rng, count, storage)], data, precision)(data)


def test_no_cells_give_zeros(precision):
    x, data = product(SPACES[3], hot(SPACES[0])), data_for(np.random.default_rng(0), "su2")
    Check({"field": x, "sum": (x, x, False), "sums": (x, x, True)}, [], data, precision)(data)


def test_formulas_that_vanish_give_zeros(precision):
    rng, rows = np.random.default_rng(0), SPACES[0]
    gone, data = combination(hot(rows), hot(rows), -1.0), data_for(rng, "su2")
    results = {"difference": gone, "product": product(rows, nothing(rows)), "sum": (hot(rows), gone, False)}
    Check(results | {"bracket": bracket(rng, gone, hot(rows), 1, 1)}, [Cells(rng, 5, "dense")], data, precision)(data)


def test_a_zero_that_is_kept_whole_adds_nothing():
    rng, rows = np.random.default_rng(0), SPACES[0]
    data = data_for(rng, "su2")
    Check({"x": combination(hot(rows), whole(nothing(rows)), 1.0)}, [Cells(rng, 5, "dense")], data, np.float64)(data)


def test_frozen_fields_are_held_until_the_next_preparation(precision):
    rng, rows = np.random.default_rng(0), SPACES[0]
    held, data = product(rows, cold(rows)), data_for(rng, "su2")
    results = {"mixed": bracket(rng, held, hot(rows), 2, 1), "held": held, "given": cold(rows)}
    check = Check(results, [Cells(rng, 19, "dense"), Cells(rng, 35, "shared")], data, precision, [f"cold {rows}"])
    check.kernel.prepare(frozen := check.fields(data, "cold"))
    frozen[f"cold {rows}"][:] = np.nan
    for _ in range(2):
        check(data | random_fields(rng, 3, ["hot"]), "hot")
