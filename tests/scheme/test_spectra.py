"""The frequencies of the conducting unit cube, which are π √(l² + m² + n²)."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import eigvalsh
from scipy.sparse import csr_matrix

from parladdr import Complex, Mesh

EXACT = np.pi * np.sqrt(np.repeat([2, 3, 5, 6], [3, 2, 6, 6]))
NEXT = np.pi * np.sqrt(8)

# Mesh, degree, and the root-mean-square error in per cent that docs/validation.md gives.
ROWS = [
    ("cube", 6, 0, 0.41),
    ("cube", (5, 5, 20), 0, 0.74),
    ("tet", 4, 0, 2.5),
    ("tet", (4, 4, 16), 0, 2.8),
    ("voronoi", 5, 0, 0.75),
    ("voronoi", (4, 4, 12), 0, 0.43),
    ("cube", 4, 1, 0.22),
    ("cube", (3, 3, 12), 1, 0.58),
    ("tet", 2, 1, 3.0),
    ("tet", (2, 2, 6), 1, 1.8),
    ("voronoi", 3, 1, 0.53),
    ("voronoi", (2, 2, 8), 1, 0.83),
    ("cube", 2, 2, 0.59),
    ("cube", (2, 2, 8), 2, 0.42),
    ("tet", 2, 2, 0.46),
    ("tet", (2, 2, 4), 2, 0.29),
    ("voronoi", 2, 2, 0.44),
    ("voronoi", (2, 2, 6), 2, 0.20),
    ("cube", 2, 3, 0.079),
    ("cube", (2, 2, 6), 3, 0.060),
    ("tet", 1, 3, 3.6),
    ("tet", (1, 1, 3), 3, 1.6),
    ("voronoi", 2, 3, 0.086),
    ("voronoi", (1, 1, 4), 3, 1.2),
    ("cube", 2, 4, 0.0095),
    ("cube", (1, 1, 4), 4, 2.4),
    ("tet", 1, 4, 0.76),
    ("tet", (1, 1, 3), 4, 0.28),
    ("voronoi", 2, 4, 0.011),
    ("voronoi", (1, 1, 4), 4, 0.22),
]


@cache
def spectrum(kind, n, degree, **options):
    """The eigenvalues that belong to gradients, and the frequencies of all other modes."""
    with Complex(Mesh.generate(kind, n, comm=MPI.COMM_SELF), degree, conductors=["default"], **options) as ddr:
        C, W, M = (csr_matrix(each.getValuesCSR()[::-1], shape=each.size) for each in (ddr.C, ddr.M_div, ddr.M_curl))
        gradients = ddr.G.size[1]
    values = eigvalsh((C.T @ W @ C).toarray(), M.toarray(), driver="gv")
    return values[:gradients], np.sqrt(values[gradients:])


def per_cent_error(frequencies):
    return 100 * np.sqrt(np.mean((frequencies[: len(EXACT)] / EXACT - 1) ** 2))


@pytest.mark.parametrize(("kind", "n", "degree", "error"), ROWS, ids=str)
def test_the_first_17_frequencies_are_right_and_none_is_spurious(kind, n, degree, error):
    zeros, frequencies = spectrum(kind, n, degree)
    assert per_cent_error(frequencies) < 1.05 * error  # the table has two digits
    assert abs(zeros).max(initial=0) < 1e-7
    # An extra mode would push a true one out of its place, or come before the middle of the next gap.
    assert frequencies[: len(EXACT)] == pytest.approx(EXACT, rel=0.1)
    assert np.count_nonzero(frequencies < (EXACT[-1] + NEXT) / 2) == len(EXACT)


@pytest.mark.parametrize(("n", "degree"), [(4, 0), (2, 1), (2, 2), (1, 3), (1, 4)])
def test_the_papers_weights_are_worse_on_tetrahedra(n, degree):
    (_, shaped), (_, papers) = spectrum("tet", n, degree), spectrum("tet", n, degree, stabilisation=0.1)
    assert per_cent_error(papers) > max(10, 4 * per_cent_error(shaped))
    assert papers[len(EXACT)] < EXACT[-1]  # spurious modes lie among the physical ones
