"""The manual's tables on media, walls and matter: python benchmarks/physics.py [TABLE]..."""

import math
from typing import Any

from common import Result, heading, print_tables, row, run_case

RANKS, STEPS = 2, 10
MONOPOLE_ENERGY = 8.73220
SIZES = {0: (8, 16), 1: (6, 12), 2: (4, 8)}
HIGGS = {"fields.phi": ["0.6*cos(k*y)", "0.5*sin(k*z)", "1 + 0.3*cos(k*x)"]}
MODELS: dict[str, dict[str, Any]] = {
    "vacuum": {},
    "ε = 1e4 in a quarter": {"medium.permittivity": "1 + 9999*heaviside(0.5 - x)*heaviside(0.5 - y)"},
    "ε varying in all directions": {"medium.permittivity": "1 + x + y/e + z/pi"},
    "absorbing walls": {"boundary.default": "absorbing"},
    "adjoint Higgs": HIGGS,
    "the same, with λ = 2": HIGGS | {"higgs.quartic": 2, "higgs.vacuum": 1},
}


def orders() -> None:
    """The built-in exact solutions, on two meshes."""
    heading("case", "degree", "mesh.n", "error in A", "order", "error in the energy")
    for case in ("monopole", "bounce"):
        for degree, sizes in SIZES.items():
            runs = [run_case(RANKS, case, {"mesh.n": n, "space.degree": degree}).summary for n in sizes]
            errors = [run["error"]["A"] for run in runs]
            energies = [abs(run["energy"]["initial"] / MONOPOLE_ENERGY - 1) for run in runs if case == "monopole"]
            order = f"{math.log2(errors[0] / errors[1]):.1f}"
            row(case, degree, ", ".join(map(str, sizes)), listed(errors), order, listed(energies))


def costs() -> None:
    """Stepping chaos on cubes with dt = h/5: the time over the vacuum's, and Krylov iterations a step."""
    meshes = {0: 24, 1: 10, 2: 6}
    heading("model", *(f"degree {degree}, n = {n}" for degree, n in meshes.items()))
    rounds = [{name: [chaos(n, k, more) for k, n in meshes.items()] for name, more in MODELS.items()} for _ in range(2)]

    def seconds(name: str, place: int) -> float:
        return min(float(each[name][place].summary["seconds"]["stepping"]) for each in rounds)

    for name, runs in rounds[0].items():
        ratios = [seconds(name, place) / seconds("vacuum", place) for place in range(len(runs))]
        counts = [run.summary["iterations"]["linear"] / STEPS for run in runs]
        row(name, *(f"{ratio:.1f} × ({count:.0f})" for ratio, count in zip(ratios, counts, strict=True)))


def chaos(n: int, degree: int, more: dict[str, Any]) -> Result:
    steps = {"time.steps": STEPS, "time.end": STEPS * math.sqrt(3) / n / 5}
    return run_case(RANKS, "chaos", {"mesh.n": n, "space.degree": degree} | steps | more)


def listed(values: list[float]) -> str:
    return ", ".join(f"{value:.1e}" for value in values)


if __name__ == "__main__":
    print_tables(orders, costs)
