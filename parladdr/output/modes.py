"""The results of `parladdr modes`: modes.csv, and a frame of fields.pvd for each mode. Rank 0 has the `Folder`."""

from collections.abc import Callable
from pathlib import Path

from parladdr.arrays import Floats
from parladdr.errors import InputError, OutputError
from parladdr.mesh.mesh import Mesh
from parladdr.output.fields import FieldWriter
from parladdr.output.files import write_text
from parladdr.output.folder import Folder
from parladdr.output.probes import Sampler
from parladdr.parallel.together import on_root

MODES = "modes.csv"


def refuse_results(folder: Folder | None) -> None:
    """As a run does, but with no advice to restart."""
    assert folder is not None
    refusal = InputError(
        f"{folder.path} already holds results. Replace them with --overwrite, or name another folder with --out."
    )
    try:
        folder.check_free(reusing=False)
    except InputError:
        raise refusal from None
    if (folder.path / MODES).exists():
        raise refusal


def write_modes(
    path: Path,
    folder: Folder | None,
    case: str,
    mesh: Mesh,
    degree: int,
    frequencies: Floats,
    sampler: Callable[[int], Sampler],
) -> None:
    """Collective. The table comes last, so a folder that has it is complete."""

    def clear() -> None:
        assert folder is not None
        folder.remove(MODES)
        folder.clear()
        folder.write_case(case)

    rows = [f"{index},{frequency!r}\n" for index, frequency in enumerate(frequencies.tolist(), 1)]
    try:
        on_root(mesh.comm, clear)
        frames = FieldWriter(path, mesh.comm, mesh.part, mesh.geometry.cell_centroids, degree, {})
        for mode in range(len(frequencies)):
            frames.write(mode + 1, float(mode + 1), sampler(mode))
        on_root(mesh.comm, lambda: write_text(path / MODES, "".join(["index,frequency\n", *rows])))
    except OutputError as error:  # there is no checkpoint to go on from
        raise OutputError(f"{str(error).partition(', then go on')[0]}, then try again with --overwrite.") from error
