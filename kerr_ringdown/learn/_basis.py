"""Terms: products of powers, or of Chebyshev polynomials, of shifted and scaled variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations_with_replacement

import numpy as np

Exponents = tuple[int, ...]
Series = tuple[tuple[Exponents, complex], ...]
KINDS = ("monomial", "chebyshev")


def graded_exponents(active: Sequence[int], dimensions: int, max_degree: int) -> np.ndarray:
    """Every term in the active variables, one a row, by rising total degree."""
    products = (combinations_with_replacement(active, degree) for degree in range(max_degree + 1))
    return np.array([[*map(term.count, range(dimensions))] for term in chain(*products)])


def graded(exponents: Exponents) -> tuple[int, ...]:
    """A sorting key for the order of `graded_exponents`."""
    return (sum(exponents), *(-power for power in exponents))


@dataclass(frozen=True)
class Basis:
    """The term with exponents k is the product of u**k, or of T_k(u), over the variables.

    Attributes
    ----------
    kind
        "monomial" or "chebyshev".
    origin, scale
        For each variable, u = (x - origin) / scale.
    """

    kind: str
    origin: tuple[float, ...]
    scale: tuple[float, ...]

    def matrix(
        self, x: np.ndarray, exponents: np.ndarray, order: Sequence[int] | None = None
    ) -> np.ndarray:
        """Each term, or its derivative, (columns) at each point (rows)."""
        product = None
        for variable, powers in enumerate(exponents.T):
            derivative = order[variable] if order else 0
            if derivative or powers.any():
                u = (x[:, variable] - self.origin[variable]) / self.scale[variable]
                table = self.table(u, int(powers.max(initial=0)), derivative)
                if derivative:
                    table /= self.scale[variable] ** derivative
                if product is None:
                    product = table[powers]
                else:
                    product *= table[powers]
        return np.ones((len(x), len(exponents))) if product is None else product.T

    def table(self, u: np.ndarray, degree: int, derivative: int = 0) -> np.ndarray:
        """Row k is the one-variable polynomial of degree k, or its derivative in u."""
        rows = np.empty((degree + 1, len(u)), dtype=u.dtype)
        rows[0] = 0 if derivative else 1
        lower = self.table(u, degree, derivative - 1) if derivative else None
        for k in range(degree):
            np.multiply(u, rows[k], out=rows[k + 1])
            if lower is not None:
                rows[k + 1] += derivative * lower[k]
            if k and self.kind == "chebyshev":
                rows[k + 1] = 2 * rows[k + 1] - rows[k - 1]
        return rows

    def ratio(
        self, top: Mapping[Exponents, complex], bottom: Mapping[Exponents, complex]
    ) -> tuple[dict[Exponents, complex], dict[Exponents, complex]]:
        """Both polynomials in plain powers of x, with 1 as the denominator's first coefficient."""
        above, below = self._expand(top), self._expand(bottom)
        first = next(key for key, value in below.items() if value)
        return (
            {key: value / below[first] for key, value in above.items() if value or key in top},
            {key: value / below[first] for key, value in below.items() if value} | {first: 1.0},
        )

    def _expand(self, series: Mapping[Exponents, complex]) -> dict[Exponents, complex]:
        """The same polynomial in plain powers of x."""
        for variable in range(len(self.origin)):
            rows = self._powers(variable, max((key[variable] for key in series), default=0))
            expanded: dict[Exponents, complex] = {}
            for key, coefficient in series.items():
                for power, factor in enumerate(rows[key[variable]]):
                    if factor:
                        new = (*key[:variable], power, *key[variable + 1 :])
                        expanded[new] = expanded.get(new, 0.0) + coefficient * factor
            series = expanded
        return {key: series[key] for key in sorted(series, key=graded)}

    def _powers(self, variable: int, degree: int) -> list[list[float]]:
        """Row k holds the coefficients, in powers of x, of the polynomial of degree k."""
        origin, scale = Fraction(self.origin[variable]), Fraction(self.scale[variable])
        rows, zero = [[Fraction(1)]], Fraction(0)
        for k in range(degree):
            row = [
                (a - origin * b) / scale
                for a, b in zip([zero, *rows[k]], [*rows[k], zero], strict=True)
            ]
            if k and self.kind == "chebyshev":
                row = [2 * a - b for a, b in zip(row, [*rows[k - 1], zero, zero], strict=True)]
            rows.append(row)
        if any(value and not 1e-300 < abs(value) < 1e300 for row in rows for value in row):
            raise ValueError(
                "in plain powers of x the coefficients do not fit in a float; "
                "use basis_numerator and basis_denominator, or other units"
            )
        return [[float(value) for value in row] for row in rows]


def bases_for(kind: str, box: np.ndarray) -> list[Basis]:
    """The bases to search, the most natural first. `box` has a row (low, high) per variable."""
    low, high = box.T
    middle, half = low / 2 + high / 2, high / 2 - low / 2
    if kind == "chebyshev":
        return [Basis(kind, tuple(middle.tolist()), tuple(np.where(half > 0, half, 1.0).tolist()))]
    origins = [[0.0] * len(box)]
    # Far from zero all powers look alike, so powers about a round central value are tried too.
    far = (half > 0) & (np.abs(middle) > 1.5 * half)
    if far.any():
        origins.append(
            [
                round(float(centre), -math.floor(math.log10(width / 2))) if shift else 0.0
                for centre, width, shift in zip(middle, half, far, strict=True)
            ]
        )
    return [
        Basis(kind, tuple(origin), tuple(map(power_of_two, np.abs(box.T - origin).max(axis=0))))
        for origin in origins
    ]


def power_of_two(size: float) -> float:
    """A scale near `size` by which floats divide exactly."""
    return math.ldexp(1.0, min(round(math.log2(size)), 1023)) if 0 < size < math.inf else 1.0


def as_arrays(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The exponents, one term a row, and the coefficients."""
    return np.array([key for key, _ in series]), np.array([value for _, value in series])
