"""Running cases to their summaries, in this process or in one launch of several ranks."""

import json
import sys

from launch import run_python

TIGHT = {"solver.tolerance": 1e-13}


def states_of(name, overrides, comm=None):
    """Every state of a run, and its summary."""
    import parladdr

    with parladdr.Simulation(parladdr.load_case(name, overrides), comm) as simulation:
        return list(simulation), simulation.summary()


def summary_of(name, overrides, comm=None):
    return states_of(name, overrides, comm)[1]


def summaries_on(ranks, cases):
    """The summary of each (name, overrides)."""
    result = run_python(ranks, __file__, json.dumps(cases), seconds=600)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout.splitlines()[-1])


if __name__ == "__main__":
    summaries = [summary_of(name, overrides) for name, overrides in json.loads(sys.argv[1])]
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summaries))
