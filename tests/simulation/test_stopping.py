import math
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from mpi4py import MPI

from parladdr.simulation import stopping
from parladdr.simulation.stopping import Signals, Watch, slurm_seconds_left


@pytest.fixture
def clock(monkeypatch):
    """A clock that the test moves."""

    class Time:
        now = 0.0

        def monotonic(self):
            return self.now

        time = monotonic

    monkeypatch.setattr(stopping, "time", Time())
    return stopping.time


@pytest.mark.parametrize(("step", "checkpoint"), [(1, 1), (60, 5), (5, 200)])
def test_a_run_stops_in_time_but_not_long_before(clock, step, checkpoint):
    watch, checkpoints = Watch(MPI.COMM_SELF, Signals(), 3600, 1000), 0
    while True:
        clock.now += step
        decision = watch.decide()
        if decision.stop or decision.checkpoint:
            clock.now, checkpoints = clock.now + checkpoint, checkpoints + 1
            watch.note_checkpoint()
        if decision.stop:
            break
    assert decision.stop == "the time limit" and checkpoints in (3, 4)
    assert 3600 - 30 - 2 * (step + max(step, checkpoint)) <= clock.now <= 3600 - 30


def test_the_users_handlers_come_back_and_a_second_ctrl_c_interrupts(clock):
    calls = []
    before = signal.signal(signal.SIGUSR1, lambda *_: calls.append("user"))
    with Signals() as signals:
        signal.raise_signal(signal.SIGUSR1)
        assert (signals.caught, calls) == (signal.SIGUSR1, [])
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        clock.now += 2
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    signal.raise_signal(signal.SIGUSR1)
    signal.signal(signal.SIGUSR1, before)
    assert calls == ["user"]


def test_another_thread_leaves_signals_alone():
    def handler_inside():
        with Signals():
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor() as pool:
        assert pool.submit(handler_inside).result() == signal.getsignal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("12 4:05", 245),
        ("112 0:01\n12 2:00:03", 7203),
        ("12 1-00:00:01", 86401),
        ("12 UNLIMITED", math.inf),
        ("12 INVALID", math.nan),
        ("", math.nan),
    ],
)
def test_slurm_is_asked_what_is_left(tmp_path, monkeypatch, clock, answer, seconds):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho '{answer}'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setattr(os, "environ", {"PATH": str(tmp_path)})
    assert slurm_seconds_left() == math.inf
    os.environ["SLURM_JOB_ID"] = "12"
    assert slurm_seconds_left() == pytest.approx(seconds, nan_ok=True)
    clock.now, os.environ["SLURM_JOB_END_TIME"] = 1000, "1090"
    assert slurm_seconds_left() == 90
