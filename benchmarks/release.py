"""The working tree beside an earlier commit, on 2 ranks: python benchmarks/release.py [TABLE]... [--rows ROW...]"""

import argparse
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from common import ROOT, Result, heading, options_of, row, run_case, timed


class Chaos(NamedTuple):
    kind: str
    n: int
    degree: int
    algebra: str = "su2"

    @property
    def name(self) -> str:
        return f"{self.kind}-k{self.degree}" + ("" if self.algebra == "su2" else f"-{self.algebra}")


# Each problem, with how many times faster its steps aim to be.
STEPS = {
    Chaos("cube", 28, 0): 4,
    Chaos("cube", 13, 1): 4,
    Chaos("cube", 8, 2): 10,
    Chaos("cube", 6, 3): 10,
    Chaos("tet", 20, 0): 4,
    Chaos("tet", 8, 1): 4,
    Chaos("tet", 5, 2): 4,
    Chaos("voronoi", 15, 0): 3,
    Chaos("voronoi", 8, 1): 3,
    Chaos("cube", 9, 1, "su3"): 4,
}
# Half a million unknowns or more, with the kB that each may take.
MEMORY = {
    Chaos("cube", 35, 0): 1,
    Chaos("cube", 18, 1): 1,
    Chaos("cube", 14, 2): 1,
    Chaos("cube", 11, 3): 1,
    Chaos("cube", 9, 4): 1,
    Chaos("voronoi", 22, 0): 2.5,
    Chaos("voronoi", 14, 1): 4,
}
# Each problem, with the n that has ten times its unknowns.
GROWTH = {
    Chaos("cube", 20, 0): 44,
    Chaos("cube", 9, 1): 20,
    Chaos("cube", 6, 2): 13,
    Chaos("cube", 5, 3): 11,
    Chaos("tet", 6, 1): 13,
    Chaos("voronoi", 10, 0): 21,
    Chaos("voronoi", 5, 1): 11,
}
MOST_GROWTH = 1.2
PAPER = (("voro-4", 0), ("voro-6", 0), ("voro-2", 1))

RANKS, STEP_COUNT = 2, 10
# Named on both sides, so that no change of a default can count as speed.
SAME = {"space.stabilisation": 0.1, "solver.tolerance": 1e-10}


class Comparison:
    """Each public method prints a table."""

    def __init__(self, args: argparse.Namespace, scratch: Path) -> None:
        self._args, self._scratch, self._commit = args, scratch, args.commit

    def steps(self) -> None:
        """Stepping and set-up of chaos, with dt = h/5."""
        pairs = [f"{what}, {side}" for what in ("stepping s", "Krylov", "set-up s") for side in (self._commit, "now")]
        heading("row", "n", "unknowns", *pairs[:2], "times faster", "target", *pairs[2:], "electric energy differs by")
        for problem in self._chosen(STEPS):
            settings = self._chaos(problem) | SAME
            sides = self._interleaved("chaos", settings, self._args.repeats)
            stepping, setup = ([least(runs, phase) for runs in sides] for phase in ("stepping", "setup"))
            old, new = (runs[0] for runs in sides)
            row(
                problem.name,
                settings["mesh.n"],
                f"{unknowns(new):,}",
                *(f"{seconds:.2f}" for seconds in stepping),
                f"{stepping[0] / stepping[1]:.1f}",
                STEPS[problem],
                *(run.summary["iterations"]["linear"] for run in (old, new)),
                *(f"{seconds:.2f}" for seconds in setup),
                f"{abs(new.history[-1]['electric'] / old.history[-1]['electric'] - 1):.0e}",
            )

    def memory(self) -> None:
        """Peak resident memory of both ranks, with Python and the libraries."""
        heading("row", "n", "unknowns", "MB", "kB an unknown", "target")
        for problem in self._chosen(MEMORY):
            settings = self._chaos(problem, steps=15)  # enough to fill the history of the first guesses
            run = run_case(RANKS, "chaos", settings)
            size = run.summary["memory_mb"]["sum"] * 2**20
            each = f"{size / 1e3 / unknowns(run):.2f}"
            row(problem.name, settings["mesh.n"], f"{unknowns(run):,}", f"{size / 1e6:.0f}", each, MEMORY[problem])

    def growth(self) -> None:
        """Time an unknown at ten times the size."""
        heading("row", "unknowns", "set-up, µs each", "step, µs each", "Krylov", "step grows by", "target")
        for problem in self._chosen(GROWTH):
            both = [self._chaos(problem._replace(n=n)) for n in (problem.n, GROWTH[problem])]
            rounds = [[run_case(RANKS, "chaos", settings) for settings in both] for _ in range(self._args.repeats)]
            sizes = list(zip(*rounds, strict=True))
            setup, stepping = (
                [1e6 * least(runs, phase) / unknowns(runs[0]) for runs in sizes] for phase in ("setup", "stepping")
            )
            row(
                problem.name,
                " to ".join(f"{unknowns(run):,}" for run in rounds[0]),
                " to ".join(f"{each:.2f}" for each in setup),
                " to ".join(f"{each / STEP_COUNT:.3f}" for each in stepping),
                " to ".join(str(run.summary["iterations"]["linear"]) for run in rounds[0]),
                f"{stepping[1] / stepping[0]:.2f}",
                MOST_GROWTH,
            )

    def paper(self) -> None:
        """The whole command for the paper case, on the paper's meshes."""
        heading("row", f"seconds, {self._commit}", "seconds, now", "times faster", "target", "error in E differs by")
        for mesh, degree in PAPER:
            if self._is_chosen(name := f"{mesh}-k{degree}"):
                settings = {"mesh.file": str(self._args.meshes.resolve() / f"{mesh}.node"), "space.degree": degree}
                sides = self._interleaved("paper", settings | SAME, 3 * self._args.repeats)  # short runs are noisy
                old, new = (min(run.seconds for run in runs) for runs in sides)
                errors = [runs[0].summary["error"]["E"] for runs in sides]
                row(name, f"{old:.2f}", f"{new:.2f}", f"{old / new:.2f}", 1, f"{abs(errors[1] / errors[0] - 1):.0e}")

    @cached_property
    def _old_tree(self) -> Path:
        archive, tree = self._scratch / "tree.tar", self._scratch / "tree"
        tree.mkdir()
        timed(["git", "-C", str(ROOT), "archive", f"--output={archive}", self._commit])
        timed(["tar", "-xf", str(archive), "-C", str(tree)])
        timed([sys.executable, "setup.py", "build_ext", "--inplace"], str(tree))
        # The working tree has its byte code already, so the first run here must not pay for making it.
        timed([sys.executable, "-m", "compileall", "-q", str(tree / "parladdr")])
        _, found = timed(
            [sys.executable, "-P", "-c", "import parladdr; print(parladdr.__file__)"], PYTHONPATH=str(tree)
        )
        if not Path(found.strip()).is_relative_to(tree):
            sys.exit(f"PYTHONPATH does not choose the tree: parladdr came from {found.strip()}")
        return tree

    def _interleaved(self, case: str, settings: Mapping[str, Any], repeats: int) -> list[tuple[Result, ...]]:
        """The old side's runs, and the new side's."""
        rounds = [[run_case(RANKS, case, settings, tree) for tree in (self._old_tree, ROOT)] for _ in range(repeats)]
        return list(zip(*rounds, strict=True))

    def _chaos(self, problem: Chaos, steps: int = STEP_COUNT) -> dict[str, Any]:
        n = max(2, round(self._args.scale * problem.n))
        keys = "mesh.generate", "mesh.n", "space.degree", "gauge.algebra"
        settings = dict(zip(keys, problem._replace(n=n), strict=True))
        command = [sys.executable, "-P", "-m", "parladdr", "run", "chaos", *options_of(settings), "--dry-run"]
        (h,) = re.findall(r"\bh = (\S+)", timed(command, str(self._scratch), PYTHONPATH=str(ROOT))[1])
        return settings | {"time.steps": steps, "time.end": steps * float(h) / 5}

    def _chosen(self, table: Mapping[Chaos, object]) -> Iterator[Chaos]:
        return (problem for problem in table if self._is_chosen(problem.name))

    def _is_chosen(self, name: str) -> bool:
        return not self._args.rows or name in self._args.rows


def unknowns(run: Result) -> int:
    return sum(run.summary["unknowns"].values())


def least(runs: Sequence[Result], phase: str) -> float:
    return min(run.summary["seconds"][phase] for run in runs)


def main() -> None:
    names = {
        table: [each.name for each in rows]
        for table, rows in (("steps", STEPS), ("memory", MEMORY), ("growth", GROWTH))
    }
    names["paper"] = [f"{mesh}-k{degree}" for mesh, degree in PAPER]
    listing = "\n".join(f"{table}: {' '.join(rows)}" for table, rows in names.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"tables and their rows:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("tables", nargs="*", metavar="TABLE", help="default: all, and paper only with --meshes")
    add("--commit", default="a2f9fd4", help="the earlier commit (default: %(default)s)")
    add("--meshes", type=Path, metavar="FOLDER", help="holds the paper's voro-N.node and .ele")
    add("--rows", nargs="+", default=[], metavar="ROW", help="only these rows")
    add("--repeats", type=int, default=1, metavar="N", help="take the quickest of N runs of each side")
    add("--scale", type=float, default=1.0, metavar="X", help="multiply the cells along a side, for a quick trial")
    args = parser.parse_args()
    tables = args.tables or [table for table in names if table != "paper" or args.meshes]
    if unknown := set(tables) - set(names) or set(args.rows) - {name for table in tables for name in names[table]}:
        parser.error(f"{', '.join(sorted(unknown))}: no such table, or no such row in these tables.\n{listing}")
    if "paper" in tables and not args.meshes:
        parser.error("the paper table needs --meshes")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        comparison = Comparison(args, Path(scratch))
        for table in tables:
            if not args.rows or set(args.rows) & set(names[table]):
                print_table = getattr(comparison, table)
                print(f"\n{print_table.__doc__}\n")
                print_table()


if __name__ == "__main__":
    main()
