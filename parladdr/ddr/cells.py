"""The matrices of a batch of cells, each on the unknowns of a cell and its boundary.

A polynomial vector field has a row for each polynomial and, within that, for each component.
"""

from collections.abc import Sequence

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr import operators
from parladdr.ddr.basis import Basis
from parladdr.ddr.batches import Batch
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import block_diagonal, cleaned, cleaned_definite, gram, merged, stacked, transposed
from parladdr.ddr.stabilisation import Stabilisation, penalties
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX

# The matrices' rows and columns, where they are unknowns that cells share. A cell's own come last in those.
SHARED_AXES = {
    "G": ("curl", "grad"),
    "C": (None, "curl"),
    "M_grad": ("grad", "grad"),
    "M": ("curl", "curl"),
    "gamma_t": (None, "curl"),
    "P_curl": (None, "curl"),
    "P_grad_weights": (None, "grad"),
    "vertex_means": ("curl", "grad"),
}


def cell_matrices(local: LocalComplex, batch: Batch, stabilisation: Stabilisation) -> dict[str, Floats]:
    """The operators G, C and D, the inner products, the traces and potentials, and what brackets need."""
    cells, faces, edges, geometry = batch.entities, batch.closure[FACE], batch.closure[EDGE], local.geometry
    skin = local.topology.points[geometry.skin(local.topology, cells)[1]].reshape(len(cells), -1, 3, 3)
    basis = Basis(geometry.cells.relative(cells, skin), local.k)
    local.charts[CELL].keep(cells, basis)
    boundary = local.boundary(batch, geometry.face_normals[faces])
    on_faces, on_edges = boundary.restrictions, local.charts[CELL].restrict(cells, local.charts[EDGE], edges)
    curl_spaces = operators.CurlSpaces(basis)
    div_spaces = operators.DivSpaces(basis, curl_spaces)
    local.projections["curl", CELL][cells], local.projections["div", CELL][cells] = curl_spaces.both, div_spaces.both
    volumes, gap_weights = geometry.cell_volumes[cells, None], penalties(stabilisation, geometry, batch, basis)

    def product(potential: Floats, *pieces: Sequence[Floats]) -> Floats:
        """∫ of the potentials, plus the stabilisation. `pieces` has (restriction, trace) on faces, then on edges."""
        rows, weights = [potential], [np.repeat(volumes, potential.shape[1], 1)]
        for (restriction, trace), each in zip(pieces, gap_weights, strict=False):
            rows.append(merged(restriction, 1) @ potential - merged(trace, 1))
            weights.append(np.repeat(each, trace.shape[2], axis=1))
        return cleaned_definite(gram(stacked(*rows), stacked(*weights)))

    def on_skeleton(name: str, *dimensions: int) -> list[Floats]:
        return [merged(local.on_members(name, batch, dimension), 1) for dimension in dimensions]

    gamma_F, q_E = local.on_members("gamma_F", batch, FACE), local.on_members("q_E", batch, EDGE)
    gradient, P_grad = operators.gradient_and_potential(basis, boundary, gamma_F)
    M_grad = product(P_grad, (on_faces, gamma_F), (on_edges, q_E))

    frames, v_E = geometry.faces.frames[faces], local.unknowns_on("curl", batch, EDGE)
    gamma_t = local.on_members("gamma_t", batch, FACE)
    components = gamma_t.reshape(*faces.shape, 2, -1, gamma_t.shape[-1])
    curl, P_curl = operators.cell_curl_and_potential(basis, curl_spaces, boundary, frames, components)
    on_faces, on_edges = on_faces[:, :, : components.shape[3], : basis.size_k], on_edges[:, :, :-1, : basis.size_k]
    M = product(P_curl, (_along(frames, on_faces), gamma_t), (_along(geometry.edges.frames[edges], on_edges), v_E))

    w_F = local.unknowns_on("div", batch, FACE)
    D, P_div = operators.divergence_and_potential(basis, div_spaces, boundary, w_F)
    W = product(P_div, (_along(boundary.normals[:, :, None], on_faces), w_F))

    from_nodes, in_cell = basis.from_nodes(), div_spaces.both.shape[1]
    face_moments = block_diagonal(local.face_moments[faces])
    return {
        "G": stacked(*on_skeleton("G", EDGE, FACE), cleaned(curl_spaces.both @ gradient)),
        "C": stacked(*on_skeleton("C", FACE), cleaned(div_spaces.both @ curl)),
        "D": cleaned(D),
        "M_grad": M_grad,
        "M": M,
        "W": W,
        "M_l2": volumes[:, :, None] * np.eye(basis.size_k),
        "gamma_t": merged(merged(components.swapaxes(2, 3), 2), 1),
        "P_grad": cleaned(P_grad),
        "P_curl": cleaned(_by_polynomial(P_curl)),
        "P_div": cleaned(_by_polynomial(P_div)),
        # Brackets are pointwise at nodes: these give values there, and take products from there exactly.
        "face_values": block_diagonal(local.face_values[faces]),
        "cell_values": basis.at_nodes(),
        "face_projection": np.pad(face_moments, ((0, 0), (0, in_cell), (0, 0))),
        "cell_moments": from_nodes[:, : basis.size_k],
        "cell_projection": np.pad(
            cleaned(transposed(_by_polynomial(transposed(div_spaces.both)))),
            ((0, 0), (face_moments.shape[1], 0), (0, 0)),
        ),
        "P_grad_weights": cleaned(volumes[:, :, None] * transposed(from_nodes) @ P_grad),
        "vertex_means": _vertex_means(local, batch, M_grad.shape[1]),
    }


def _vertex_means(local: LocalComplex, batch: Batch, columns: int) -> Floats:
    """For each unknown of X_curl, the mean of an element of X_grad over the vertices of its edge, face or cell."""
    topology, vertices, blocks = local.topology, batch.closure[VERTEX], []
    for dimension, each in zip((EDGE, FACE, CELL), local.spaces["curl"].per_entity[1:], strict=True):
        if each:
            (offsets, corners), members = topology.vertices_of(dimension), batch.closure[dimension]
            sizes = offsets[members + 1] - offsets[members]
            listed = corners[offsets[members, None] + np.minimum(np.arange(sizes.max()), sizes[..., None] - 1)]
            has = (listed[..., None] == vertices[:, None, None]).any(axis=2)
            blocks.append(np.repeat(has / sizes[..., None], each, axis=1))
    return np.pad(stacked(*blocks), ((0, 0), (0, 0), (0, columns - vertices.shape[1])))


def _along(directions: Floats, restrictions: Floats) -> Floats:
    """From a cell's vector field to its components along (cells, members, components, 3) directions."""
    return merged(merged(directions[:, :, :, None, :, None] * restrictions[:, :, None, :, None, :], 4), 2)


def _by_polynomial(fields: Floats) -> Floats:
    """From rows by component and then by polynomial."""
    return merged(fields.reshape(len(fields), 3, fields.shape[1] // 3, fields.shape[2]).swapaxes(1, 2), 1)
