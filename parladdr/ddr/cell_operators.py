"""The operators of a batch of cells, and their inner products with any weight."""

from collections.abc import Mapping, Sequence

import numpy as np

from parladdr.arrays import Floats, Ints, rows_of
from parladdr.ddr import monomials, operators
from parladdr.ddr.basis import Basis
from parladdr.ddr.batches import Batch
from parladdr.ddr.complex import LocalComplex
from parladdr.ddr.dense import cleaned_definite, gram, merged, stacked, transposed
from parladdr.ddr.medium import Medium, Weight, rule_degree
from parladdr.ddr.rules import rule_on
from parladdr.ddr.stabilisation import Stabilisation, penalties
from parladdr.mesh.topology import CELL, EDGE, FACE


class CellOperators:
    """Vector fields have their rows by component, and then by polynomial. It fills in `local` for these cells."""

    def __init__(self, local: LocalComplex, batch: Batch, stabilisation: Stabilisation) -> None:
        cells, faces, edges, geometry = batch.entities, batch.closure[FACE], batch.closure[EDGE], local.geometry
        skin = local.topology.points[geometry.skin(local.topology, cells)[1]].reshape(len(cells), -1, 3, 3)
        self.local, self.batch, self.volumes = local, batch, geometry.cell_volumes[cells, None, None]
        self.basis = basis = Basis(geometry.cells.relative(cells, skin), local.k)
        local.charts[CELL].keep(cells, basis)
        self.curl_spaces = curl_spaces = operators.CurlSpaces(basis)
        self.div_spaces = div_spaces = operators.DivSpaces(basis, curl_spaces)
        local.projections["curl", CELL][cells], local.projections["div", CELL][cells] = (
            curl_spaces.both,
            div_spaces.both,
        )

        boundary = local.boundary(batch, geometry.face_normals[faces])
        self.frames, self._normals = geometry.faces.frames[faces], boundary.normals[:, :, None]
        self._tangents, self._penalties = geometry.edges.frames[edges], penalties(stabilisation, geometry, batch, basis)
        self._on_faces = boundary.restrictions
        self._on_edges = local.charts[CELL].restrict(cells, local.charts[EDGE], edges)

        self.gamma_F, self.q_E = local.on_members("gamma_F", batch, FACE), local.on_members("q_E", batch, EDGE)
        self.gradient, self.P_grad = operators.gradient_and_potential(basis, boundary, self.gamma_F)
        self.v_E, gamma_t = local.unknowns_on("curl", batch, EDGE), local.on_members("gamma_t", batch, FACE)
        self.gamma_t = gamma_t.reshape(*faces.shape, 2, -1, gamma_t.shape[-1])
        self.curl, self.P_curl = operators.cell_curl_and_potential(
            basis, curl_spaces, boundary, self.frames, self.gamma_t
        )
        self._w_F = local.unknowns_on("div", batch, FACE)
        self.divergence, self.P_div = operators.divergence_and_potential(basis, div_spaces, boundary, self._w_F)

    def weights(self, medium: Medium, cells: Ints) -> Mapping[str, Weight]:
        """`cells` are the mesh's own numbers of these."""
        if not medium.names:
            return {}
        local, k = self.local, self.local.k
        rule = rule_on(local.topology, local.geometry, CELL, self.batch.entities, rule_degree(k))
        tests = monomials.evaluate(rule.relative @ transposed(local.charts[CELL].duals[rule.owners]), 2 * k + 2)
        found = medium.coefficients(cells[rows_of(rule.offsets)], rule.points)
        return {name: Weight(rule.means(tests, values), self.basis) for name, values in found.items()}

    def grad_product(self, weight: Weight | None = None) -> Floats:
        gaps = (self._on_faces, self.gamma_F), (self._on_edges, self.q_E)
        if weight is None:
            return self._product(self.P_grad, gaps)
        return self._product(self.P_grad, gaps, weight.gram(self.local.k + 1), [weight.mean[:, None]] * 2)

    def curl_product(self, weight: Weight | None = None) -> Floats:
        size = self.basis.size_k
        on_faces = _along(self.frames, self._on_faces[:, :, : self.gamma_t.shape[3], :size])
        gaps = (on_faces, merged(self.gamma_t, 2)), (_along(self._tangents, self._on_edges[:, :, :-1, :size]), self.v_E)
        return self._vector_product(self.P_curl, gaps, weight, (self.frames, self._tangents))

    def div_product(self, weight: Weight | None = None) -> Floats:
        on_faces = _along(self._normals, self._on_faces[:, :, : self._w_F.shape[2], : self.basis.size_k])
        return self._vector_product(self.P_div, [(on_faces, self._w_F)], weight, [self._normals])

    def _vector_product(
        self, potential: Floats, gaps: Sequence[Sequence[Floats]], weight: Weight | None, axes: Sequence[Floats]
    ) -> Floats:
        """A gap counts by the tensor's mean along its own axes."""
        if weight is None:
            return self._product(potential, gaps)
        scales = [np.einsum("nsai,nij,nsaj->ns", each, weight.mean, each) / each.shape[2] for each in axes]
        return self._product(potential, gaps, weight.gram(self.local.k), scales)

    def _product(
        self,
        potential: Floats,
        gaps: Sequence[Sequence[Floats]],
        weighted: Floats | None = None,
        scales: Sequence[Floats | float] = (1.0, 1.0),
    ) -> Floats:
        """∫ of the potentials, plus the stabilisation. `gaps` has (restriction, trace) on faces, then on edges."""
        rows, weights = [potential], [np.repeat(self.volumes[:, 0] * (weighted is None), potential.shape[1], 1)]
        for (restriction, trace), penalty, scale in zip(gaps, self._penalties, scales, strict=False):
            rows.append(merged(restriction, 1) @ potential - merged(trace, 1))
            weights.append(np.repeat(np.maximum(scale, 0) * penalty, trace.shape[2], axis=1))
        product = gram(stacked(*rows), stacked(*weights))
        if weighted is not None:
            product += transposed(potential) @ (self.volumes * weighted) @ potential
        return cleaned_definite(product)


def by_polynomial(fields: Floats, components: int = 3) -> Floats:
    """From rows by component and then by polynomial, to rows by polynomial and then by component."""
    split = fields.reshape(len(fields), components, fields.shape[1] // components, fields.shape[2])
    return merged(split.swapaxes(1, 2), 1)


def _along(directions: Floats, restrictions: Floats) -> Floats:
    """From a cell's vector field to its components along (cells, members, components, 3) directions."""
    return merged(merged(directions[:, :, :, None, :, None] * restrictions[:, :, None, :, None, :], 4), 2)
