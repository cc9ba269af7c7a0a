"""The authors' numbers, and that they depend on neither the ranks nor the solver."""

import csv
from functools import cache

import pytest
from cases import summaries_on, summary_of
from launch import OUTSIDE_MESHES, ROOT, outside_mesh

ROWS = list(csv.DictReader(line for line in (ROOT / "tests/data/reference.csv").open() if line[0] != "#"))
RESULTS = ("error.E", "error.A", "norm.E", "norm.A", "gauss.initial", "energy.initial", "energy.final")


def results(summary):
    return [summary[table][key] for table, key in (name.split(".") for name in RESULTS)]


def overrides_of(row):
    if row["mesh"].startswith("cubes-"):
        mesh = {"mesh.generate": "cube", "mesh.n": int(row["mesh"].removeprefix("cubes-"))}
    else:
        mesh = {"mesh.file": str(OUTSIDE_MESHES / "paper" / f"{row['mesh']}.node")}
    return mesh | {
        "space.degree": int(row["degree"]),
        "space.quadrature": 16,
        "time.steps": int(row["steps"]),
        "time.end": float(row["end"]),
        "time.theta": float(row["theta"]),
        "fields.forced": row["forced"] == "true",
        "fields.project": row["project"] == "true",
        "gauge.coupling": float(row["coupling"]),
        "solver.tolerance": 1e-12,
    }


@cache
def on_two_ranks(generated):
    rows = [index for index, row in enumerate(ROWS) if row["mesh"].startswith("cubes-") == generated]
    return dict(zip(rows, summaries_on(2, [("paper", overrides_of(ROWS[index])) for index in rows]), strict=True))


@pytest.mark.parametrize("index", range(len(ROWS)))
def test_reference_row(index):
    row = ROWS[index]
    generated = row["mesh"].startswith("cubes-")
    if not generated:
        outside_mesh(f"paper/{row['mesh']}.node")
    summary = on_two_ranks(generated)[index]
    assert summary["unknowns"] == {"curl": int(row["curl_unknowns"]), "grad": int(row["grad_unknowns"])}
    assert summary["mesh"]["h"] == pytest.approx(float(row["h"]), rel=1e-9)
    expected = [float(row[name.replace(".", "_")]) for name in RESULTS]
    assert results(summary) == pytest.approx(expected, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize(("mesh", "degree", "end"), [("voro-4", 0, 1.0), ("voro-6", 0, 1.0), ("voro-4", 1, 0.08)])
def test_default_quadrature_is_enough(mesh, degree, end):
    case = {"mesh.file": str(outside_mesh(f"paper/{mesh}.node")), "space.degree": degree, "time.end": end}
    case |= {"time.steps": 2} if degree else {}
    assert summary_of("paper", case)["error"] == pytest.approx(
        summary_of("paper", case | {"space.quadrature": 13})["error"], rel=1e-3
    )


SHORT = {"time.end": 0.1, "time.steps": 2, "solver.tolerance": 1e-12}
DEFAULT_SCHEME = {
    "time.theta": 0.5,
    "scheme.multiplier": "conservative",
    "fields.forced": False,
    "fields.project": True,
}
PROBLEMS = [
    {"mesh.n": 2},
    {"mesh.generate": "cube", "mesh.n": [1, 1, 2], "space.degree": 2},  # fewer cells than ranks
    {"mesh.generate": "tet", "mesh.n": 1, "space.degree": 1, "boundary.xmin": "conductor", **DEFAULT_SCHEME},
    {"mesh.n": 2, "mesh.periodic": ["x", "z"], "boundary.ymax": "conductor", **DEFAULT_SCHEME},
    {"mesh.generate": "cube", "mesh.n": [1, 1, 2]},
]
SOLVERS = [
    {"solver.linear": "mumps"},
    {"solver.linear": "lsqr"},
    {"solver.inner": "direct"},
    {"solver.inner": "multigrid"},
]
# Large enough for MUMPS and for several levels of multigrid to take part.
LARGER = [{"mesh.n": 5, "solver.inner": inner, **DEFAULT_SCHEME} for inner in ("direct", "multigrid")]


@cache
def serial(index):
    return results(summary_of("paper", SHORT | (PROBLEMS + LARGER)[index]))


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_ranks_and_solvers_agree(ranks):
    # LSQR's thousands of reductions are slow on shared cores, so across ranks it gets the problems of degree 0.
    runs = [
        (index, problem | solver)
        for index, problem in enumerate(PROBLEMS)
        for solver in SOLVERS
        if ranks == 1 or "space.degree" not in problem or "lsqr" not in solver.values()
    ]
    runs += [(len(PROBLEMS), problem) for problem in LARGER]
    summaries = summaries_on(ranks, [("paper", SHORT | overrides) for _, overrides in runs])
    for (index, overrides), summary in zip(runs, summaries, strict=True):
        assert summary["ranks"] == ranks
        assert results(summary) == pytest.approx(serial(index), rel=1e-8, abs=1e-10), overrides
