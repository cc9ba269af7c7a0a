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

from parladdr.parallel import layout
from parladdr.solvers.preconditioners.factorisation import DenseInverse

COMM = MPI.COMM_WORLD
traffic: Counter[str] = Counter()


def count_traffic() -> None:
    """Count halo exchanges, the bytes of this rank's ghost rows in them, and the solvers' sums and gathers."""

    def counted(original: Callable[..., Any], cost: Callable[..., dict[str, int]]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            traffic.update(cost(*arguments))
            return original(*arguments)

        return call

    def exchange(rows: layout.Layout, field: Any, *_: Any) -> dict[str, int]:
        return {"exchanges": 1, "bytes": len(rows.ghosts) * field.shape[1] * field.itemsize}

    def collective(*_: Any) -> dict[str, int]:
        return {"collectives": 1}

    for name in ("fetch", "deposit", "add_up"):
        setattr(layout.Layout, name, counted(getattr(layout.Layout, name), exchange))
    DenseInverse.gathered = counted(DenseInverse.gathered, collective)  # type: ignore[method-assign]
    summed = layout.summed
    for name, module in list(sys.modules.items()):  # each that imported it has its own name for it
        if name.startswith("parladdr.") and vars(module).get("summed") is summed:
            vars(module)["summed"] = counted(summed, collective)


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
        count_traffic()
        times = [seconds_for(lambda: states.append(next(loop))) for _ in range(steps - 1)]
        busiest = {name: COMM.allreduce(traffic[name], op=MPI.MAX) for name in ("exchanges", "bytes", "collectives")}
        summary = simulation.summary()
    totals = {"cells": summary["mesh"]["cells"], "unknowns": sum(summary["unknowns"].values())}
    found = {
        "unknowns": totals["unknowns"],
        "setup": summary["seconds"]["setup"] + max(first - times[0], 0),
        "step": statistics.median(times),
        "late step": statistics.median(times[-5:]),
        "iterations": statistics.mean(state.linear for state in states),
        "newton": statistics.mean(state.newton for state in states),
        "memory": summary["memory_mb"],
        "imbalance": max(summary["load"][name]["max"] * COMM.size / count for name, count in totals.items()) - 1,
        **{name: count / (steps - 1) for name, count in busiest.items()},
    }
    if COMM.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
