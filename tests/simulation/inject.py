"""The command line, with one fault injected: python inject.py FAULT RANK STEP run CASE ..."""

import errno
import os
import resource
import signal
import sys
from pathlib import Path

from mpi4py import MPI

from parladdr.cli.main import main
from parladdr.output import tables
from parladdr.simulation.evolution import Evolution

FAULT, RANK, STEP = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
IS_VICTIM = MPI.COMM_WORLD.rank == RANK


def exception(evolution):
    if IS_VICTIM:
        raise ZeroDivisionError("injected fault")


def nan(evolution):
    arrays = {name: values.copy() for name, (_, values) in evolution.arrays().items()}
    if IS_VICTIM:
        arrays["E"][0, 0] = float("nan")
    evolution.restore(evolution.step, evolution.time, arrays)


def full_disk(evolution):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    if IS_VICTIM:
        os.fsync = refuse


def file_size_limit(evolution):
    if IS_VICTIM:
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))


def killed_while_writing(evolution):
    if IS_VICTIM:
        tables.sync = lambda file: os.kill(os.getpid(), signal.SIGKILL)


def send_signal(evolution):
    if IS_VICTIM:
        os.kill(os.getpid(), getattr(signal, FAULT))


def advance(evolution, time, original=Evolution.advance):
    if evolution.step + 1 == STEP:
        globals().get(FAULT, send_signal)(evolution)
    return original(evolution, time)


Path(f"rank-{MPI.COMM_WORLD.rank}.pid").write_text(str(os.getpid()))
Evolution.advance = advance
sys.argv[1:] = sys.argv[4:]
sys.exit(main())
