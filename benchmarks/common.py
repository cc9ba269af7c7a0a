"""Timing commands, and printing tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

LONGEST = "7200"  # seconds
# Taken before anything imports parladdr, which would limit every child's threads.
ENVIRONMENT = dict(os.environ)


def mpirun(ranks: int) -> list[str]:
    crowded = ["--oversubscribe", "--bind-to", "none"] if ranks > (os.cpu_count() or 1) else []
    return ["timeout", LONGEST, "mpirun", *crowded, "-n", str(ranks), sys.executable]


def timed(command: Sequence[str], folder: str | None = None, **variables: str) -> tuple[float, str]:
    """The wall time and the output of a command that must succeed."""
    began = time.perf_counter()
    result = subprocess.run(command, cwd=folder, env=ENVIRONMENT | variables, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    return time.perf_counter() - began, result.stdout


def run_case(ranks: int, case: str, settings: Mapping[str, Any]) -> tuple[float, dict[str, Any]]:
    """The wall time of the whole command, without field output, and its summary."""
    words = [f"--set={key}={json.dumps(value)}" for key, value in {**settings, "output.fields_every": -1}.items()]
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed([*mpirun(ranks), "-m", "parladdr", "run", case, *words, "--out", folder, "--quiet"])
        return seconds, json.loads(Path(folder, "summary.json").read_text())


def heading(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
