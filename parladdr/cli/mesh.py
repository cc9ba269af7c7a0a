"""parladdr mesh: describe, make and convert meshes."""

import argparse
import json
import re
from pathlib import Path
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("mesh", help="describe, make or convert a mesh")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def add_action(name: str, summary: str, handler: Any) -> Any:
        action = actions.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        action.add_argument(
            "--periodic", nargs="+", action="extend", default=[], metavar="AXIS", help="any of x, y and z"
        )
        action.set_defaults(handler=handler)
        return action

    info = add_action("info", "show a mesh's counts, h, volume, quality, names and repairs", _info)
    info.add_argument("mesh", metavar="MESH", type=Path, help="a mesh file")
    info.add_argument("--json", action="store_true", help="print JSON")

    make = add_action("make", "generate a mesh of a box", _make)
    make.add_argument("kind", metavar="KIND", choices=("cube", "tet", "voronoi"), help="cube, tet or voronoi")
    make.add_argument("n", metavar="N", type=_sizes, help="cells (for tet, cubes of six) along a side, or NX,NY,NZ")
    corners = ("X0", "Y0", "Z0", "X1", "Y1", "Z1")
    make.add_argument(
        "--box", nargs=6, type=float, default=[0, 0, 0, 1, 1, 1], metavar=corners, help="default: the unit cube"
    )
    make.add_argument("--size", help="halve a cube mesh's bricks down to this: a number, or an expression in x, y, z")
    make._negative_number_matcher = re.compile(r"-\.?\d")  # argparse would take -1e-6 for an option

    convert = add_action("convert", "repair a mesh and write it in another format", _convert)
    convert.add_argument("source", metavar="IN", type=Path, help="a mesh file")

    for action in info, convert:
        action.add_argument("--merge", action="store_true", help="join vertices that coincide")
        action.add_argument("--straight", action="store_true", help="use only the corners of curved cells")
    for action in make, convert:
        action.add_argument("target", metavar="OUT", type=Path, help="a .h5, .vtu, .msh or .node file")
        action.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")


def _sizes(text: str) -> int | list[int]:
    if not re.fullmatch(r"\[?\d{1,9}(([,x] ?\d{1,9}){2})?\]?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a mesh size: give a whole number, or three as in 4,4,8")
    sizes = [int(size) for size in re.findall(r"\d+", text)]
    return sizes if len(sizes) == 3 else sizes[0]


def _axes(args: argparse.Namespace) -> list[str]:
    """From "x y", "x,y" or "xy"."""
    return re.findall(r"[xyz](?=[xyz]*\b)|\w+", " ".join(args.periodic).lower())


def _start(args: argparse.Namespace) -> Any:
    from mpi4py import MPI

    from parladdr.parallel.launcher import check_launcher
    from parladdr.solvers.runtime import start_petsc

    check_launcher(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.size > 1:  # PETSc only partitions here
        start_petsc(args.petsc_options)
    return MPI.COMM_WORLD


def _info(args: argparse.Namespace) -> int:
    comm = _start(args)
    from parladdr.mesh.description import describe, in_words
    from parladdr.mesh.mesh import Mesh

    facts = describe(Mesh.read(args.mesh, periodic=_axes(args), merge=args.merge, curved=not args.straight, comm=comm))
    if comm.rank == 0:
        print(json.dumps(facts, indent=2) if args.json else in_words(facts))
    return 0


def _make(args: argparse.Namespace) -> int:
    comm = _start(args)
    from parladdr.mesh.conversion import make

    box, size = [args.box[:3], args.box[3:]], None
    if args.size is not None:
        from parladdr.case.sizes import parsed_size

        size = parsed_size(args.size, {}, max(high - low for low, high in zip(*box, strict=True)), "--size")
    written = make(args.kind, args.n, box, _axes(args), args.target, args.overwrite, comm, size)
    return _report(args.target, *written, comm)


def _convert(args: argparse.Namespace) -> int:
    comm = _start(args)
    from parladdr.mesh.conversion import convert

    written = convert(args.source, _axes(args), args.merge, args.target, args.overwrite, comm, not args.straight)
    return _report(args.target, *written, comm)


def _report(target: Path, cells: int, notes: list[str], comm: Any) -> int:
    from parladdr.mesh.formats import files_of
    from parladdr.mesh.repair.wording import counted

    if comm.rank == 0:
        print(*notes, f"Wrote {counted(cells, 'cell')} to {' and '.join(map(str, files_of(target)))}.", sep="\n")
    return 0
