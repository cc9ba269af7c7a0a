"""Files that we do not read, although their names end as those of ours do."""

import re
from pathlib import Path

_ADVICE = {
    rb"\s*(#.*\s+)*MFEM ": (
        "is in MFEM's format, which parladdr does not read; write it as .vtk with MFEM's Mesh::PrintVTK, as in "
        """python -c 'import mfem.ser as m; m.Mesh("in.mesh").PrintVTK("out.vtk")'"""
    ),
    rb"\s*\(\d+ ": "is in Fluent's format; convert it with OpenFOAM's fluent3DMeshToFoam, and name that case's folder",
    rb"\s*\$NOD\s": "is in version 1 of Gmsh's format; open it in Gmsh, and save it with -format msh41",
    rb"version https://git-lfs": "is a Git LFS pointer, and not the mesh itself; fetch that with `git lfs pull`",
    rb"\x1f\x8b|PK\x03\x04|BZh\d|\xfd7zXZ": "is compressed; unpack it first",
}


def foreign_format(path: Path) -> str | None:
    """What the file is and what to do with it, if its first bytes tell."""
    with path.open("rb") as file:
        start = file.read(1024).removeprefix(b"\xef\xbb\xbf")
    return next((advice for signature, advice in _ADVICE.items() if re.match(signature, start)), None)
