"""What mesh.size costs and what it buys, for the manual: python benchmarks/refinement.py [TABLE]..."""

import argparse
import math
from itertools import count
from typing import Any

from common import Result, heading, row, run_case

import parladdr  # isort: skip  (first, to limit the threads of NumPy's BLAS)
import numpy as np
from mpi4py import MPI

from parladdr.simulation.estimate import estimate

RANKS = 2
HALF_SIDE, CORE, GOAL = 24.0, 6.0, 1e-4
RADIUS = "sqrt(x^2 + y^2 + z^2)"
REFINED = [(2, 5, f"max(2.5, 0.9*{RADIUS})"), (4, 4, f"max(3, {RADIUS})")]  # degree, n and size


def unknowns_of(result: Result) -> int:
    return sum(result.summary["unknowns"].values())


def levels() -> None:
    """A step of `chaos` at degree 0 on one rank, with cells halved towards the middle of the box."""

    def measure(mesh: dict[str, Any], dt: float) -> tuple[Result, float]:
        result = run_case(1, "chaos", mesh | {"time.steps": 4, "time.end": 4 * dt})
        return result, min(step["seconds"] for step in result.history[2:]) / unknowns_of(result)

    heading("levels", "dt over the finest side", "unknowns", "Krylov iterations", "µs an unknown", "over uniform")
    _, uniform = measure({"mesh.n": 20}, 0.02)
    for depth, dt in (0, 0.02), (4, 0.02), (7, 0.02), (10, 0.02), (10, 0.0002):
        finest = 2.0**-depth / 4 if depth else 1 / 20
        size = f"{finest} + 0.3*sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"
        result, cost = measure({"mesh.n": 4, "mesh.size": size} if depth else {"mesh.n": 20}, dt)
        costs = f"{1e6 * cost:.2f}", f"{cost / uniform:.1f}"
        row(depth, f"{dt / finest:.2g}", f"{unknowns_of(result):,}", int(result.history[-1]["linear"]), *costs)


def exact_energy(half_side: float) -> float:
    """As B = Dφ, it is the flux of ½ grad |φ|² through the walls, where |φ| = coth r − 1/r."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    r = half_side * np.sqrt(1 + nodes[:, None] ** 2 + nodes**2)
    flux = (1 / np.tanh(r) - 1 / r) * (1 / r**2 - 1 / np.sinh(r) ** 2) * half_side / r
    return float(6 * half_side**2 * weights @ flux @ weights)


def in_box(half_side: float, mesh: dict[str, Any]) -> dict[str, Any]:
    return mesh | {"mesh.box": [[-half_side] * 3, [half_side] * 3], "time.steps": 10, "fields.exact": False}


def core_error(degree: int, n: int) -> float:
    """That of n³ equal bricks, from those round the core alone. The rest are far finer than the fields need."""
    spacing = 2 * HALF_SIDE / n
    across = n - 2 * math.floor((HALF_SIDE - CORE) / spacing)
    half_side = across * spacing / 2
    case = parladdr.load_case("monopole", in_box(half_side, {"space.degree": degree, "mesh.n": across}))
    with parladdr.Simulation(case) as simulation:
        return (next(iter(simulation)).energy - exact_energy(half_side)) / exact_energy(HALF_SIDE)


def planned_unknowns(degree: int, n: int) -> int:
    case = parladdr.load_case("monopole", in_box(HALF_SIDE, {"space.degree": degree, "mesh.n": n}))
    return sum(estimate(case, MPI.COMM_SELF)["unknowns"].values())


def coarsest_uniform(degree: int) -> tuple[int, float]:
    """Its n and its error. The next n must be as good, since on a coarse mesh the error may vanish by luck."""
    errors: dict[int, float] = {}
    for n in count(48 // (degree + 1)):
        errors[n] = core_error(degree, n)
        if max(abs(errors[n]), abs(errors.get(n - 1, math.inf))) <= GOAL:
            break
    return n - 1, errors[n - 1]


def monopole(most: float, degrees: list[int]) -> None:
    """Ten steps of `monopole` in [−24, 24]³ on 2 ranks, set-up included. * is extrapolated."""

    def error_of(result: Result) -> float:
        return result.history[-1]["energy"] / exact_energy(HALF_SIDE) - 1

    heading("mesh", "degree", "cells", "unknowns", "error of the energy", "seconds")
    for degree, n, size in REFINED:
        result = run_case(
            RANKS, "monopole", in_box(HALF_SIDE, {"space.degree": degree, "mesh.n": n, "mesh.size": size})
        )
        sizes = f"{result.summary['mesh']['cells']:,}", f"{unknowns_of(result):,}"
        row(f"n = {n}, size = {size}", degree, *sizes, f"{error_of(result):.1e}", f"{result.seconds:.0f}")
    for degree in degrees:
        n, error = coarsest_uniform(degree)
        unknowns = planned_unknowns(degree, n)
        run_n = min(n, math.floor(n * (most / unknowns) ** (1 / 3)))
        result = run_case(RANKS, "monopole", in_box(HALF_SIDE, {"space.degree": degree, "mesh.n": run_n}))
        seconds = result.seconds * unknowns / unknowns_of(result)
        found = (
            (f"{error:.1e}*", f"{seconds:.0f}*") if run_n < n else (f"{error_of(result):.1e}", f"{result.seconds:.0f}")
        )
        row(f"uniform, n = {n}", degree, f"{n**3:,}", f"{unknowns:,}", *found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="levels or monopole (default: both)")
    parser.add_argument("--most", type=float, default=1e7, help="extrapolate uniform meshes with more unknowns")
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 3, 4], help="of the uniform meshes")
    args = parser.parse_args()
    if unknown := set(args.tables) - {"levels", "monopole"}:
        parser.error(f"no table is called {unknown.pop()}")
    if "levels" in args.tables or not args.tables:
        print(f"\n{levels.__doc__}\n")
        levels()
    if "monopole" in args.tables or not args.tables:
        print(f"\n{monopole.__doc__}\n")
        monopole(args.most, args.degrees)
