"""What parladdr asks of PETSc's build. Importing this does not start MPI."""

from parladdr.errors import InputError

OLDEST_PETSC = (3, 18)
GET_PETSC = (
    "Load or install a real, double-precision PETSc 3.18 or later with its petsc4py (Debian: python3-petsc4py "
    "python3-petsc4py-real petsc-dev; conda: 'petsc=*=*real*' petsc4py; Spack: py-petsc4py ^petsc~complex)."
)


def is_usable(version: tuple[int, ...], scalar: str) -> bool:
    return scalar == "float64" and version >= OLDEST_PETSC


def check_petsc() -> None:
    import numpy as np
    from petsc4py import PETSc

    version, scalar = PETSc.Sys.getVersion(), np.dtype(PETSc.ScalarType).name
    if not is_usable(version, scalar):
        raise InputError(f"this is PETSc {'.'.join(map(str, version))}, with {scalar} scalars. {GET_PETSC}")
