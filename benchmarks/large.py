"""The tables of docs/performance.md on large problems: python benchmarks/large.py [TABLE]..."""

import json
import sys
from pathlib import Path
from typing import Any

from common import heading, mpirun, row, timed


def measure(ranks: int, kind: str, n: int, degree: int = 0, steps: int = 5, stretch: float = 1) -> Any:
    settings = {"mesh.generate": kind, "mesh.n": n, "space.degree": degree}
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
    heading("ranks", "step", "times faster", "late step", "times faster", "Krylov iterations a step", "MB a rank")
    runs = {count: measure(count, "cube", 44, steps=24) for count in (1, 2)}
    for count, found in runs.items():
        steps = [(f"{found[key]:.2f} s", f"{runs[1][key] / found[key]:.2f}") for key in ("step", "late step")]
        row(count, *steps[0], *steps[1], f"{found['iterations']:.1f}", f"{found['memory']['max']:.0f}")


def ranks() -> None:
    """What does not depend on timing, on more ranks than cores. Traffic is the busiest rank's, in a step."""
    heading(
        "mesh", "ranks", "Krylov iterations", "load over even", "MB a rank", "exchanges", "MB of ghosts", "collectives"
    )
    for kind, n in [("cube", 32), ("voronoi", 14)]:
        for count in (1, 2, 4, 8, 16):
            found = measure(count, kind, n, steps=2)
            traffic = f"{found['exchanges']:.0f}", f"{found['bytes'] / 1e6:.1f}", f"{found['collectives']:.0f}"
            load = f"{found['imbalance']:.1%}", f"{found['memory']['max']:.0f}"
            row(f"{kind} {n}", count, f"{found['iterations']:.0f}", *load, *(traffic if count > 1 else [""] * 3))


TABLES = {table.__name__: table for table in (largest, long_steps, strong, ranks)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"No table is called {unknown.pop()}. Choose from: {', '.join(TABLES)}")
    for name in sys.argv[1:] or TABLES:
        print(f"\n{TABLES[name].__doc__}\n")
        TABLES[name]()
