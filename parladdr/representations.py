"""The real spaces that a Higgs field may lie in."""

import math
from functools import reduce

import numpy as np

from parladdr.algebra import Algebra, summand_bases
from parladdr.arrays import Floats
from parladdr.errors import InputError

MAX_COMPONENTS = 256


def generators(algebra: Algebra, coupling: float, representation: str) -> Floats:
    """[a, i, j] = ⟨e_a·f_i, f_j⟩. A complex space has real and imaginary parts in turn.

    The fundamental of a sum is the tensor product of its summands', with the last one's index running fastest.
    """
    if representation == "adjoint":
        return algebra.constants
    if algebra.name == "custom":
        raise InputError('only a named algebra has a fundamental representation. Use "adjoint", or gauge.algebra.')
    bases = summand_bases(algebra.name)
    sizes, is_complex = [len(basis[0]) for basis in bases], any(np.iscomplexobj(basis[0]) for basis in bases)
    if (count := math.prod(sizes) * (1 + is_complex)) > MAX_COMPONENTS:
        raise InputError(
            f"the fundamental of {algebra.name} has {count} components, and the limit is {MAX_COMPONENTS}."
        )
    matrices = [
        reduce(np.kron, [matrix if other == place else np.eye(size) for other, size in enumerate(sizes)])
        for place, basis in enumerate(bases)
        for matrix in basis
    ]
    if is_complex:
        matrices = [np.kron(each.real, np.eye(2)) + np.kron(each.imag, [[0, -1], [1, 0]]) for each in matrices]
    return coupling * np.array(matrices).swapaxes(1, 2)
