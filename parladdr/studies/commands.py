"""What each `parladdr study` command does with its arguments. Each returns an exit status."""

import shlex
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from parladdr.case import Case, parse_override
from parladdr.errors import STOPPED_EARLY, InputError
from parladdr.parallel.launcher import check_launcher, find_launch
from parladdr.studies import plans
from parladdr.studies.paper import paper_plans
from parladdr.studies.record import Study, claim, write_study
from parladdr.studies.report import report
from parladdr.studies.results import collect

if TYPE_CHECKING:
    from parladdr.studies.runner import Runner


def runs(args: Namespace) -> int:
    """The convergence, constraint and conservation studies."""
    if args.count:  # on a login node, where MPI may not start
        print(len(_plan(args).members))
        return 0
    runner = _start(args)
    plan = runner.on_root(lambda: _resumed(_plan(args), args))
    if args.only is not None:
        return runner.run_only(plan, args.only)
    if not args.collect:
        runner.run_all(plan)
    return runner.on_root(lambda: report(collect(plan, runner.out, needs_a_run=args.collect), runner.out))


def cost(args: Namespace) -> int:
    runner = _start(args)
    plan = runner.on_root(lambda: _resumed(_plan(args).under(f"{runner.comm.size} ranks"), args))
    made = runner.run_timed(plan, args.seconds)
    return runner.on_root(lambda: report(collect(made, runner.out), runner.out))


def singularity(args: Namespace) -> int:
    runner = _start(args)
    return runner.on_root(lambda: _report_singularity(_case(args), runner.out))


def paper(args: Namespace) -> int:
    runner = _start(args)
    studies, coarsest = runner.on_root(lambda: paper_plans(args.meshes, args.levels, _overrides(args)))
    studies = [plan.under(*args.petsc_options) for plan in studies]
    for plan in studies:
        runner.run_all(plan)
    if runner.is_stopped:
        runner.log.warning("the study was stopped. The same command goes on with it.")
        return STOPPED_EARLY

    def conclude(out: Path) -> int:
        parts = [*(plan.kind for plan in studies), "singularity"]
        for part in parts:
            claim(out / part, part, args.overwrite)
        status = max(report(collect(plan, out), out / plan.kind) for plan in studies)
        _report_singularity(coarsest, out / "singularity")
        write_study(out, Study(kind="paper", case="paper", parts=parts))
        return status

    return runner.on_root(partial(conclude, runner.out))


def scaling(args: Namespace) -> int:
    from parladdr.studies.scaling import run_here, scaling
    from parladdr.studies.slurm import write_jobs

    if (launch := find_launch()) and launch.size > 1:
        from mpi4py import MPI  # noqa: F401  (so that one rank gives the message)

        raise InputError("study scaling starts its own ranks. Run it without mpirun or srun.")
    case, out = _case(args), _out(args)
    plan = _resumed(scaling(case, args.ranks, args.weak).under(*args.petsc_options), args)
    claim(out, args.kind, args.overwrite)
    if args.slurm and not args.collect:
        # The collecting job finds the runs from this case alone.
        case = case.replace({"space.stabilisation": plan.members[0].case.space.stabilisation})
        script = write_jobs(plan, case, args.weak, out, args.slurm, args.timeout, args.overwrite)
        print(f"Wrote the jobs. Submit them with: bash {shlex.quote(str(script))}")
        return 0
    if not args.collect:
        run_here(plan, out, args.launcher, args.timeout, args.overwrite, args.quiet)
    return report(collect(plan, out, needs_a_run=args.collect), out)


def _start(args: Namespace) -> "Runner":
    from parladdr.solvers.runtime import start_petsc

    start_petsc(args.petsc_options)
    from mpi4py import MPI

    from parladdr.studies.runner import Runner

    check_launcher(MPI.COMM_WORLD)
    runner = Runner(_out(args), MPI.COMM_WORLD, args.overwrite, args.quiet)
    runner.on_root(lambda: claim(runner.out, args.kind, args.overwrite))
    return runner


def _out(args: Namespace) -> Path:
    return Path(args.out or f"{args.kind}-study-out").expanduser()


def _overrides(args: Namespace) -> plans.Overrides:
    return dict(map(parse_override, args.set))


def _case(args: Namespace) -> Case:
    return plans.base_case(args.kind, args.case, _overrides(args))


def _plan(args: Namespace) -> plans.Plan:
    case = _case(args)
    if args.kind == "conservation":
        return plans.conservation(case).under(*args.petsc_options)
    if args.meshes and (args.family or args.sizes):
        raise InputError("--meshes names files, and --family and --sizes generate meshes. Give one or the other.")
    meshes = plans.from_files(case, args.meshes) if args.meshes else plans.generated(case, args.family, args.sizes)
    members = plans.at_degrees(meshes, args.degrees)
    if args.kind == "cost":
        return plans.cost(members, args.orders, args.compositions).under(*args.petsc_options)
    return (plans.convergence if args.kind == "convergence" else plans.constraint)(members).under(*args.petsc_options)


def _resumed(plan: plans.Plan, args: Namespace) -> plans.Plan:
    return plan if args.overwrite else plan.resumed_in(_out(args))


def _report_singularity(case: Case, out: Path) -> int:
    from parladdr.studies.singularity import singularity

    return report(singularity(case), out)
