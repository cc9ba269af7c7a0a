"""On a few cells a potential can look flat. The Jacobian then has nearly null vectors that are not constant."""

import pytest
from cases import summary_of

SOLVERS = [{}, {"solver.inner": "multigrid"}, {"solver.linear": "lsqr"}]
MESHES = [("cube", 1, degree) for degree in range(4)] + [
    ("cube", [2, 1, 1], 0),
    ("cube", [2, 1, 1], 1),
    ("tet", 1, 0),
    ("voronoi", 1, 1),
]


def paper_on(kind, n, degree):
    mesh = {"mesh.generate": kind, "mesh.n": n, "space.degree": degree}
    return mesh | {"time.steps": 3, "time.end": 0.2, "solver.tolerance": 1e-11}


@pytest.mark.parametrize(("kind", "n", "degree"), MESHES, ids=str)
def test_the_solvers_agree_without_halving_a_step(kind, n, degree):
    case = paper_on(kind, n, degree)
    solvers = [{"solver.linear": "mumps"}, *(SOLVERS if degree < 2 else SOLVERS[:2])]
    exact, *others = (summary_of("paper", case | solver) for solver in solvers)
    for found in (exact, *others):
        assert not [note for note in found["notes"] if "Newton" in note]
        assert found["error"] == pytest.approx(exact["error"], rel=1e-6)


@pytest.mark.anyranks
def test_one_cell_gives_the_error_that_a_factorisation_does():
    assert summary_of("paper", paper_on("cube", 1, 1))["error"]["E"] == pytest.approx(3.9905, abs=1e-4)
