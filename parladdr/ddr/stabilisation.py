"""How much the inner products weigh the gap between a cell's potential and its traces."""

from typing import Literal

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr.basis import Basis
from parladdr.ddr.batches import Batch
from parladdr.ddr.dense import transposed
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.topology import CELL, EDGE, FACE

Stabilisation = float | Literal["auto"]


def penalties(stabilisation: Stabilisation, geometry: Geometry, batch: Batch, basis: Basis) -> tuple[Floats, Floats]:
    """The weights of the mean square gaps on each cell's faces, and on its edges."""
    faces, edges = batch.closure[FACE], batch.closure[EDGE]
    areas, lengths = geometry.face_areas[faces], geometry.edge_lengths[edges]
    if stabilisation != "auto":
        return stabilisation * geometry.face_diameters[faces] * areas, stabilisation * lengths**3
    # With the cell's covariance Σ, these are |F| √(nᵀ Σ n) and |E| √(tᵀ Σ⁻¹ t).
    on_faces = areas * np.linalg.norm(geometry.face_normals[faces] @ basis.unwhiten, axis=2)
    on_edges = lengths * np.linalg.norm(geometry.edges.frames[edges, 0] @ transposed(basis.whiten), axis=2)
    total = 0.8 / (basis.k + 1) * geometry.cell_volumes[batch.closure[CELL]]
    return total * on_faces / on_faces.sum(axis=1, keepdims=True), total * on_edges / on_edges.sum(
        axis=1, keepdims=True
    )
