"""The local operators of the complex, as in docs/method.md, on a batch of faces or cells of one shape.

Every operator is a matrix whose last axis runs over the unknowns of an entity and its boundary, its own ones last.
Every defining equation is divided by the entity's measure.
"""

from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Floats
from parladdr.ddr import monomials
from parladdr.ddr.basis import Basis
from parladdr.ddr.dense import combine, from_tests, merged, orthonormal, stacked, transposed


@dataclass(frozen=True)
class Boundary:
    """The edges of each face, or the faces of each cell. The second axis runs over them."""

    weights: Floats  # ω times the piece's measure, over the entity's
    normals: Floats  # n_FE in the face's frame, or n_F
    distances: Floats  # from the entity's centroid, along the normal
    restrictions: Floats  # [:, s, b, a]: coefficient b on piece s of the entity's φ_a

    def integrals(self, traces: Floats, factors: Floats) -> Floats:
        """[:, i, a] = Σ_s ω factors[:, s, i] ∫_s φ_a traces[:, s], for traces given by their coefficients."""
        tests = transposed(merged(self.restrictions[:, :, : traces.shape[2]], 1))
        scales = np.repeat(transposed(factors * self.weights[:, :, None]), traces.shape[2], axis=2)
        return combine(merged(scales[:, :, None] * tests[:, None], 1), merged(traces, 1)).reshape(
            len(traces), factors.shape[2], -1, traces.shape[3]
        )

    def integral(self, traces: Floats) -> Floats:
        """[:, a] = Σ_s ω ∫_s φ_a traces[:, s]"""
        return self.integrals(traces, np.ones_like(self.weights)[:, :, None])[:, 0]


def gradient_and_potential(basis: Basis, boundary: Boundary, traces: Floats) -> tuple[Floats, Floats]:
    """G_F and γ_F from the edges' polynomials, or G_T and P_grad from the faces' γ_F."""
    fluxes = boundary.integrals(traces, np.concatenate([boundary.normals, boundary.distances[:, :, None]], axis=2))
    gradient = merged(fluxes[:, :-1, : basis.size_k], 1).copy()
    divergences = merged(basis.gradients[:, : basis.size_k, :, : basis.size_below].swapaxes(1, 2), 1)
    _own(gradient, basis.size_below)[:] -= divergences
    radials = transposed(merged(basis.radials.swapaxes(1, 2), 1))
    return gradient, basis.undo_radial_divergence(fluxes[:, -1] - radials @ gradient)


class CurlSpaces:
    """R^(k-1) and Rc^k, where X_curl has its unknowns, and the curls that test for the rest of a potential."""

    def __init__(self, basis: Basis) -> None:
        slopes = basis.gradients
        if basis.dimension == 2:
            self.curls = merged(np.stack([slopes[:, 1:, 1], -slopes[:, 1:, 0]], axis=2), 2)
            rank = basis.size_k - 1
        else:
            crossed = monomials.koszul_cross(basis.k + 1).swapaxes(0, 1) @ basis.to_basis[:, None]
            self.koszul = combine(transposed(basis.whiten), crossed).swapaxes(1, 2)  # Gc^(k+1)
            self.curl_table = _curl_table(slopes)
            self.curls = merged(self.koszul, 2) @ merged(self.curl_table, 1)
            rank = 3 * basis.size_below - monomials.count(3, basis.k - 2)
        self.R = orthonormal(self.curls[:, :rank])
        self.Rc = orthonormal(merged(basis.radials[:, : basis.size_below, :, : basis.size_k], 2))
        self.both = stacked(self.R, self.Rc)


def face_curl_and_trace(basis: Basis, spaces: CurlSpaces, boundary: Boundary, edges: Floats) -> tuple[Floats, Floats]:
    """C_F and γ_t, from the polynomials v_E."""
    circulations = boundary.integral(edges)
    inner = spaces.curls[:, : basis.size_k - 1] @ transposed(spaces.R)
    curl = -circulations[:, : basis.size_k]
    _own(curl, spaces.both.shape[1])[:, 1:, : inner.shape[2]] += inner
    circulations[:, : basis.size_k] += curl
    return curl, _potential(spaces.curls, circulations[:, 1:], spaces.Rc)


def cell_curl_and_potential(
    basis: Basis, spaces: CurlSpaces, boundary: Boundary, frames: Floats, traces: Floats
) -> tuple[Floats, Floats]:
    """C_T and P_curl, from γ_t, given as (cells, faces, 2, polynomials, unknowns) in the faces' frames."""
    # γ_t · (w × n) = w · (n × γ_t), and n × (e₁, e₂) = (e₂, -e₁).
    swirl = boundary.integrals(traces[:, :, 0], frames[:, :, 1]) - boundary.integrals(traces[:, :, 1], frames[:, :, 0])
    curl = merged(swirl[:, :, : basis.size_k], 1).copy()
    inner = merged(spaces.curl_table[:, :, : basis.size_k], 1) @ transposed(spaces.R)
    _own(curl, spaces.both.shape[1])[:, :, : inner.shape[2]] += inner
    tested: Floats = merged(spaces.koszul[..., : basis.size_k], 2) @ curl - merged(spaces.koszul, 2) @ merged(swirl, 1)
    return curl, _potential(spaces.curls, tested, spaces.Rc)


class DivSpaces:
    """G^(k-1) and Gc^k, where X_div has its cell unknowns."""

    def __init__(self, basis: Basis, curl_spaces: CurlSpaces) -> None:
        self.gradients = merged(basis.gradients[:, 1:], 2)
        self.G = orthonormal(self.gradients[:, : basis.size_k - 1])
        self.Gc = orthonormal(merged(curl_spaces.koszul[:, : curl_spaces.R.shape[1], :, : basis.size_k], 2))
        self.both = stacked(self.G, self.Gc)


def divergence_and_potential(
    basis: Basis, spaces: DivSpaces, boundary: Boundary, faces: Floats
) -> tuple[Floats, Floats]:
    """D and P_div, from the polynomials w_F."""
    fluxes = boundary.integral(faces)
    inner = spaces.gradients[:, : basis.size_k - 1] @ transposed(spaces.G)
    divergence = fluxes[:, : basis.size_k].copy()
    _own(divergence, spaces.both.shape[1])[:, 1:, : inner.shape[2]] -= inner
    fluxes[:, : basis.size_k] -= divergence
    return divergence, _potential(spaces.gradients, fluxes[:, 1:], spaces.Gc)


def _own(operator: Floats, count: int) -> Floats:
    """The columns of the entity's own unknowns."""
    return operator[:, :, operator.shape[2] - count :]


def _potential(tests: Floats, tested: Floats, complement: Floats) -> Floats:
    """The field with these products against `tests`, whose projection on `complement` is the last unknowns."""
    entities, count, _ = complement.shape
    last = np.eye(count, tested.shape[2], tested.shape[2] - count)
    return from_tests(stacked(tests, complement), stacked(tested, np.broadcast_to(last, (entities, *last.shape))))


def _curl_table(slopes: Floats) -> Floats:
    """[:, j, a]: the field curl(φ_a e_j) = grad φ_a × e_j, flattened."""
    entities, size, _, size_k = slopes.shape
    table = np.zeros((entities, 3, size, 3, size_k))
    for j in range(3):
        after, before = (j + 1) % 3, (j + 2) % 3
        table[:, j, :, after], table[:, j, :, before] = slopes[:, :, before], -slopes[:, :, after]
    return merged(table, 3)
