"""parladdr plot"""

import argparse
import sys
from pathlib import Path
from typing import Any

from parladdr.errors import InputError


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plot",
        help="draw the figures of a run or a study",
        description="Draw a run's energy, Gauss drift and iterations, and a slice of the energy density at its last "
        "checkpoint; or the figures of a study. They are saved in DIR.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the results of a run or a study")
    parser.add_argument("--axis", choices=list("xyz"), default="z", help="the normal of the slice (default: z)")
    parser.add_argument("--at", type=float, metavar="X", help="where the slice cuts that axis (default: the middle)")
    parser.add_argument("--mesh", metavar="FILE", help="the run's mesh file, if it has moved")
    parser.add_argument("--no-slice", action="store_true", help="leave out the slice, which loads the whole mesh")
    parser.set_defaults(handler=_plot)


def _plot(args: argparse.Namespace) -> int:
    from mpi4py import MPI

    from parladdr.parallel.together import on_root

    comm, folder = MPI.COMM_WORLD, args.folder
    is_study = on_root(comm, (folder / "study.json").exists)
    paths = on_root(comm, lambda: _plot_study(folder) if is_study else _plot_history(folder))
    if not (is_study or args.no_slice):
        try:
            paths.append(_plot_slice(args, comm))
        except InputError as error:
            if args.mesh or args.at is not None:
                raise
            if comm.rank == 0:
                print(f"warning: there is no slice, because {error}", file=sys.stderr)
    if comm.rank == 0:
        print(*paths, sep="\n")
    return 0


def _plot_study(folder: Path) -> list[Path]:
    from parladdr.studies.figures import plot_study

    return list(plot_study(folder) or [])


def _plot_history(folder: Path) -> list[Path]:
    from parladdr.output.figures import plot_history, plot_observables, plot_spectra
    from parladdr.output.folder import HISTORY, SPECTRA
    from parladdr.output.history import read_history

    if not (folder / HISTORY).exists():
        raise InputError(f"{folder} has no {HISTORY} and no study.json. Name the folder of a run or a study.")
    history = read_history(folder / HISTORY)
    paths = plot_history(folder, history) + plot_observables(folder, history)
    return [*paths, plot_spectra(folder, read_history(folder / SPECTRA))] if (folder / SPECTRA).exists() else paths


def _plot_slice(args: argparse.Namespace, comm: Any) -> Path:
    from parladdr.solvers.runtime import start_petsc

    start_petsc(args.petsc_options)
    from parladdr.output.figures import plot_slice
    from parladdr.parallel.together import on_root
    from parladdr.simulation.stored import energy_slice, open_checkpoint

    with open_checkpoint(args.folder, comm, mesh_file=args.mesh) as stored:
        cut = energy_slice(stored, "xyz".index(args.axis), args.at)
    return on_root(comm, lambda: plot_slice(args.folder, cut))
