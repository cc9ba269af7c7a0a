"""The complex on one rank's cells, as sparse matrices."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats
from parladdr.ddr import monomials, operators
from parladdr.ddr.assembly import Assembly
from parladdr.ddr.basis import Basis
from parladdr.ddr.batches import Batch, cell_batches, face_batches
from parladdr.ddr.charts import Charts, legendre_factor
from parladdr.ddr.dense import combine, gram, merged, stacked, transposed
from parladdr.ddr.spaces import Numbering, unknowns_per_entity
from parladdr.ddr.stabilisation import Stabilisation, penalties
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX, Topology


class LocalComplex:
    """`matrices[name]` maps `spaces[source]` to `spaces[target]`, as listed in `MATRICES`.

    The inner products hold this rank's cells alone. Periodic images have separate unknowns.
    """

    MATRICES = {
        "G": ("curl", "grad"),
        "C": ("div", "curl"),
        "D": ("l2", "div"),
        "M_grad": ("grad", "grad"),
        "M": ("curl", "curl"),
        "W": ("div", "div"),
        "M_l2": ("l2", "l2"),
        # Traces and potentials, as coefficients of polynomials.
        "q_E": ("edge scalars", "grad"),
        "gamma_F": ("face scalars", "grad"),
        "gamma_t": ("face vectors", "curl"),
        "P_grad": ("cell scalars", "grad"),
        "P_curl": ("cell vectors", "curl"),
        "P_div": ("cell vectors", "div"),
        # Brackets are pointwise at nodes: these give values there, and take products from there exactly.
        "gamma_t_nodes": ("face nodes x2", "curl"),
        "P_curl_nodes": ("cell nodes x3", "curl"),
        "P_grad_weights": ("cell nodes", "grad"),
        "face_projection": ("div", "face nodes"),
        "cell_projection": ("div", "cell nodes x3"),
    }

    def __init__(self, topology: Topology, geometry: Geometry, k: int, stabilisation: Stabilisation) -> None:
        self.topology, self.geometry, self.k, self.stabilisation = topology, geometry, k, stabilisation
        self.spaces = {name: Numbering(each, topology.counts) for name, each in _per_entity(k).items()}
        self.charts = {
            EDGE: Charts.of_edges(geometry.edges, k),
            FACE: Charts(geometry.faces, k),
            CELL: Charts(geometry.cells, k),
        }
        # The bases of the unknowns that are projections of a vector field, in coefficients of degree k.
        self.projections = {
            (space, dimension): np.empty(
                (topology.counts[dimension], self.spaces[space].per_entity[dimension], dimension * size)
            )
            for space, dimension in (("curl", FACE), ("curl", CELL), ("div", CELL))
            for size in [monomials.count(dimension, k)]
        }
        self.matrices: dict[str, csr_matrix] = {}
        self._pending = {
            name: Assembly(self.spaces[target].size, self.spaces[source].size)
            for name, (target, source) in self.MATRICES.items()
        }

        self._add_edges()
        self._finish("q_E")
        traces = {"q_E": Sparse(self.matrices["q_E"])}
        for batch in face_batches(topology, self.spaces["curl"]):
            self._add_faces(batch, traces)
        self._finish("gamma_F", "gamma_t")
        traces |= {name: Sparse(self.matrices[name]) for name in ("gamma_F", "gamma_t")}
        for batch in cell_batches(topology, self.spaces["curl"]):
            self._add_cells(batch, traces)
        self._finish(*self._pending)

    def _add_edges(self) -> None:
        k, edges = self.k, np.arange(self.topology.counts[EDGE])
        to_basis = legendre_factor(k + 1)
        to_monomials = np.linalg.inv(to_basis)
        at_ends = monomials.evaluate(np.sqrt([[3.0], [3.0]]) * [[-1], [1]], k + 1) @ to_monomials.T
        polynomial = np.linalg.inv(np.vstack([at_ends, np.eye(k, k + 2)]))
        slopes = np.sqrt(12) * (to_monomials @ monomials.differentiation(1, k + 1)[0] @ to_basis[:-1, :-1]).T
        batch = Batch(edges, (self.topology.edge_vertices, edges[:, None]), np.empty(0))
        self._add("q_E", batch, np.broadcast_to(polynomial, (len(edges), k + 2, k + 2)))
        self._add("G", batch, slopes @ polynomial / self.geometry.edge_lengths[:, None, None])

    def _add_faces(self, batch: Batch, traces: dict[str, Sparse]) -> None:
        faces, edges, geometry = batch.entities, batch.closure[EDGE], self.geometry
        to_plane = transposed(geometry.faces.frames[faces])
        corners = geometry.faces.relative(faces, self.topology.points[batch.closure[VERTEX]]) @ to_plane
        basis = Basis(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2), self.k)
        self.charts[FACE].keep(faces, basis)
        tangents = geometry.edges.frames[edges, 0] @ to_plane
        boundary = self._boundary(batch, np.stack([-tangents[..., 1], tangents[..., 0]], axis=2))

        spaces = operators.CurlSpaces(basis)
        self.projections["curl", FACE][faces] = spaces.both
        gradient, trace = operators.gradient_and_potential(basis, boundary, self._gather(traces, "q_E", batch, EDGE))
        self._add("G", batch, spaces.both @ gradient)
        self._add("gamma_F", batch, trace)

        curl, trace = operators.face_curl_and_trace(basis, spaces, boundary, self._unknowns_on("curl", batch, EDGE))
        self._add("C", batch, curl)
        self._add("gamma_t", batch, trace)
        self._add("gamma_t_nodes", batch, _at_nodes(basis, trace))
        self._add("face_projection", batch, basis.from_nodes()[:, : basis.size_k])

    def _add_cells(self, batch: Batch, traces: dict[str, Sparse]) -> None:
        cells, faces, edges, geometry = batch.entities, batch.closure[FACE], batch.closure[EDGE], self.geometry
        skin = self.topology.points[geometry.skin(self.topology, cells)[1]].reshape(len(cells), -1, 3, 3)
        basis = Basis(geometry.cells.relative(cells, skin), self.k)
        self.charts[CELL].keep(cells, basis)
        boundary = self._boundary(batch, geometry.face_normals[faces])
        on_faces, on_edges = boundary.restrictions, self.charts[CELL].restrict(cells, self.charts[EDGE], edges)
        curl_spaces = operators.CurlSpaces(basis)
        div_spaces = operators.DivSpaces(basis, curl_spaces)
        self.projections["curl", CELL][cells], self.projections["div", CELL][cells] = curl_spaces.both, div_spaces.both
        from_nodes, weights = basis.from_nodes(), penalties(self.stabilisation, geometry, batch, basis)

        gamma_F, q_E = self._gather(traces, "gamma_F", batch, FACE), self._gather(traces, "q_E", batch, EDGE)
        gradient, potential = operators.gradient_and_potential(basis, boundary, gamma_F)
        self._add("G", batch, curl_spaces.both @ gradient)
        self._add("P_grad", batch, potential)
        self._add(
            "P_grad_weights", batch, geometry.cell_volumes[cells, None, None] * transposed(from_nodes) @ potential
        )
        self._add_product("M_grad", batch, weights, potential, (on_faces, gamma_F), (on_edges, q_E))

        frames, v_E = geometry.faces.frames[faces], self._unknowns_on("curl", batch, EDGE)
        gamma_t = self._gather(traces, "gamma_t", batch, FACE)
        components = gamma_t.reshape(*faces.shape, 2, -1, gamma_t.shape[-1])
        curl, potential = operators.cell_curl_and_potential(basis, curl_spaces, boundary, frames, components)
        self._add("C", batch, div_spaces.both @ curl)
        self._add("P_curl", batch, potential)
        self._add("P_curl_nodes", batch, _at_nodes(basis, potential))
        on_faces, on_edges = on_faces[:, :, : components.shape[3], : basis.size_k], on_edges[:, :, :-1, : basis.size_k]
        along_edges = _along(geometry.edges.frames[edges], on_edges)
        self._add_product("M", batch, weights, potential, (_along(frames, on_faces), gamma_t), (along_edges, v_E))

        w_F = self._unknowns_on("div", batch, FACE)
        divergence, potential = operators.divergence_and_potential(basis, div_spaces, boundary, w_F)
        self._add("D", batch, divergence)
        self._add("P_div", batch, potential)
        self._add("M_l2", batch, geometry.cell_volumes[cells, None, None] * np.eye(basis.size_k))
        self._add_product("W", batch, weights, potential, (_along(boundary.normals[:, :, None], on_faces), w_F))
        fields = div_spaces.both.reshape(len(cells), -1, 3, basis.size_k)
        self._add("cell_projection", batch, merged(transposed(fields @ from_nodes[:, None, : basis.size_k]), 2))

    def _boundary(self, batch: Batch, normals: Floats) -> operators.Boundary:
        dimension = len(batch.closure) - 1
        charts, parts, members = self.charts[dimension], self.charts[dimension - 1], batch.closure[dimension - 1]
        centres = charts.centres_of(batch.entities, parts.shapes, members)
        return operators.Boundary(
            weights=batch.signs * parts.shapes.measures[members] / charts.shapes.measures[batch.entities, None],
            normals=normals,
            distances=np.einsum("nsi,nsi->ns", centres @ transposed(charts.shapes.frames[batch.entities]), normals),
            restrictions=charts.restrict(batch.entities, parts, members),
        )

    def _add_product(
        self, name: str, batch: Batch, gaps: Sequence[Floats], potential: Floats, *pieces: Sequence[Floats]
    ) -> None:
        """∫ of the potentials, plus the stabilisation. `pieces` has (restriction, trace) on faces, then on edges."""
        geometry = self.geometry
        rows, weights = [potential], [np.repeat(geometry.cell_volumes[batch.entities, None], potential.shape[1], 1)]
        for (restriction, trace), penalty in zip(pieces, gaps, strict=False):
            rows.append(merged(restriction, 1) @ potential - merged(trace, 1))
            weights.append(np.repeat(penalty, trace.shape[2], axis=1))
        unknowns = self.spaces[self.MATRICES[name][1]].of_closure(batch.closure)
        self._pending[name].add_symmetric(unknowns, gram(stacked(*rows), stacked(*weights)))

    def _add(self, name: str, batch: Batch, blocks: Floats) -> None:
        target, source = (self.spaces[space] for space in self.MATRICES[name])
        rows = target.of(len(batch.closure) - 1, batch.entities)
        self._pending[name].add(rows, source.of_closure(batch.closure), blocks)

    def _finish(self, *names: str) -> None:
        for name in names:
            self.matrices[name] = self._pending.pop(name).finish()

    def _gather(self, traces: dict[str, Sparse], name: str, batch: Batch, dimension: int) -> Floats:
        """A trace on each edge or face of each entity: (entities, members, coefficients, unknowns)."""
        target, source = (self.spaces[space] for space in self.MATRICES[name])
        rows = target.of(dimension, batch.closure[dimension])
        return traces[name].blocks(merged(rows, 1), source.of_closure(batch.closure)).reshape(*rows.shape, -1)

    def _unknowns_on(self, space: str, batch: Batch, dimension: int) -> Floats:
        """As `_gather`, for the lowest dimension of a space, whose unknowns come first and are their own trace."""
        numbering, members = self.spaces[space], batch.closure[dimension]
        width = sum(each * group.shape[1] for each, group in zip(numbering.per_entity, batch.closure, strict=False))
        shape = members.shape[1], numbering.per_entity[dimension], width
        return np.broadcast_to(np.eye(shape[0] * shape[1], width).reshape(shape), (len(members), *shape))


def _along(directions: Floats, restrictions: Floats) -> Floats:
    """From a cell's vector field to its components along (cells, members, components, 3) directions."""
    return merged(merged(directions[:, :, :, None, :, None] * restrictions[:, :, None, :, None, :], 4), 2)


def _at_nodes(basis: Basis, fields: Floats) -> Floats:
    """A vector operator's values, by node and then by component."""
    by_polynomial = fields.reshape(len(fields), basis.dimension, basis.size_k, -1).swapaxes(1, 2)
    return merged(combine(basis.at_nodes(), by_polynomial), 1)


def _per_entity(k: int) -> dict[str, tuple[int, int, int, int]]:
    count = monomials.count
    return unknowns_per_entity(k) | {
        "edge scalars": (0, k + 2, 0, 0),
        "face scalars": (0, 0, count(2, k + 1), 0),
        "face vectors": (0, 0, 2 * count(2, k), 0),
        "cell scalars": (0, 0, 0, count(3, k + 1)),
        "cell vectors": (0, 0, 0, 3 * count(3, k)),
        "face nodes": (0, 0, count(2, 2 * k), 0),
        "face nodes x2": (0, 0, 2 * count(2, 2 * k), 0),
        "cell nodes": (0, 0, 0, count(3, 2 * k)),
        "cell nodes x3": (0, 0, 0, 3 * count(3, 2 * k)),
    }
