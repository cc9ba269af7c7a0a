"""The complex on a set of cells: the operators of its edges and faces, from which `cells.py` builds each cell's."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr import monomials, operators
from parladdr.ddr.assembly import Assembly
from parladdr.ddr.basis import Basis
from parladdr.ddr.batches import Batch, face_batches
from parladdr.ddr.charts import Charts, legendre_factor
from parladdr.ddr.dense import cleaned, merged, transposed
from parladdr.ddr.spaces import Numbering, unknowns_per_entity
from parladdr.kernels.sparse import Sparse
from parladdr.mesh.geometry import Geometry
from parladdr.mesh.topology import CELL, EDGE, FACE, VERTEX, Topology


class LocalComplex:
    """`skeleton[name]` has the rows of edges and faces of a map between `spaces`, as listed in `SKELETON`.

    Periodic images have separate unknowns. A cell's chart and projections are filled in with its matrices.
    """

    SKELETON = {
        "G": ("curl", "grad"),
        "C": ("div", "curl"),
        # Traces, as coefficients of polynomials.
        "q_E": ("edge scalars", "grad"),
        "gamma_F": ("face scalars", "grad"),
        "gamma_t": ("face vectors", "curl"),
    }

    def __init__(self, topology: Topology, geometry: Geometry, k: int) -> None:
        self.topology, self.geometry, self.k = topology, geometry, k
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
        # On each face: from coefficients of degree k to values at the nodes, and from there to a projection.
        faces, nodes = topology.counts[FACE], monomials.count(2, 2 * k)
        self.face_values = np.empty((faces, nodes, monomials.count(2, k)))
        self.face_moments = np.empty((faces, monomials.count(2, k + 1), nodes))

        self.skeleton: dict[str, Sparse] = {}
        pending = {name: Assembly(*(self.spaces[each].size for each in ends)) for name, ends in self.SKELETON.items()}

        def add(batch: Batch, blocks: dict[str, Floats]) -> None:
            for name, each in blocks.items():
                target, source = (self.spaces[space] for space in self.SKELETON[name])
                pending[name].add(
                    target.of(len(batch.closure) - 1, batch.entities), source.of_closure(batch.closure), cleaned(each)
                )

        edges = np.arange(topology.counts[EDGE])
        add(Batch(edges, (topology.edge_vertices, edges[:, None]), np.empty(0)), self._on_edges())
        self.skeleton["q_E"] = Sparse(pending.pop("q_E").finish())
        for batch in face_batches(topology, self.spaces["curl"]):
            add(batch, self._on_faces(batch))
        self.skeleton |= {name: Sparse(pending.pop(name).finish()) for name in list(pending)}

    def forget_skeleton(self) -> None:
        """Keep only what interpolation needs, once the cells have their matrices."""
        self.skeleton, self.face_values, self.face_moments = {}, np.empty(0), np.empty(0)

    def _on_edges(self) -> dict[str, Floats]:
        k, lengths = self.k, self.geometry.edge_lengths
        to_basis = legendre_factor(k + 1)
        to_monomials = np.linalg.inv(to_basis)
        at_ends = monomials.evaluate(np.sqrt([[3.0], [3.0]]) * [[-1], [1]], k + 1) @ to_monomials.T
        polynomial = np.linalg.inv(np.vstack([at_ends, np.eye(k, k + 2)]))
        slopes = np.sqrt(12) * (to_monomials @ monomials.differentiation(1, k + 1)[0] @ to_basis[:-1, :-1]).T
        return {
            "q_E": np.broadcast_to(polynomial, (len(lengths), k + 2, k + 2)),
            "G": slopes @ polynomial / lengths[:, None, None],
        }

    def _on_faces(self, batch: Batch) -> dict[str, Floats]:
        faces, edges, geometry = batch.entities, batch.closure[EDGE], self.geometry
        to_plane = transposed(geometry.faces.frames[faces])
        corners = geometry.faces.relative(faces, self.topology.points[batch.closure[VERTEX]]) @ to_plane
        basis = Basis(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2), self.k)
        self.charts[FACE].keep(faces, basis)
        tangents = geometry.edges.frames[edges, 0] @ to_plane
        boundary = self.boundary(batch, np.stack([-tangents[..., 1], tangents[..., 0]], axis=2))

        spaces = operators.CurlSpaces(basis)
        self.projections["curl", FACE][faces] = spaces.both
        self.face_values[faces], self.face_moments[faces] = basis.at_nodes(), basis.from_nodes()
        gradient, gamma_F = operators.gradient_and_potential(basis, boundary, self.on_members("q_E", batch, EDGE))
        curl, gamma_t = operators.face_curl_and_trace(basis, spaces, boundary, self.unknowns_on("curl", batch, EDGE))
        return {"G": spaces.both @ gradient, "gamma_F": gamma_F, "C": curl, "gamma_t": gamma_t}

    def boundary(self, batch: Batch, normals: Floats) -> operators.Boundary:
        dimension = len(batch.closure) - 1
        charts, parts, members = self.charts[dimension], self.charts[dimension - 1], batch.closure[dimension - 1]
        centres = charts.centres_of(batch.entities, parts.shapes, members)
        return operators.Boundary(
            weights=batch.signs * parts.shapes.measures[members] / charts.shapes.measures[batch.entities, None],
            normals=normals,
            distances=np.einsum("nsi,nsi->ns", centres @ transposed(charts.shapes.frames[batch.entities]), normals),
            restrictions=charts.restrict(batch.entities, parts, members),
        )

    def on_members(self, name: str, batch: Batch, dimension: int) -> Floats:
        """An operator's rows on each vertex, edge or face of each entity: (entities, members, rows, unknowns)."""
        target, source = (self.spaces[space] for space in self.SKELETON[name])
        rows, columns = target.of(dimension, batch.closure[dimension]), source.of_closure(batch.closure)
        return self.skeleton[name].blocks(merged(rows, 1), columns).reshape(*rows.shape, columns.shape[1])

    def unknowns_on(self, space: str, batch: Batch, dimension: int) -> Floats:
        """As `on_members`, for the lowest dimension of a space, whose unknowns come first and are their own trace."""
        numbering, members = self.spaces[space], batch.closure[dimension]
        width = sum(each * group.shape[1] for each, group in zip(numbering.per_entity, batch.closure, strict=False))
        shape = members.shape[1], numbering.per_entity[dimension], width
        return np.broadcast_to(np.eye(shape[0] * shape[1], width).reshape(shape), (len(members), *shape))


def _per_entity(k: int) -> dict[str, tuple[int, int, int, int]]:
    count = monomials.count
    return unknowns_per_entity(k) | {
        "edge scalars": (0, k + 2, 0, 0),
        "face scalars": (0, 0, count(2, k + 1), 0),
        "face vectors": (0, 0, 2 * count(2, k), 0),
        "cell scalars": (0, 0, 0, count(3, k + 1)),
        "cell vectors": (0, 0, 0, 3 * count(3, k)),
    }
