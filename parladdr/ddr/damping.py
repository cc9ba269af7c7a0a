"""The matrix of what takes energy from E: conductivity, and absorbing walls."""

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, rows_of
from parladdr.ddr.cell_operators import CellOperators
from parladdr.ddr.dense import cleaned_definite, merged, transposed
from parladdr.ddr.medium import Medium, Weight, rule_degree
from parladdr.ddr.rules import rule_on
from parladdr.ddr.tensors import determinants, inverses
from parladdr.mesh.topology import FACE

_INSIDE = 1e-9  # of the way to the cell's centroid, so that a medium that jumps at the wall has its inner value


def damping_matrix(
    operators: CellOperators, conductivity: Weight | None, medium: Medium, cells: Ints, walls: Bools
) -> Floats:
    """(σE, v) + ∫_walls √(ε/μ) γ_t E · γ_t v. `walls` marks the absorbing ones among each cell's faces."""
    size = operators.P_curl.shape[2]
    matrices = operators.curl_product(conductivity) if conductivity else np.zeros((len(cells), size, size))
    owners, sides = np.nonzero(walls)
    if len(owners):
        local, faces = operators.local, operators.batch.closure[FACE][owners, sides]
        rule = rule_on(local.topology, local.geometry, FACE, faces, rule_degree(local.k))
        wall = rows_of(rule.offsets)
        centroids = local.geometry.cell_centroids[operators.batch.entities[owners[wall]], None]
        found = medium.coefficients(cells[owners[wall]], rule.points + _INSIDE * (centroids - rule.points))
        vacuum = np.broadcast_to(np.eye(3), (*rule.weights.shape, 3, 3))
        frames = operators.frames[owners, sides][wall, None]
        admittances = _admittances(found.get("permittivity", vacuum), found.get("reluctivity", vacuum), frames)
        basis = local.charts[FACE].evaluate(rule.owners, rule.relative, local.k)
        means = rule.means(basis, admittances[:, :, :, :, None] * basis[:, :, None, None])
        products = local.geometry.face_areas[faces, None, None] * merged(merged(means.swapaxes(1, 2), 3), 1)
        traces = merged(operators.gamma_t[owners, sides], 1)
        np.add.at(matrices, owners, transposed(traces) @ products @ traces)
    return cleaned_definite(matrices)


def _admittances(permittivity: Floats, reluctivity: Floats, frames: Floats) -> Floats:
    """2 × 2, in a face's frame. Where ε is a multiple of μ, ε⁻¹ is one of the metric, in which this is √(ε/μ)."""
    metric = frames @ inverses(permittivity) @ transposed(frames)
    scale = (determinants(permittivity) * determinants(reluctivity)) ** (1 / 6) * np.sqrt(np.linalg.det(metric))
    return scale[..., None, None] * np.linalg.inv(metric)
