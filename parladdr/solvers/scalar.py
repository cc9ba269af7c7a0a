"""The two scalar, positive definite matrices that stand for a step's Jacobian, as this rank's shares."""

from scipy.sparse import csr_matrix

from parladdr.scheme.gauge import GaugeComplex


def curl_matrix(gauge: GaugeComplex, reach: float) -> csr_matrix:
    """H = M + reach² Cᵀ W C, where reach = θ dt."""
    C = gauge.C.matrix
    return gauge.M.matrix + C.T.tocsr() @ (reach**2 * gauge.W.matrix @ C) if reach else gauge.M.matrix


def grad_matrix(gauge: GaugeComplex, shift: float) -> csr_matrix:
    """L = Gᵀ M G + shift M_grad."""
    G = gauge.G.matrix
    return G.T.tocsr() @ (gauge.M.matrix @ G) + shift * gauge.discretisation.operator("M_grad").matrix


def least_shift(gauge: GaugeComplex) -> float:
    """Far below the Laplacian's first eigenvalue, yet enough to make L definite on the constants."""
    return float(1e-6 * gauge.discretisation.mesh.volume ** (-2 / 3))
