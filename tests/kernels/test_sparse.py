"""The compiled loops against SciPy and NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import solve_triangular

from parladdr.kernels.sparse import Sparse

sizes, widths, seeds = st.integers(0, 12), st.integers(1, 17), st.integers(0, 99)


def random_matrix(rng, rows, columns):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.4)


@given(sizes, sizes, widths, seeds)
def test_products(rows, columns, d, seed):
    rng = np.random.default_rng(seed)
    dense, x, y = random_matrix(rng, rows, columns), rng.normal(size=(columns, d)), rng.normal(size=(rows, d))
    matrix = Sparse(sparse.csr_matrix(dense))
    assert matrix @ x == pytest.approx(dense @ x)
    assert matrix.add(y.copy(), x, -2.0) == pytest.approx(y - 2 * dense @ x)
    assert matrix.add_transposed(x.copy(), y, 3.0) == pytest.approx(x + 3 * dense.T @ y)


@given(st.integers(1, 12), widths, seeds, st.booleans())
def test_sweeps(size, d, seed, upwards):
    rng = np.random.default_rng(seed)
    dense, (x, rhs) = random_matrix(rng, size, size) + 9 * np.eye(size), rng.normal(size=(2, size, d))
    swept = Sparse(sparse.csr_matrix(dense)).sweep(x.copy(), rhs, 1 / dense.diagonal(), upwards=upwards)
    assert swept == pytest.approx(x + solve_triangular(dense, rhs - dense @ x, lower=not upwards))


def test_blocks():
    rng = np.random.default_rng(0)
    dense, rows = random_matrix(rng, 9, 7), rng.integers(9, size=(5, 3))
    columns = np.array([rng.permutation(7)[:4] for _ in rows])
    assert (Sparse(sparse.csr_matrix(dense)).blocks(rows, columns) == dense[rows[:, :, None], columns[:, None]]).all()


def test_fields_of_the_wrong_shape_never_reach_compiled_code():
    with pytest.raises(ValueError, match="do not fit"):
        Sparse(sparse.identity(3, format="csr")) @ np.ones((2, 3))
