"""Compact Lie algebras, by their structure constants in an orthonormal basis."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from parladdr.arrays import Floats
from parladdr.errors import InputError

MAX_DIMENSION = 128
# Loose enough for constants such as sqrt(3)/2 typed with seven digits.
_JACOBI_TOLERANCE = 1e-6
_SIGNS = (1, -1, -1, 1, 1, -1)  # of the permutations of three things, in the order of itertools


class Algebra:
    """A compact Lie algebra, [e_a, e_b] = Σ constants[a, b, c] e_c. Make one with `named` or `from_entries`."""

    def __init__(self, name: str, constants: Floats, coupling: float) -> None:
        if not _is_number(coupling):
            raise InputError(f"The coupling must be a finite number, not {coupling!r}.")
        self.name = name
        self.dimension = len(constants)
        self.constants = coupling * constants
        self.constants.flags.writeable = False
        self._pairs = np.nonzero(np.triu(self.constants.any(axis=2)))
        self.is_abelian = len(self._pairs[0]) == 0

    @classmethod
    def named(cls, name: str, coupling: float = 1.0) -> "Algebra":
        """u1, suN, soN, or a direct sum such as "su3+su2+u1", whose basis runs through the summands in order."""
        summands = [_summand(word, name) for word in re.split("[+x×⊕*]", name.lower())]
        sizes = [{"u": 1, "su": n * n - 1, "so": n * (n - 1) // 2}[family] for family, n in summands]
        _check_dimension(sum(sizes), f"The algebra {name!r}")
        constants = np.zeros((sum(sizes),) * 3)
        for (family, n), size, end in zip(summands, sizes, np.cumsum(sizes), strict=True):
            block = slice(end - size, end)
            if size > 1:
                constants[block, block, block] = _constants_of(_su_basis(n) if family == "su" else _so_basis(n))
        return cls("+".join(f"{family}{n}" for family, n in summands), constants, coupling)

    @classmethod
    def from_entries(cls, entries: Iterable[Sequence[float]], coupling: float = 1.0) -> "Algebra":
        """From entries [a, b, c, f_abc], counted from 1 and completed by antisymmetry.

        The largest index is the dimension, so an entry [1, 2, d, 0] adds elements that commute with everything.
        """
        given = [_entry(entry) for entry in entries]
        if not given:
            raise InputError("No structure constants are given. Give entries such as [1, 2, 3, 1.0], or use u1.")
        dimension = 1 + max(max(indices) for indices, _ in given)
        _check_dimension(dimension, "The algebra of these structure constants")
        constants = _completed(given, dimension)
        _check_jacobi(constants)
        return cls("custom", constants, coupling)

    def bracket(self, x: Floats, y: Floats) -> Floats:
        """[x, y], for arrays that broadcast together and hold the d components on their last axes."""
        x, y = np.asarray(x), np.asarray(y)
        if x.shape[-1:] != (self.dimension,) or y.shape[-1:] != (self.dimension,):
            raise InputError(f"The last axes must have length {self.dimension}; the shapes are {x.shape}, {y.shape}.")
        a, b = self._pairs
        return (x[..., a] * y[..., b] - x[..., b] * y[..., a]) @ self.constants[a, b]

    def __repr__(self) -> str:
        return f"<Algebra {self.name} of dimension {self.dimension}>"


def summand_bases(name: str) -> list[list[Floats]]:
    """For each summand of a named algebra, its basis as matrices. u(1) is -i, as in D = ∂ - i g A."""
    makers = {"u": lambda n: [np.array([[-1j]])], "su": _su_basis, "so": _so_basis}
    return [makers[family](n) for family, n in (_summand(word, name) for word in name.split("+"))]  # type: ignore[no-untyped-call]


def _summand(word: str, name: str) -> tuple[str, int]:
    match = re.fullmatch(r"(su|so|u)([0-9]{1,9})", re.sub(r"[\s()_{}-]", "", word))
    if match:
        family, n = match[1], int(match[2])
        if (n == 1) if family == "u" else (n >= 2):
            return family, n
        if family == "u" and n > 1:
            raise InputError(f"Unknown algebra {name!r}. Write u({n}) as su{n}+u1.")
    raise InputError(f"Unknown algebra {name!r}. Use u1, suN or soN with N at least 2, or a sum such as su3+su2+u1.")


def _check_dimension(dimension: int, subject: str) -> None:
    if dimension > MAX_DIMENSION:
        raise InputError(f"{subject} has dimension {dimension}, and the limit is {MAX_DIMENSION}. Use a smaller one.")


def _su_basis(n: int) -> list[Floats]:
    """-i/2 times the Gell-Mann matrices, ordered so that those of su(n-1) come first."""
    unit, basis = np.eye(n), []
    for j in range(1, n):
        for i in range(j):
            corner = np.outer(unit[i], unit[j])
            basis += [corner + corner.T, 1j * (corner.T - corner)]
        basis.append(np.diag(unit[:j].sum(axis=0) - j * unit[j]) * math.sqrt(2 / (j * (j + 1))))
    return [-0.5j * matrix for matrix in basis]


def _so_basis(n: int) -> list[Floats]:
    """Rotations of the planes 12, 13, 23, 14, 24, ..., so that the bracket of so(3) is the cross product."""
    unit = np.eye(n)
    return [np.outer(unit[j], unit[i]) - np.outer(unit[i], unit[j]) for j in range(n) for i in range(j)]


def _constants_of(matrices: list[Floats]) -> Floats:
    """The structure constants of orthogonal matrices of equal norm, exactly antisymmetric."""
    basis = np.array(matrices)
    traces = np.tensordot(basis[:, None] @ basis[None, :], basis, axes=([2, 3], [2, 1])).real
    constants = (traces - traces.transpose(1, 0, 2)) / np.trace(basis[0] @ basis[0]).real
    entries = [((a, b, c), constants[a, b, c]) for a, b, c in np.argwhere(abs(constants) > 1e-12) if a < b < c]
    return _completed(entries, len(basis))


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return is_real and bool(-1e300 < value < 1e300)


def _entry(entry: Sequence[float]) -> tuple[tuple[int, ...], float]:
    if not (isinstance(entry, Sequence | np.ndarray) and len(entry) == 4 and all(map(_is_number, entry))):
        raise InputError(f"The structure constant {entry!r} must be four finite numbers, [a, b, c, value].")
    if any(index < 1 or index != int(index) for index in entry[:3]):
        raise InputError(f"The indices of the structure constant {list(entry)} must be whole numbers, counted from 1.")
    return tuple(int(index) - 1 for index in entry[:3]), float(entry[3])


def _label(indices: Iterable[int]) -> str:
    return "(" + ", ".join(str(index + 1) for index in indices) + ")"


def _completed(entries: Sequence[tuple[tuple[int, ...], float]], dimension: int) -> Floats:
    constants = np.zeros((dimension,) * 3)
    remedy = "Structure constants must be totally antisymmetric, as they are in an orthonormal basis."
    first: dict[frozenset[int], tuple[int, ...]] = {}
    for indices, value in entries:
        if len(set(indices)) < 3:
            if value:
                raise InputError(f"f{_label(indices)} = {value:g} repeats an index. {remedy}")
            continue
        earlier = first.get(frozenset(indices))
        if earlier and not math.isclose(constants[indices], value, rel_tol=1e-12):
            raise InputError(
                f"f{_label(indices)} = {value:g} contradicts f{_label(earlier)} = {constants[earlier]:g}. {remedy}"
            )
        first[frozenset(indices)] = indices
        for permuted, sign in zip(permutations(indices), _SIGNS, strict=True):
            constants[permuted] = sign * value
    return constants


def _check_jacobi(constants: Floats) -> None:
    """Try generic elements, swapping in the worst basis element for one after another: d³ work, where all is d⁵."""
    f = constants / (abs(constants).max() or 1)
    x, y = np.random.default_rng(0).uniform(1, 2, size=(2, len(f)))
    worst = []
    for _ in range(3):
        ad_x, ad_y = np.tensordot(x, f, 1), np.tensordot(y, f, 1)
        # Row c is [[x, y], e_c] - [x, [y, e_c]] + [y, [x, e_c]].
        defect = abs(np.tensordot(y @ ad_x, f, 1) - ad_y @ ad_x + ad_x @ ad_y).max(axis=1)
        worst.append(int(defect.argmax()))
        x, y = y, np.eye(len(f))[worst[-1]]
    if defect.max() > _JACOBI_TOLERANCE:
        raise InputError(
            f"The structure constants break the Jacobi identity on the basis elements {_label(sorted(worst))}, by "
            f"{defect.max():.1e} in relative terms. Look for a missing entry, a wrong sign or too few digits."
        )
