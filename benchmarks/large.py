"""The tables of docs/performance.md on large problems: python benchmarks/large.py [TABLE]..."""

from typing import Any

from common import heading, mpirun, print_tables, row, step_costs

MAXWELL = {
    "gauge.algebra": "u1",
    "fields.A": [["sin(k*y)*cos(k*z)", "cos(k*z) + sin(k*x)", "sin(k*x)*sin(k*y)"]],
    "fields.E": [["sin(k*x)*cos(k*y)", "-cos(k*x)*sin(k*y)", "0"]],
}
THIN = [
    ("plates", 1e4, [12, 12, 14], 0),
    ("plates", 1e4, [36, 36, 14], 0),
    ("plates", 1e4, [8, 8, 8], 1),
    ("plates", 1e4, [6, 6, 8], 2),
    ("needles", 1e4, [14, 14, 12], 0),
    ("needles", 1e2, [8, 8, 8], 1),
    ("needles", 1e2, [6, 6, 6], 2),
]
INNER = "multigrid", "direct"


def largest() -> None:
    """Five million unknowns, on 2 ranks."""
    found = step_costs(mpirun(2), "cube", 74, steps=4)
    heading("unknowns", "set-up, s", "step, s", "Krylov iterations a step", "GB")
    costs = (f"{found[key]:.1f}" for key in ("setup", "step", "iterations"))
    row(f"{found['unknowns']:,}", *costs, f"{found['memory']['sum'] * 2**20 / 1e9:.1f}")


def long_steps() -> None:
    """Krylov iterations and seconds for a step, on 2 ranks. Beyond 2h, su(2) steps are too long for the fields."""
    heading("mesh", "degree", "algebra", "dt = h/5", "2h", "8h", "32h")
    for kind, n, degree in [("cube", 32, 0), ("voronoi", 16, 0), ("cube", 10, 2)]:
        for algebra, more, stretches in (("su2", {}, (1, 10)), ("u1", MAXWELL, (1, 10, 40, 160))):
            runs = [step_costs(mpirun(2), kind, n, degree, 5, stretch, more) for stretch in stretches]
            row(f"{kind} {n}", degree, algebra, *map(cost_of, runs))


def thin() -> None:
    """Krylov iterations and seconds for a step on thin bricks between conductors, on 2 ranks."""
    heading("cells", "aspect ratio", "n", "degree", "unknowns", "multigrid", "direct")
    for shape, aspect, n, degree in THIN:
        sides = [1, 1, 1 / aspect] if shape == "plates" else [1 / aspect, 1 / aspect, 1]
        box = [[0, 0, 0], [count * side / 12 for count, side in zip(n, sides, strict=True)]]
        more = {"mesh.box": box, "boundary.default": "conductor"}
        ours, exact = (step_costs(mpirun(2), "cube", n, degree, 3, 1, more | {"solver.inner": each}) for each in INNER)
        row(shape, f"{aspect:g}", "×".join(map(str, n)), degree, f"{ours['unknowns']:,}", cost_of(ours), cost_of(exact))


def cost_of(found: Any) -> str:
    return f"{found['iterations']:.0f} in {found['step']:.2f}"


def strong() -> None:
    """A million unknowns of cubes, over 24 steps; "late" is the last five, when the first guess is at its best."""
    heading("ranks", "step", "times faster", "late step", "times faster", "Krylov iterations a step", "MB a rank")
    runs = {count: step_costs(mpirun(count), "cube", 44, steps=24) for count in (1, 2)}
    for count, found in runs.items():
        steps = [(f"{found[key]:.2f} s", f"{runs[1][key] / found[key]:.2f}") for key in ("step", "late step")]
        row(count, *steps[0], *steps[1], f"{found['iterations']:.1f}", f"{found['memory']['max']:.0f}")


if __name__ == "__main__":
    print_tables(largest, long_steps, thin, strong)
