"""Time parladdr beside HArDCore3D on the paper's case: python benchmarks/peer.py EXECUTABLE --meshes FOLDER"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from common import LONGEST, heading, row, run_case, timed

ROWS = [("voro-4", 0), ("cube.5", 0), ("cubes-8", 0), ("voro-6", 0), ("voro-2", 1)]
SERENDIPITY_ROWS = [("voro-4", 0), ("voro-2", 1)]
# The paper's solution and step count, implicit Euler, interpolated data, our tolerance and stabilisation, Pardiso.
PEER_OPTIONS = ["-s", "1", "-t", "1", "-q", "0", "-v", "1e-10", "-x", "0.1", "-n", "-5", "-i", "0", "-p", "1"]
CORES = 2


def run_peer(executable: Path, mesh: Path, degree: int, *extra: str) -> tuple[float, float]:
    """Its wall time, and its error in E."""
    command = ["timeout", LONGEST, str(executable.resolve()), "-m", str(mesh.with_suffix("")), "-k", str(degree)]
    with tempfile.TemporaryDirectory() as folder:
        threads = {"OMP_NUM_THREADS": str(CORES), "MKL_NUM_THREADS": str(CORES)}
        seconds, _ = timed([*command, *PEER_OPTIONS, *extra], folder, **threads)
        results = dict(
            line.split(":", 1) for line in Path(folder, "results.txt").read_text().splitlines() if ":" in line
        )
    return seconds, float(results["E_L2Elec"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("executable", type=Path, help="HArDCore3D's laddr-yangmills-lm")
    parser.add_argument("--meshes", type=Path, required=True, help="a folder with its .node and .ele meshes")
    parser.add_argument("--serendipity", type=Path, help="its lasddr-yangmills, to time as well")
    parser.add_argument("--repeats", type=int, default=3, help="runs of parladdr before, and again after, each of its")
    args = parser.parse_args()

    heading("mesh", "degree", "HArDCore3D", "parladdr", "ratio", "its error in E", "ours", "serendipity", "ratio")
    with tempfile.TemporaryDirectory() as scratch:
        timed([sys.executable, "-m", "parladdr", "mesh", "make", "cube", "8", str(Path(scratch, "cubes-8.node"))])
        for name, degree in ROWS:
            mesh = Path(scratch if name == "cubes-8" else args.meshes, f"{name}.node").resolve()
            settings = {"mesh.file": str(mesh), "space.degree": degree}
            runs = [run_case(CORES, "paper", settings) for _ in range(args.repeats)]
            theirs, their_error = run_peer(args.executable, mesh, degree)
            runs += [run_case(CORES, "paper", settings) for _ in range(args.repeats)]
            ours, cheaper = statistics.median(run.seconds for run in runs), ["", ""]
            if args.serendipity and (name, degree) in SERENDIPITY_ROWS:
                seconds, _ = run_peer(args.serendipity, mesh, degree, "-b", "1")
                cheaper = [f"{seconds:.0f} s", f"{seconds / ours:.0f}"]
            errors = f"{their_error:.4f}", f"{runs[0].summary['error']['E']:.4f}"
            row(name, degree, f"{theirs:.0f} s", f"{ours:.2f} s", f"{theirs / ours:.0f}", *errors, *cheaper)


if __name__ == "__main__":
    main()
