"""Making a study's runs one after another, each on all ranks of a communicator."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mpi4py import MPI

from parladdr.errors import STOPPED_EARLY, InputError, SolverError
from parladdr.output.folder import SUMMARY
from parladdr.output.progress import Progress
from parladdr.output.summary import Summary, read_summary
from parladdr.parallel.together import Result, on_root
from parladdr.simulation.run import run
from parladdr.simulation.simulation import Simulation
from parladdr.studies.plans import Member, Plan
from parladdr.studies.results import series_key, status_in


class Runner:
    """Every method is collective. After a signal or a time limit, `is_stopped` is set and no more runs are made."""

    def __init__(self, out: Path, comm: MPI.Comm, overwrite: bool, quiet: bool) -> None:
        self.out, self.comm, self._overwrite, self._quiet = out, comm, overwrite, quiet
        self.log = Progress(comm.rank == 0, quiet)
        self.is_stopped = False
        self._made: set[Path] = set()

    def on_root(self, work: Callable[[], Result]) -> Result:
        return on_root(self.comm, work)

    def run_all(self, plan: Plan) -> None:
        for index in range(len(plan.members)):
            self._run(plan, index)

    def run_only(self, plan: Plan, index: int) -> int:
        """Returns the exit status."""
        if not 0 <= index < len(plan.members):
            raise InputError(f"--only {index}: this study's runs are numbered from 0 to {len(plan.members) - 1}.")
        for note in plan.notes:  # there will be no report to give them
            self.log.info(note)
        return 0 if self._run(plan, index) else STOPPED_EARLY if self.is_stopped else SolverError.status

    def run_timed(self, plan: Plan, enough_seconds: float) -> Plan:
        """Refine each series until a run takes that long. Returns the plan without the runs that were left out."""
        members, ended = [], set()
        for index, member in enumerate(plan.members):
            if series_key(member.labels) not in ended:
                members.append(member)
                summary = self._run(plan, index, is_timed=True)
                if summary and summary["seconds"]["setup"] + summary["seconds"]["stepping"] >= enough_seconds:
                    ended.add(series_key(member.labels))
        return replace(plan, members=members)

    def _run(self, plan: Plan, index: int, is_timed: bool = False) -> Summary | None:
        """The summary, if the run is finished. A run that fails does not hold up the others."""
        if self.is_stopped:
            return None
        member = plan.members[index]
        folder = self.on_root(lambda: plan.folder_of(member, self.out))
        heading = f"Run {index + 1} of {len(plan.members)}: {folder.name}"
        is_unwanted = self._overwrite and folder not in self._made
        if not is_unwanted and self.on_root(lambda: status_in(folder)) == "finished":
            self.log.info(f"{heading} is finished already")
            return self.on_root(lambda: read_summary(folder / SUMMARY))
        self.log.info(f"\n{heading}")
        afresh = is_unwanted or is_timed  # a restart would count the set-up twice
        try:
            if is_timed and not self._made:
                self._warm_up(member)
            self._made.add(folder)
            summary = run(member.case, folder, self.comm, restart=not afresh, overwrite=afresh, quiet=self._quiet)
        except SolverError as error:
            self.log.warning(f"{folder.name} failed: {error}")
            return None
        self.is_stopped = summary["status"] == "stopped"
        return None if self.is_stopped else summary

    def _warm_up(self, member: Member) -> None:
        """Take a step, so that the first timed run does not pay for loading libraries."""
        with Simulation(member.case, self.comm) as simulation:
            list(islice(simulation, 2))
