"""The coarse spaces of algebraic multigrid, as BoomerAMG chooses them, or GAMG where PETSc has no hypre."""

from mpi4py import MPI
from petsc4py import PETSc

from parladdr.parallel.gathering import gathered
from parladdr.solvers.runtime import default_options, has_package

COARSEST = 1000
_LEAST_ROWS = 250  # on a rank. With fewer, a level's messages would cost more than its work
_MOST_ALONE = 2000  # rows of a level that one rank takes, so that it needs no messages at all
_HYPRE = {"pc_type": "hmg", "hmg_inner_pc_type": "hypre"} | {
    f"hmg_inner_pc_hypre_boomeramg_{name}": value
    for name, value in {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.25}.items()
}
# GAMG's usual aggressive first level loses the long waves of Voronoi cells.
_GAMG = {"pc_type": "gamg"} | {
    f"pc_gamg_{name}": value
    for name, value in {"threshold": 0.02, "aggressive_coarsening": 0, "coarse_eq_limit": COARSEST}.items()
}
# In a thin cell, a diagonal coupling may be half as strong as the one straight across, and must not count.
_THIN = {"hmg_inner_pc_hypre_boomeramg_strong_threshold": 0.6, "pc_gamg_threshold": 0.2}
_NO_SOLVERS = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none", "mg_coarse_pc_type": "none"}


def coarsening() -> str:
    return "BoomerAMG" if has_package("hypre") else "GAMG"


def group_for(rows: int, comm: MPI.Comm) -> int:
    """How many ranks leave their rows of a level to one."""
    group = 1
    while group < comm.size and rows * group < _LEAST_ROWS * comm.size:
        group *= 2
    return group


def algebraic_lifts(matrix: PETSc.Mat, comm: MPI.Comm, is_thin: bool) -> list[PETSc.Mat]:
    """The map to each level from the next coarser one, down to a level of at most COARSEST rows.

    Coarser levels lie on fewer ranks and the last on one, so a rank's neighbours do not grow with the rank count.
    """
    if matrix.size[0] <= COARSEST:
        return []
    pc = PETSc.PC().create(comm)
    pc.setOptionsPrefix("grad_")
    pc.setOperators(matrix)
    options = (_HYPRE if has_package("hypre") else _GAMG) | _NO_SOLVERS
    options |= {name: value for name, value in _THIN.items() if is_thin and name in options}
    with default_options("grad_", options):
        pc.setFromOptions()
        pc.setUp()
    lifts, group = [], 1
    for level in range(pc.getMGLevels() - 1, 0, -1):
        lift, finer_group = pc.getMGInterpolation(level), group
        group = comm.size if lift.size[1] <= _MOST_ALONE else group_for(lift.size[1], comm)
        if lift.size[0] > COARSEST:  # a copy, as hypre's matrices live on a communicator that ends with `pc`
            lifts.append(gathered(lift, comm, finer_group, group))
        lift.destroy()
    pc.destroy()
    return lifts
