"""What a step sends, what latency costs it, and what that predicts: python benchmarks/cluster.py [TABLE]..."""

import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from common import ROOT, heading, mpirun, print_tables, row, step_costs, timed

# A cluster's costs in seconds, all assumed.
EXCHANGE, BYTE, COLLECTIVE_ROUND = 80e-6, 1e-9, 5e-6
# A step of cubes at degree 0, as measured.
ITERATIONS, OTHER_EXCHANGES, COLLECTIVES, BYTES_AT_A_FACE = 14, 29, 37, 7700
UNKNOWNS_A_VERTEX, COARSENING, MOST_ALONE, LEAST_ROWS = 12, 5, 2000, 250
COARSE_ROW = 4e-6  # seconds for a row of a coarse level, in all cycles of a step


@contextmanager
def counting() -> Iterator[Callable[[int], list[str]]]:
    """An `mpirun` whose ranks count their collectives."""
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/collectives.so"
        timed(["mpicc", "-O2", "-shared", "-fPIC", str(ROOT / "benchmarks" / "collectives.c"), "-o", library])
        yield lambda ranks: [*mpirun(ranks)[:-1], "env", f"LD_PRELOAD={library}", sys.executable]


def ranks() -> None:
    """What does not depend on timing. Traffic is the busiest rank's, in the second step."""
    titles = "Krylov iterations", "load over even", "exchanges", "collectives", "most neighbours", "MB received"
    heading("mesh", "degree", "ranks", *titles)
    with counting() as python:
        for kind, n, degree in [("cube", 32, 0), ("voronoi", 14, 0), ("cube", 12, 2)]:
            for count in (1, 2, 8, 27, 64):
                found = step_costs(python(count), kind, n, degree, steps=2)
                counts = (f"{found[name]:.0f}" for name in ("exchanges", "collectives", "neighbours"))
                work = f"{found['iterations']:.0f}", f"{found['imbalance']:.1%}"
                row(f"{kind} {n}", degree, count, *work, *counts, f"{found['bytes'] / 1e6:.1f}")


def latency() -> None:
    """Cube 12 on one rank of each host, with delayed links. It needs root or sudo."""
    heading("hosts", "delay of a link, ms", "step, s", "slower by, s", "the model's latency term, s")
    for hosts in (2, 4):
        with counting() as python:
            counts = step_costs(python(hosts), "cube", 12, steps=4)
        rounds = counts["exchanges"] + counts["collectives"] * math.log2(hosts)
        steps = {}
        for delay in (0, 2, 5):
            cluster = [str(ROOT / "tools" / "with-slurm"), "--hosts", str(hosts), "--delay", str(delay)]
            srun = ["srun", "--mpi=pmix", f"--nodes={hosts}", "--time=10", sys.executable]
            steps[delay] = step_costs([*cluster, *srun], "cube", 12, steps=4)["mean step"]
            crossing = 2 * delay / 1000  # the sender's link and the receiver's
            row(hosts, delay, f"{steps[delay]:.2f}", f"{steps[delay] - steps[0]:.2f}", f"{rounds * crossing:.2f}")


def prediction() -> None:
    """Efficiency on cubes at degree 0, from the work measured here and a cluster's assumed costs."""
    counts = 64, 1024, 10_000
    heading("unknowns a rank", "µs of work each", *(f"{count:,} ranks" for count in counts))
    for n in (10_000, 100_000, 500_000):
        found = step_costs(mpirun(1), "cube", round((n / UNKNOWNS_A_VERTEX) ** (1 / 3)), steps=8)
        work = found["step"] / found["unknowns"] * ITERATIONS / found["iterations"]
        row(f"{n:,}", f"{1e6 * work:.2f}", *(f"{n * work / (n * work + overhead(n, count)):.0%}" for count in counts))


def overhead(n: int, ranks: int) -> float:
    """The seconds that a step takes beyond its share of the work."""
    levels = math.ceil(math.log(n * ranks / UNKNOWNS_A_VERTEX / MOST_ALONE, COARSENING))
    exchanges = ITERATIONS * (5 + 2 * (2 * levels + 1)) + OTHER_EXCHANGES
    shares = [n / UNKNOWNS_A_VERTEX / COARSENING**level for level in range(1, levels + 1)]
    gathered = sum(max(1.5 * LEAST_ROWS - share, 0) for share in shares[:-1]) + MOST_ALONE  # rows beyond a share
    sending = exchanges * EXCHANGE + BYTES_AT_A_FACE * n ** (2 / 3) * BYTE
    return gathered * COARSE_ROW + sending + COLLECTIVES * COLLECTIVE_ROUND * math.log2(ranks)


if __name__ == "__main__":
    print_tables(ranks, latency, prediction)
