"""From values at a cell's vertices to the unknowns on its boundary, by the traces of degree 0.

Both are exact for linear fields, and the cells that share an edge or a face agree on it.
"""

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr.batches import Batch
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import cleaned, merged, stacked
from parladdr.mesh.topology import EDGE, FACE, VERTEX

_TRACES = {EDGE: "q_E", FACE: "gamma_F"}


def scalar_extension(local: LocalComplex, lowest: LocalComplex, batch: Batch) -> Floats:
    """To X_grad. `lowest` is the complex of degree 0."""
    vertices, each = batch.closure[VERTEX].shape[1], local.spaces["grad"].per_entity
    identity = np.broadcast_to(np.eye(vertices), (len(batch.entities), vertices, vertices))
    return stacked(identity, *(merged(_trace(lowest, batch, where, each[where]), 1) for where in (EDGE, FACE)))


def vector_extension(local: LocalComplex, lowest: LocalComplex, batch: Batch) -> Floats:
    """To X_curl, from three components at each vertex."""

    def tangential(dimension: int, terms: int) -> Floats:
        frames = local.geometry.shapes(dimension).frames[batch.closure[dimension]]
        trace = _trace(lowest, batch, dimension, terms)
        return merged(merged(frames[:, :, :, None, None, :] * trace[:, :, None, :, :, None], 4), 2)

    projections = local.projections["curl", FACE][batch.closure[FACE]]
    on_faces = projections @ tangential(FACE, projections.shape[-1] // 2)
    return cleaned(stacked(merged(tangential(EDGE, local.k + 1), 1), merged(on_faces, 1)))


def _trace(lowest: LocalComplex, batch: Batch, dimension: int, terms: int) -> Floats:
    """The bases are hierarchical, so a projection keeps the first coefficients, and pads with zeros."""
    trace = lowest.on_members(_TRACES[dimension], batch, dimension)[:, :, :terms]
    return np.pad(trace, ((0, 0), (0, 0), (0, terms - trace.shape[2]), (0, 0)))
