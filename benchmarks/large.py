"""The tables of docs/performance.md on large problems: python benchmarks/large.py [TABLE]..."""

import json
import sys
from pathlib import Path
from typing import Any

from common import heading, mpirun, row, timed


def measure(
    ranks: int, kind: str, n: int, degree: int = 0, steps: int = 5, stretch: float = 1, algebra: str = "su2"
) -> Any:
    settings = {"mesh.generate": kind, "mesh.n": n, "space.degree": degree, "gauge.algebra": algebra}
    arguments = json.dumps(settings | {"solver.inner": "multigrid"}), str(steps), str(stretch)
    _, output = timed([*mpirun(ranks), str(Path(__file__).with_name("steps.py")), *arguments])
    return json.loads(output.splitlines()[-1])


def cost_heading() -> None:
    heading("mesh", "degree", "unknowns", "set-up, µs each", "step, µs each", "Krylov iterations a step", "kB each")


def cost_row(kind: str, n: int, degree: int, **options: Any) -> None:
    found = measure(2, kind, n, degree, **options)
    each = 1e6 / found["unknowns"]
    costs = f"{found['setup'] * each:.1f}", f"{found['step'] * each:.2f}", f"{found['iterations']:.1f}"
    row(f"{kind} {n}", degree, f"{found['unknowns']:,}", *costs, f"{found['memory']['sum'] * each * 2**20 / 1e9:.2f}")


def linear() -> None:
    """Ten times the unknowns, on 2 ranks."""
    cost_heading()
    for kind, sizes, degree in [
        ("cube", (20, 44), 0),
        ("voronoi", (10, 22), 0),
        ("cube", (9, 20), 1),
        ("voronoi", (5, 11), 1),
        ("cube", (6, 13), 2),
    ]:
        for n in sizes:
            cost_row(kind, n, degree, steps=4)


def largest() -> None:
    """Five million unknowns, on 2 ranks."""
    cost_heading()
    cost_row("cube", 74, 0, steps=4)


def long_steps() -> None:
    """Ten times the default step, on 2 ranks."""
    cost_heading()
    for kind, n in [("cube", 32), ("voronoi", 16)]:
        cost_row(kind, n, 0, steps=3, stretch=10)


def strong() -> None:
    """A million unknowns of cubes, over 24 steps; "late" is the last five, when the first guess is at its best."""
    heading("ranks", "step", "late step", "in SciPy products", "late", "in our products", "late", "MB a rank")
    for ranks in (1, 2):
        found = measure(ranks, "cube", 44, steps=24)
        steps = found["step"], found["late step"]
        ratios = [f"{step / found[unit]:.0f}" for unit in ("scipy product", "own product") for step in steps]
        row(ranks, *(f"{step:.2f} s" for step in steps), *ratios, f"{found['memory']['max']:.0f}")


def algebras() -> None:
    """The same data in su(2) and in su(3), on 2 ranks. The kernels do the same work on zero components."""
    heading("mesh", "su(2) step", "su(3) step", "ratio")
    for kind, n in [("cube", 32), ("voronoi", 12)]:
        small, large = (measure(2, kind, n, algebra=name)["step"] for name in ("su2", "su3"))
        row(f"{kind} {n}", f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}")


def ranks() -> None:
    """What does not depend on timing, on more ranks than cores. Traffic is the busiest rank's, in a step."""
    heading(
        "mesh", "ranks", "Krylov iterations", "load over even", "MB a rank", "exchanges", "MB received", "collectives"
    )
    for kind, n in [("cube", 32), ("voronoi", 14)]:
        for count in (1, 2, 4, 8, 16):
            found = measure(count, kind, n, steps=2)
            traffic = f"{found['exchanges']:.0f}", f"{found['bytes'] / 1e6:.1f}", f"{found['collectives']:.0f}"
            load = f"{found['imbalance']:.1%}", f"{found['memory']['max']:.0f}"
            row(f"{kind} {n}", count, f"{found['iterations']:.0f}", *load, *(traffic if count > 1 else [""] * 3))


TABLES = {table.__name__: table for table in (linear, largest, long_steps, strong, algebras, ranks)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"No table is called {unknown.pop()}. Choose from: {', '.join(TABLES)}")
    for name in sys.argv[1:] or TABLES:
        print(f"\n{TABLES[name].__doc__}\n")
        TABLES[name]()
