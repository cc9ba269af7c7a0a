"""A whole run: from a case to a folder of results."""

import math
import os
import tomllib
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from mpi4py import MPI

from parladdr.case import Case, seconds_of
from parladdr.errors import InputError, ParladdrError
from parladdr.output.checkpoint import Checkpoint, latest_checkpoint
from parladdr.output.folder import CASE, COLLECTION, LOCK, SUMMARY, Folder
from parladdr.output.progress import Progress
from parladdr.output.summary import Summary, read_summary
from parladdr.parallel.together import on_root, together
from parladdr.simulation.entry import PathName, case_of, closing_together
from parladdr.simulation.evolution import load_mesh
from parladdr.simulation.recorder import Recorder
from parladdr.simulation.restart import check_same_mesh, check_same_problem, steps_left, stored_case
from parladdr.simulation.stopping import Signals, Watch, slurm_seconds_left
from parladdr.simulation.trajectory import Trajectory
from parladdr.simulation.usage import Clock
from parladdr.text import read_text


def run(
    case: Case | PathName,
    out: PathName | None = None,
    comm: MPI.Comm | None = None,
    *,
    restart: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> dict[str, Any]:
    """Do what `parladdr run` does, on all ranks of `comm`, and return the summary on each.

    `case` is a Case, a built-in name or a path. A run that meets a signal or its time limit returns with the status
    "stopped". If a step fails, the results are written with the status "failed" and SolverError is raised.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    with closing_together(comm):
        return Run(case_of(case, comm), out, comm, quiet, Clock()).execute(restart, overwrite)


class Run:
    """No result is touched until the set-up has succeeded."""

    def __init__(self, case: Case, out: PathName | None, comm: MPI.Comm, quiet: bool, clock: Clock) -> None:
        self._case, self._comm, self._clock = case, comm, clock
        self._path = Path(f"{case.name}-out" if out is None else out).expanduser()
        self._progress = Progress(comm.rank == 0, quiet)
        self._folder: Folder | None = None  # on rank 0

    def execute(self, restart: bool, overwrite: bool) -> Summary:
        if restart and overwrite:
            raise InputError("--restart goes on from old results and --overwrite removes them. Give only one.")
        case, clock, say = self._case, self._clock, self._progress.say
        with ExitStack() as stack:
            signals = stack.enter_context(Signals())
            stack.enter_context(closing(self._progress))
            with clock.phase("setup"):
                self._claim_folder(stack, reusing=restart or overwrite)
                checkpoint = self._find_checkpoint() if restart else None
                mesh = load_mesh(case, self._comm)
                if checkpoint:
                    check_same_mesh(checkpoint, case, mesh)
                    if not steps_left(checkpoint, case, mesh) and (summary := self._finished_summary(checkpoint)):
                        say(f"Already finished at t = {summary['time']:.6g}. The results are in {self._path}")
                        return summary
                trajectory = Trajectory(case, mesh, say, clock)
                stack.enter_context(closing_together(self._comm, trajectory.evolution.close))
                recorder = stack.enter_context(closing(Recorder(trajectory, self._path)))
                if checkpoint:
                    trajectory.resume(checkpoint)
                else:
                    trajectory.start()
                deadline = self._deadline()
            self._announce(trajectory)
            with clock.phase("output"):
                recorder.open(self._folder, checkpoint)
            interval = 60 * (case.output.checkpoint_minutes or math.inf)
            return self._complete(trajectory, recorder, Watch(self._comm, signals, deadline, interval))

    def _claim_folder(self, stack: ExitStack, reusing: bool) -> None:
        with together(self._comm):
            if self._comm.rank == 0:
                self._folder = Folder(self._path)
                stack.callback(self._folder.release)
                self._folder.check_free(reusing)
                if not self._folder.is_locked:
                    self._progress.say(f"warning: {self._path} cannot be locked. See that no other run uses it.")
        with together(self._comm):
            if not os.path.exists(self._path / LOCK):
                raise InputError(f"rank {self._comm.rank} cannot see {self._path}. Name a shared folder with --out.")

    def _find_checkpoint(self) -> Checkpoint | None:
        checkpoint = latest_checkpoint(self._path, self._comm, self._progress.say)
        if checkpoint:
            check_same_problem(stored_case(checkpoint.header.case), self._case, checkpoint.path)
        else:
            on_root(self._comm, self._check_unfinished_case)
        return checkpoint

    def _check_unfinished_case(self) -> None:
        """Starting from the beginning replaces the results so far, so they must be of this same problem."""
        path = self._path / CASE
        if path.exists():
            with suppress(tomllib.TOMLDecodeError):
                check_same_problem(stored_case(read_text(path)), self._case, path, mesh_too=True)

    def _finished_summary(self, checkpoint: Checkpoint) -> Summary | None:
        """The summary in the folder, if the run is over and has every result that is now asked for."""
        if self._case.output.fields_every >= 0 and not on_root(self._comm, (self._path / COLLECTION).exists):
            return None
        try:
            summary = on_root(self._comm, lambda: read_summary(self._path / SUMMARY))
        except InputError:
            return None  # the run was killed between its last checkpoint and its summary
        found = summary.get("status"), summary.get("steps"), "error" in summary
        return summary if found == ("finished", checkpoint.header.step, self._case.fields.exact) else None

    def _deadline(self) -> float:
        if self._case.output.time_limit is not None:
            return self._clock.started + seconds_of(self._case.output.time_limit)
        left = on_root(self._comm, slurm_seconds_left)
        if math.isnan(left):
            self._progress.say("warning: SLURM did not say how long this job has left. Set output.time_limit.")
        return math.inf if math.isnan(left) else monotonic() + left

    def _announce(self, trajectory: Trajectory) -> None:
        case, state, ranks = self._case, trajectory.state, self._comm.size
        self._progress.say(
            f"{case.name}: {trajectory.mesh.counts['cells']:,} cells, degree {case.space.degree}, "
            f"{sum(trajectory.evolution.unknowns.values()):,} unknowns on {ranks} rank{'s' * (ranks > 1)}, "
            f"{trajectory.last_step:,} steps to t = {case.time.end:.6g}"
        )
        if state.step:
            self._progress.say(f"Going on from the checkpoint of step {state.step}, at t = {state.time:.6g}")

    def _complete(self, trajectory: Trajectory, recorder: Recorder, watch: Watch) -> Summary:
        try:
            cause = self._march(trajectory, recorder, watch)
            summary = recorder.conclude()
        except ParladdrError as error:
            self._progress.close()
            recorder.salvage(error)
            self._progress.say(f"Failed after step {trajectory.state.step}. The results so far are in {self._path}")
            raise
        self._progress.close()
        self._progress.say(_farewell(summary, cause, self._path))
        return summary

    def _march(self, trajectory: Trajectory, recorder: Recorder, watch: Watch) -> str | None:
        """Step to the end, or return the cause of stopping. Each call takes a step, so a requeued job gets on."""
        every = self._case.output.checkpoint_every
        self._progress.begin(trajectory.state.step, trajectory.last_step)
        while not trajectory.is_finished:
            began = monotonic()
            state = trajectory.advance()
            seconds = monotonic() - began
            with self._clock.phase("output"):
                recorder.write_step(seconds)
                self._progress.update(state.step, state.time, state.energy, state.gauss_drift)
                decision = watch.decide()
                if decision.stop or trajectory.is_finished:
                    return decision.stop
                if decision.checkpoint or (every and state.step % every == 0):
                    recorder.write_checkpoint()
                    watch.note_checkpoint()
        return None


def _farewell(summary: Summary, cause: str | None, path: Path) -> str:
    where = f"t = {summary['time']:.6g} after {summary['steps']:,} steps"
    if summary["status"] == "stopped":
        return f"Stopped by {cause} at {where}. The checkpoint is in {path}: go on with --restart."
    energy, errors = summary["energy"], summary.get("error", {})
    findings = [
        f"Energy {energy['initial']:.10g} to {energy['final']:.10g}",
        f"Gauss drift {summary['gauss']['drift']:.1e}",
    ]
    findings += [f"error in {name} {error:.4e}" for name, error in errors.items() if error is not None]
    return (
        f"{', '.join(findings)}\nFinished at {where}, in {summary['seconds']['total']:.1f} s. The results are in {path}"
    )
