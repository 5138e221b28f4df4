"""What is known of a formula beforehand: f = offset + factor·P/Q, and its symmetries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._basis import Basis, Exponents
from ._expression import evaluate

Terms = dict[Exponents, complex]

MAX_KNOWN_DEGREE = 20
_PARITIES = {"even": 0, "odd": 1}
_NO_POLYNOMIAL = (
    f"it must be a polynomial in the variables, of degree {MAX_KNOWN_DEGREE} at most; "
    "make any other function a variable, or take it out of the values"
)


@dataclass(frozen=True)
class Known:
    """Polynomials in plain powers, and for each symmetry the variables flipped and P's parity."""

    factor: Terms | None = None
    offset: Terms | None = None
    symmetries: tuple[tuple[tuple[int, ...], int], ...] = ()

    def allows(self, exponents: np.ndarray, *, denominator: bool) -> np.ndarray:
        """Whether each term (row) has the parities of P, or of Q, which is always even."""
        allowed = np.ones(len(exponents), dtype=bool)
        for variables, parity in self.symmetries:
            allowed &= exponents[:, variables].sum(axis=1) % 2 == (0 if denominator else parity)
        return allowed

    def with_mirror_images(self, points: np.ndarray) -> np.ndarray:
        """The points (rows), and all others at which the symmetries then give the value."""
        for variables, _ in self.symmetries:
            images = points.copy()
            images[:, variables] *= -1
            points = np.vstack([points, images])
        return points

    def numerator(self, basis: Basis, top: Terms, bottom: Terms) -> Terms:
        """offset·Q + factor·P, in the basis that P and Q are in."""
        total = top if self.factor is None else _product(basis, top, self.factor)
        return total if self.offset is None else _sum(total, _product(basis, bottom, self.offset))


def values_at(polynomial: Terms, points: np.ndarray) -> np.ndarray:
    """A polynomial in plain powers, at points (rows)."""
    return np.prod(points[:, None] ** np.array([*polynomial]), axis=2) @ [*polynomial.values()]


def parse_known(factor: Any, offset: Any, symmetry: Any, names: Sequence[str]) -> Known:
    """Read the options, and check that the factor and the offset obey the symmetries."""
    times, plus = _parse_terms("factor", factor, names), _parse_terms("offset", offset, names)
    if factor is not None and times is None:
        raise ValueError("factor must not be zero")
    if symmetry is not None and not isinstance(symmetry, Mapping):
        raise ValueError(f"symmetry must be like {{('x', 'y'): 'odd'}}, not {symmetry!r}")
    symmetries = []
    for key, word in (symmetry or {}).items():
        flipped = key if isinstance(key, tuple) else (key,)
        if not flipped or not set(flipped) <= set(names):
            raise ValueError(f"symmetry: {key!r} must be among the variables {', '.join(names)}")
        if not isinstance(word, str) or word not in _PARITIES:
            raise ValueError(f"symmetry: the value must be 'even' or 'odd', not {word!r}")
        variables = tuple(sorted({names.index(name) for name in flipped}))
        of_factor, of_offset = (
            {sum(term[variable] for variable in variables) % 2 for term in terms or ()}
            for terms in (times, plus)
        )
        if len(of_factor) > 1:
            raise ValueError(f"factor is neither even nor odd in {', '.join(flipped)}")
        if of_offset - {_PARITIES[word]}:
            raise ValueError(f"offset is not {word} in {', '.join(flipped)}")
        symmetries.append((variables, (_PARITIES[word] + sum(of_factor)) % 2))
    return Known(times, plus, tuple(symmetries))


def _parse_terms(option: str, text: Any, names: Sequence[str]) -> Terms | None:
    """The terms that are not zero, or None if there are none."""
    if text is None:
        return None
    one = _Polynomial({(0,) * len(names): 1.0})

    def variable(name: str) -> _Polynomial:
        if name not in names:
            raise ValueError(f"{name} is none of the variables {', '.join(names)}")
        return _Polynomial({tuple(int(name == other) for other in names): 1.0})

    try:
        terms = (one * evaluate(str(text), variable)).terms
    except TypeError:
        raise ValueError(f"{option} is {text!r}, but {_NO_POLYNOMIAL}") from None
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None
    if not np.isfinite([*terms.values()]).all():
        raise ValueError(f"{option} is {text!r}, which is not finite")
    return {key: value for key, value in terms.items() if value} or None


class _Polynomial:
    """The arithmetic that `evaluate` does on variables. TypeError if no polynomial results."""

    # Makes numpy's numbers defer to the methods below, and its functions raise TypeError.
    __array_ufunc__ = None

    def __init__(self, terms: Terms) -> None:
        if max(map(sum, terms)) > MAX_KNOWN_DEGREE:
            raise TypeError
        self.terms = terms

    def _terms_of(self, other: Any) -> Terms:
        if isinstance(other, _Polynomial):
            return other.terms
        if not isinstance(other, float):
            raise TypeError
        return {(0,) * len(next(iter(self.terms))): float(other)}

    def __add__(self, other: Any) -> _Polynomial:
        return _Polynomial(_sum(self.terms, self._terms_of(other)))

    def __mul__(self, other: Any) -> _Polynomial:
        count = len(next(iter(self.terms)))
        plain = Basis("monomial", (0.0,) * count, (1.0,) * count)
        return _Polynomial(_product(plain, self.terms, self._terms_of(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> _Polynomial:
        return self + other * -1.0

    def __rsub__(self, other: Any) -> _Polynomial:
        return self * -1.0 + other

    def __truediv__(self, other: Any) -> _Polynomial:
        return self * (1 / other)

    def __pow__(self, power: Any) -> _Polynomial:
        if power not in range(MAX_KNOWN_DEGREE + 1):
            raise TypeError
        return self * self ** (power - 1) if power else _Polynomial(self._terms_of(1.0))


def _sum(first: Terms, second: Terms) -> Terms:
    return first | {key: first.get(key, 0.0) + value for key, value in second.items()}


def _product(basis: Basis, series: Terms, polynomial: Terms) -> Terms:
    """A series in `basis` times a polynomial in plain powers."""
    total: Terms = {}
    for powers, size in polynomial.items():
        part = {key: value * size for key, value in series.items()}
        for variable in np.repeat(range(len(powers)), powers).tolist():
            part = _times_variable(basis, part, variable)
        total = _sum(total, part)
    return total


def _times_variable(basis: Basis, series: Terms, variable: int) -> Terms:
    """x = origin + scale·u, where u·u^k = u^(k+1), and u·T_k = (T_(k+1) + T_|k-1|)/2."""
    origin, scale = basis.origin[variable], basis.scale[variable]
    steps = {1: scale} if basis.kind == "monomial" else {1: scale / 2, -1: scale / 2}
    total = {key: value * origin for key, value in series.items()} if origin else {}
    for key, value in series.items():
        for step, size in steps.items():
            new = (*key[:variable], abs(key[variable] + step), *key[variable + 1 :])
            total[new] = total.get(new, 0.0) + value * size
    return total
