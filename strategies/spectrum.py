"""Conditions (A)–(C) and the essential spectral radius of a matrix with no known structure.

A solver returns the eigenvalues of a matrix within rounding of the one given. If the matrix is
symmetric, those are as close to the true ones. If not, they can be far off: an m-fold defective
eigenvalue is scattered over a circle of radius about 1e-16^(1/m). So the eigenvalues are found
twice, the second time with a hundred times that rounding added on purpose, and a figure keeps only
the digits on which the two agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .coo import ROUNDED_SUM, CooMatrix, Doubles
from .digits import Estimate, right_digits

Complexes = NDArray[np.complex128]

ROUNDING = 1e-15
"""The error of a well-conditioned eigenvalue of a small matrix of norm 1."""
_DISTURBANCE = 1e-14
_ON_THE_CIRCLE = 1e-11
_SCATTER_OF_ONE = 1e-4
_RANK_TOLERANCE = 1e-13
_MOST_DEFLATIONS = 64


class Spectrum(NamedTuple):
    """The essential spectral radius, and for each of "A", "B" and "C" that fails, the reason."""

    rho: Estimate
    failures: dict[str, str]


class Eigenvalues(NamedTuple):
    """The eigenvalues of a matrix as they were found, and as they were found when disturbed."""

    values: Complexes
    disturbed: Complexes

    def without(self, count: int, near: float) -> "Eigenvalues":
        """Leave out the `count` eigenvalues that are nearest to a number."""
        return Eigenvalues(*(each[np.argsort(np.abs(each - near))[count:]] for each in self))

    def estimate(self, figure: Callable[[Complexes], float]) -> Estimate:
        """Some function of the eigenvalues, with its error."""
        value = figure(self.values)
        # The disturbance widens the circle of an m-fold eigenvalue by only ln(100)/m of its radius.
        margin = 4 + len(self.values) / 4
        return Estimate(value, margin * abs(figure(self.disturbed) - value) + ROUNDING)


def check_conditions(
    imbalance: str | None, ones: int, largest: complex, error: float, inside: bool
) -> Spectrum:
    """Check (A)–(C), given the multiplicity of eigenvalue 1 and the largest other eigenvalue.

    `error` is that of its modulus. `imbalance` says why (A) fails, if it does, and `inside` whether
    the other eigenvalues all lie inside the unit circle.
    """
    failures = {"A": imbalance} if imbalance else {}
    rho = Estimate(abs(largest), error)
    if ones == 0:
        failures["B"] = "1 is not an eigenvalue, so agents that agree do not stay where they are"
    if not inside:
        failures["C"] = _not_inside(largest, rho)
    if ones > 1:
        failures["B"] = (
            f"eigenvalue 1 occurs {ones} times, so some disagreement never fades, as in a graph "
            f"of {ones} separate parts, or of parts joined by less than {_ON_THE_CIRCLE:g}"
        )
        if inside:
            rho = Estimate(1.0)
    return Spectrum(rho, dict(sorted(failures.items())))


def _not_inside(largest: complex, rho: Estimate) -> str:
    if rho.known is None:
        return "rounding alone can put an eigenvalue outside the unit circle"
    real, imaginary = (right_digits(part, rho.error) for part in (largest.real, largest.imag))
    value = f"{real:.6g}" if abs(imaginary) < 1e-9 else f"{real:.6g} ± {abs(imaginary):.6g}i"
    fate = "grow without bound" if rho.known > 1 + 1e-9 else "oscillate for ever"
    return f"eigenvalue {value} has modulus {rho.known:.6g}, so positions {fate}"


def spectrum(matrix: CooMatrix) -> tuple[Spectrum, Eigenvalues]:
    """Conditions (A)–(C) and ρ, and the eigenvalues other than the average's own."""
    found = _symmetric(matrix) if matrix.symmetric else _by_parts(matrix)
    ones = _multiplicity_of_one(found)
    if matrix.imbalance is None:
        ones = max(1, ones)
    if ones == 0 and _sums_are_rounded(matrix):
        # Rounded weights, as in float32, move the average's eigenvalue to about their mean sum.
        others = found.without(1, float(matrix.values.sum()) / matrix.size)
    else:
        others = found.without(ones, 1)
    rho = others.estimate(lambda values: float(np.abs(values).max(initial=0)))
    largest = complex(max(others.values.tolist(), key=abs, default=0))
    inside = rho.value < 1 - _ON_THE_CIRCLE
    return check_conditions(matrix.imbalance, ones, largest, rho.error, inside), others


def _sums_are_rounded(matrix: CooMatrix) -> bool:
    """Whether the rows, or else the columns, would sum to 1 but for rounded weights."""
    return any(
        np.abs(np.bincount(lines, matrix.values, matrix.size) - 1).max() < ROUNDED_SUM
        for lines in (matrix.rows, matrix.columns)
    )


def _multiplicity_of_one(found: Eigenvalues) -> int:
    """A defective 1 is scattered too, but by less than the disturbance then moves it."""
    near = found.values[np.abs(found.values - 1) < _SCATTER_OF_ONE]
    moves = np.array([np.abs(found.disturbed - value).min() for value in near])
    return int(np.sum(np.abs(near - 1) <= np.maximum(moves, _ON_THE_CIRCLE)))


def _symmetric(matrix: CooMatrix) -> Eigenvalues:
    values = np.linalg.eigvalsh(matrix.dense()).astype(np.complex128)
    return Eigenvalues(values, values + ROUNDING * np.abs(values).max())


def _by_parts(matrix: CooMatrix) -> Eigenvalues:
    """The eigenvalues are those of the graph's strongly connected parts, which is exact.

    That spares the solver the most common defective matrices: followers behind a leader.
    """
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix.sparse(), connection="strong")
    dense = matrix.dense()
    parts = [_of_part(dense[np.ix_(labels == part, labels == part)]) for part in range(count)]
    return Eigenvalues(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _of_part(matrix: Doubles) -> Eigenvalues:
    # Fast strategies have a defective 0. Their lazy forms hI + (1 − h)M move it to h.
    suspects = dict.fromkeys([0.0, float(matrix.diagonal().min())])

    def split(rest: Doubles) -> tuple[list[float], Doubles]:
        exact: list[float] = []
        for value in suspects:
            smaller = _deflate(rest, value)
            exact += [value] * (len(rest) - len(smaller))
            rest = smaller
        return exact, rest

    exact, rest = split(matrix)
    values = np.append(exact, np.linalg.eigvals(rest))
    if exact:  # deflation has errors of its own, and those of the transpose are different ones
        exact, rest = split(matrix.T)
    noise = np.random.default_rng(0).normal(0, _DISTURBANCE * np.abs(matrix).max(), rest.shape)
    disturbed = np.append(exact, np.linalg.eigvals(rest + noise))
    return Eigenvalues(values.astype(np.complex128), disturbed.astype(np.complex128))


def _deflate(matrix: Doubles, value: float) -> Doubles:
    """A matrix with the same eigenvalues except `value`.

    It is `matrix` on the range of `matrix` − value·I, taken again until that has full rank.
    """
    for _ in range(_MOST_DEFLATIONS):
        if not len(matrix):
            break
        left, singular, _ = np.linalg.svd(matrix - value * np.eye(len(matrix)))
        basis = left[:, singular > _RANK_TOLERANCE * max(1, singular[0])]
        if basis.shape[1] == len(matrix):
            break
        matrix = basis.T @ matrix @ basis
    return matrix


def is_normal(matrix: Doubles) -> bool:
    return bool(np.allclose(matrix @ matrix.T, matrix.T @ matrix, rtol=0, atol=1e-13))
