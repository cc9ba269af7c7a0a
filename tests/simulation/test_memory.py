"""Memory stays flat. The count is of the bytes in use on the C heap, which holds PETSc's, MUMPS's and NumPy's."""

import ctypes
import gc
import sys

import numpy as np
import pytest
from mpi4py import MPI
from runs import small_case

import parladdr
from parladdr.output.progress import Progress

LIBC = ctypes.CDLL(None)
pytestmark = pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="needs glibc's mallinfo2")


class Heap(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]


def in_use():
    """Bytes on the C heap, and Python's own small objects."""
    gc.collect()
    # The interpreter's attribute cache keeps up to 4,096 strings alive, and fills slowly.
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    LIBC.mallinfo2.restype = Heap
    counts = LIBC.mallinfo2().counts
    return np.array([counts[4] + counts[7], sys.getallocatedblocks()])


def test_over_2000_steps_of_a_run(tmp_path, monkeypatch):
    readings = []
    monkeypatch.setattr(Progress, "update", lambda _, step, *rest: step in (200, 2000) and readings.append(in_use()))
    settings = {"mesh__generate": "cube", "mesh__n": 1, "output__fields_every": 500, "output__checkpoint_every": 100}
    parladdr.run(small_case(time__steps=2000, time__end=2, **settings), tmp_path, MPI.COMM_SELF, quiet=True)
    assert ((readings[1] - readings[0]) / 1800 < [64, 0.5]).all(), readings


@pytest.mark.mpi  # ghost exchanges exist only in parallel
def test_over_32_simulations_in_one_process():
    solvers = [{}, {"solver__linear": "mumps"}, {"solver__linear": "lsqr"}, {"solver__inner": "multigrid"}]
    readings = []
    for _ in range(8):
        for solver in solvers:
            case = small_case(mesh__generate="cube", time__steps=1, time__end=0.01, **solver)
            with parladdr.Simulation(case) as simulation:
                assert len(list(simulation)) == 2
        readings.append(in_use())
    # A leak shows in every round. A table or a pool of MPI's that doubles shows in one.
    assert (np.median(np.diff(readings[1:], axis=0), axis=0) / len(solvers) < [8000, 20]).all(), readings
