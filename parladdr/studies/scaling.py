"""The same case on several rank counts, each started by mpirun. This process must not have started MPI itself."""

import math
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from parladdr.case import Case
from parladdr.errors import InputError, ParladdrError
from parladdr.output.files import write_text, writing
from parladdr.output.folder import SUMMARY
from parladdr.parallel.launcher import OPEN_MPI_PERMISSIONS
from parladdr.studies.plans import Member, Plan, scaled_size, sides_of
from parladdr.studies.results import status_in

_SECONDS_TO_STOP = 10


def scaling(case: Case, ranks: Sequence[int], weak: bool) -> Plan:
    counts = sorted(set(ranks))
    if weak and case.mesh.generate is None:
        raise InputError("--weak refines a generated mesh, and this case reads a file. Give --set mesh.generate=KIND.")
    members = [
        Member(f"ranks-{count}", _refined(case, count / counts[0]) if weak else case, {"ranks": count})
        for count in counts
    ]
    return Plan("scaling", members, [f"{'Weak' if weak else 'Strong'} scaling. Times are in seconds."])


def _refined(case: Case, factor: float) -> Case:
    """With about `factor` times the cells. Time shrinks with h, which keeps dt/h and about the number of steps."""
    sides = []
    remaining = factor
    for axes_left, side in zip((3, 2, 1), sides_of(case), strict=True):
        sides.append(max(1, round(side * remaining ** (1 / axes_left))))
        remaining *= side / sides[-1]
    shrink, time = (remaining / factor) ** (1 / 3), case.time
    case = case.replace({"mesh.n": sides} | scaled_size(case, shrink))
    if time.points:
        return case.replace({"time.points": [shrink * point for point in time.points]})
    return case.replace({"time.end": shrink * time.end} | ({"time.dt": shrink * time.dt} if time.dt else {}))


def prepared_runs(plan: Plan, out: Path, overwrite: bool) -> dict[int, tuple[Path, list[str]]]:
    """Write the case of each run still to be made. Gives its folder and the arguments of parladdr, by rank count."""
    runs = {}
    for member in plan.members:
        folder = plan.folder_of(member, out.absolute())
        if not overwrite and status_in(folder) == "finished":
            print(f"{folder.name} is finished already", flush=True)
            continue
        source = folder / "given" / f"{member.case.name}.toml"
        with writing(source):
            source.parent.mkdir(parents=True, exist_ok=True)
        write_text(source, member.case.to_toml())
        arguments = ["run", str(source), "--out", str(folder), "--overwrite", "--", *plan.conditions]
        runs[member.labels["ranks"]] = folder, arguments
    return runs


def run_here(plan: Plan, out: Path, launcher: Sequence[str], seconds: float, overwrite: bool, quiet: bool) -> None:
    """Stops at the first run that does not finish, unless its solver failed."""
    if not launcher or not shutil.which(launcher[0]):
        raise InputError(f"there is no launcher {' '.join(launcher)!r}. Name one with --launcher, or use --slurm.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or math.inf
    for ranks, (folder, arguments) in prepared_runs(plan, out, overwrite).items():
        if ranks > cores:
            print(
                f"warning: this machine has {cores} cores. If {ranks} ranks share them, ignore their times.",
                file=sys.stderr,
            )
        if not quiet:
            print(f"\nRun {folder.name}", flush=True)
        with writing(folder):
            (folder / SUMMARY).unlink(missing_ok=True)  # an old one must not pass for this run's
        command = [*launcher, "-n", str(ranks), sys.executable, "-P", "-m", "parladdr", *arguments]
        status = _status_of(command, seconds, quiet)
        if status is None:
            print(f"warning: {folder.name} was stopped after {seconds:g} s. Raise --timeout.", file=sys.stderr)
        if status is None or status_in(folder) == "stopped":
            return
        if status_in(folder) == "missing":
            failure = InputError if status == InputError.status else ParladdrError
            raise failure(
                f"the run on {ranks} rank{'s' * (ranks > 1)} ended with status {status}: see its message above."
            )


def _status_of(command: list[str], seconds: float, quiet: bool) -> int | None:
    """None if time ran out. The launcher never outlives this call."""
    output = subprocess.DEVNULL if quiet else None
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, env=OPEN_MPI_PERMISSIONS | os.environ)
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        process.terminate()  # unlike a kill, this lets it end its ranks
        try:
            process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            process.kill()
