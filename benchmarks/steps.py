"""Take steps of `chaos` and print what they cost as JSON. Others start it: steps.py SETTINGS STEPS STRETCH"""

import ctypes
import json
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import parladdr  # isort: skip  (first, to limit the threads of NumPy's BLAS)
from mpi4py import MPI

from parladdr.parallel.forest import Forest

COMM = MPI.COMM_WORLD
traffic: Counter[str] = Counter()


def count_exchanges() -> None:
    """Every round of messages passes through a `Forest`."""
    begin = Forest.begin

    def counted(forest: Forest, offered: Any, arrived: Any) -> None:
        traffic.update(exchanges=1, messages=forest.neighbours, bytes=arrived.nbytes)
        traffic["neighbours"] = max(traffic["neighbours"], forest.neighbours)
        begin(forest, offered, arrived)

    Forest.begin = counted  # type: ignore[method-assign, assignment]


def collectives() -> int:
    """So far, if collectives.c is preloaded."""
    try:
        return ctypes.c_long.in_dll(ctypes.CDLL(None), "collectives").value
    except ValueError:
        return 0


def seconds_for(work: Callable[[], object]) -> float:
    COMM.Barrier()
    began = time.perf_counter()
    work()
    return COMM.allreduce(time.perf_counter() - began, op=MPI.MAX)


def main(settings: dict[str, Any], steps: int, stretch: float) -> None:
    box = settings.get("mesh.box", [[0, 0, 0], [1, 1, 1]])
    h = parladdr.Mesh.generate(settings["mesh.generate"], settings["mesh.n"], box=box).h
    case = parladdr.load_case("chaos", settings | {"time.steps": steps, "time.end": steps * stretch * h / 5})
    with parladdr.Simulation(case) as simulation:
        loop, states = iter(simulation), list[Any]()
        next(loop)
        first = seconds_for(lambda: next(loop))  # it also builds the inverse of H

        def step() -> None:
            before = collectives()
            states.append(next(loop))
            traffic.update(collectives=collectives() - before)

        count_exchanges()
        times = [seconds_for(step) for _ in range(steps - 1)]
        sums = ("exchanges", "messages", "bytes", "collectives")
        busiest = {name: COMM.allreduce(traffic[name], op=MPI.MAX) / (steps - 1) for name in sums}
        summary = simulation.summary()
    totals = {"cells": summary["mesh"]["cells"], "unknowns": sum(summary["unknowns"].values())}
    found = {
        "unknowns": totals["unknowns"],
        "setup": summary["seconds"]["setup"] + max(first - times[0], 0),
        "step": statistics.median(times),
        "mean step": statistics.mean(times),
        "late step": statistics.median(times[-5:]),
        "iterations": statistics.mean(state.linear for state in states),
        "newton": statistics.mean(state.newton for state in states),
        "memory": summary["memory_mb"],
        "imbalance": max(summary["load"][name]["max"] * COMM.size / count for name, count in totals.items()) - 1,
        "neighbours": COMM.allreduce(traffic["neighbours"], op=MPI.MAX),
        **busiest,
    }
    if COMM.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
