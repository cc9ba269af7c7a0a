"""Take steps of `chaos` and print what they cost as JSON. large.py starts it: steps.py SETTINGS STEPS STRETCH"""

import json
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import parladdr  # isort: skip  (first, to limit the threads of NumPy's BLAS)
from mpi4py import MPI
from parladdr.simulation.evolution import Evolution, load_mesh
from parladdr.solvers.cycle import DenseInverse

from parladdr.parallel import layout
from parladdr.simulation.usage import peak_memory_mb

COMM = MPI.COMM_WORLD
traffic: Counter[str] = Counter()


def count_traffic() -> None:
    """Count halo exchanges, the bytes that this rank receives in them, and collectives other than PETSc's."""

    def watch(owner: Any, name: str, cost: Callable[..., dict[str, int]]) -> None:
        def counted(*arguments: Any) -> Any:
            traffic.update(cost(*arguments))
            return original(*arguments)

        original = getattr(owner, name)
        setattr(owner, name, counted)

    for name in ("fetch", "deposit"):
        watch(layout.Layout, name, lambda self, x, *_: {"exchanges": 1, "bytes": 8 * len(self.ghosts) * x.shape[1]})
    for owner, name in ((layout, "summed"), (DenseInverse, "_gathered")):
        watch(owner, name, lambda *_: {"collectives": 1})


def seconds_for(work: Callable[[], object]) -> float:
    COMM.Barrier()
    began = time.perf_counter()
    work()
    return COMM.allreduce(time.perf_counter() - began, op=MPI.MAX)


def main(settings: dict[str, Any], steps: int, stretch: float) -> None:
    count_traffic()
    case, began = parladdr.load_case("chaos", settings), time.perf_counter()
    mesh = load_mesh(case, COMM)
    evolution = Evolution(case, mesh, lambda note: None)
    evolution.start()
    evolution.measure()
    setup, efforts = time.perf_counter() - began, []

    def step() -> None:
        efforts.append(evolution.advance(evolution.time + stretch * mesh.h / 5))
        evolution.measure()

    first = seconds_for(step)  # it also builds the inverse of H
    traffic.clear()
    M, field = evolution.gauge.M, evolution.gauge.curl.spread(evolution.E)
    times, scipy_products, own_products = [], [], []
    for _ in range(steps - 1):
        times.append(seconds_for(step))
        scipy_products += [seconds_for(lambda: M.matrix @ field) for _ in range(3)]
        own_products += [seconds_for(lambda: M @ field) for _ in range(3)]

    loads = COMM.allgather(evolution.A.size + evolution.gauge.grad.owned * evolution.gauge.d)
    cells = COMM.allgather(mesh.part.cell_count)
    found = {
        "unknowns": sum(evolution.unknowns.values()),
        "setup": setup + max(first - times[0], 0),
        "step": statistics.median(times),
        "late step": statistics.median(times[-5:]),
        "scipy product": statistics.median(scipy_products),
        "own product": statistics.median(own_products),
        "iterations": statistics.mean(effort.linear for effort in efforts[1:]),
        "newton": statistics.mean(effort.newton for effort in efforts[1:]),
        "memory": peak_memory_mb(COMM),
        "imbalance": max(max(each) * COMM.size / sum(each) for each in (loads, cells)) - 1,
        **{
            name: COMM.allreduce(traffic[name], op=MPI.MAX) / (steps - 1)
            for name in ("exchanges", "bytes", "collectives")
        },
    }
    evolution.close()
    if COMM.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
