import sys

import launch  # noqa: F401  (it copies the environment, which must happen before any test starts MPI)
import pytest
from hypothesis import HealthCheck, settings

import parladdr  # noqa: F401  (it limits BLAS threads, which must happen before NumPy loads)

# The same examples on every run and every rank, however busy the machine is.
settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def is_collective(config):
    return config.getoption("--with-mpi") or config.getoption("--only-mpi")


def pytest_collection_modifyitems(config, items):
    """Under mpirun, keep the tests that are written for it. Otherwise, leave out those that need it."""

    def belongs(item):
        markers = {marker.name for marker in item.iter_markers()}
        if needed := markers & {"slurm", "cluster"}:
            return config.getoption("markexpr") in needed
        return bool(markers & {"mpi", "anyranks"}) if is_collective(config) else "mpi" not in markers

    config.hook.pytest_deselected(items=[item for item in items if not belongs(item)])
    items[:] = filter(belongs, items)


@pytest.hookimpl(trylast=True)
def pytest_exception_interact(node, report):
    """A failure on one rank would leave the others waiting for it, so show it and end them all."""
    if not is_collective(node.config):
        return
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if world.size > 1:
        print(f"\n{report.longreprtext}\nFAILED on rank {world.rank}: {node.nodeid}", file=sys.stderr, flush=True)
        world.Abort(1)
