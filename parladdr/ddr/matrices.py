"""The complex on one rank's cells as sparse matrices, which is what the public `Complex` assembles."""

from scipy.sparse import csr_matrix

from parladdr.ddr.assembly import Assembly
from parladdr.ddr.batches import cell_batches
from parladdr.ddr.cells import cell_matrices
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.stabilisation import Stabilisation
from parladdr.mesh.topology import CELL

# The target and the source of each.
ENDS = {
    "G": ("curl", "grad"),
    "C": ("div", "curl"),
    "D": ("l2", "div"),
    "M_grad": ("grad", "grad"),
    "M": ("curl", "curl"),
    "W": ("div", "div"),
    "M_l2": ("l2", "l2"),
    "P_grad": ("cell scalars", "grad"),
    "P_curl": ("cell vectors", "curl"),
    "P_div": ("cell vectors", "div"),
}


def sparse_matrices(local: LocalComplex, stabilisation: Stabilisation) -> dict[str, csr_matrix]:
    """The inner products hold these cells alone."""
    pending = {name: Assembly(*(local.spaces[space].size for space in ends)) for name, ends in ENDS.items()}
    for batch in cell_batches(local.topology, local.spaces["curl"]):
        matrices = cell_matrices(local, batch, stabilisation)
        for name, ends in ENDS.items():
            target, source = (local.spaces[space] for space in ends)
            rows = target.of_closure(batch.closure) if target is source else target.of(CELL, batch.entities)
            own = matrices[name][:, matrices[name].shape[1] - rows.shape[1] :]
            pending[name].add(rows, source.of_closure(batch.closure), own)
    assembled = {name: pending.pop(name).finish() for name in ENDS}
    return assembled | {name: assembled[name] + local.skeleton[name].matrix for name in "GC"}
