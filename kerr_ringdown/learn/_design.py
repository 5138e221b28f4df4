"""The candidate terms at the samples, in units of order one and with the pins built in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ._basis import Basis, graded_exponents, power_of_two
from ._criterion import TIER, Criterion
from ._problem import Problem, fingerprints

_BLOCK_ROWS = 2048
_CACHED_ENTRIES = 4_000_000
EVERY_ROW = slice(None)


@dataclass(frozen=True)
class Fit:
    """A formula in a design's terms. A symbol is 2·term, plus 1 in the denominator."""

    symbols: tuple[int, ...]
    coefficients: np.ndarray
    error: float
    score: float
    refinement: tuple[float, ...] = ()

    @property
    def has_pole(self) -> bool:
        """Whether the score carries the penalty for a pole."""
        return self.score > 2 * TIER

    def side(self, denominator: bool) -> tuple[np.ndarray, np.ndarray]:
        """The terms and coefficients of the numerator or the denominator."""
        symbols = np.array(self.symbols)
        chosen = symbols % 2 == denominator
        return symbols[chosen] // 2, self.coefficients[chosen]


class Design:
    """One problem in one basis.

    A pin P(x₀) = f₀ Q(x₀) is linear in the coefficients, so it fixes that of one low term of P,
    its pivot. Eliminating the pivots leaves P = `free` · a + `tied` · b, with Q = `terms` · b.
    """

    def __init__(self, problem: Problem, basis: Basis) -> None:
        samples = problem.samples
        self.problem, self.basis, self.x = problem, basis, samples.x
        self.exponents = graded_exponents(problem.active, self.x.shape[1], problem.max_degree)
        self.degrees = self.exponents.sum(axis=1)
        self.unit = power_of_two(np.abs(np.append(samples.f, problem.pin_values)).max())
        self.f = samples.f / self.unit
        # With this scale the norm of a weighted residual is the paper's relative error.
        size = np.linalg.norm(samples.factors * self.f) or np.linalg.norm(samples.factors)
        self.factors = samples.factors / size
        self._matrix = None
        if len(self.x) * len(self.exponents) <= _CACHED_ENTRIES:
            self._matrix = basis.matrix(self.x, self.exponents)
        self.at_pins = basis.matrix(problem.pin_points, self.exponents)
        self.pivots, self.free_pivots, self.tied_pivots = self._eliminate_pins()
        absent = {*self.pivots, *self._vanishing_terms()}
        self.symbols: list[int] = [
            2 * term + side
            for term in range(len(self.exponents))
            for side in ((0, 1) if problem.rational else (0,))
            if side or term not in absent
        ]
        self.forced = [
            symbol
            for side, terms in enumerate((problem.forced, problem.forced_denominator))
            for term in terms
            if (symbol := 2 * self.exponents.tolist().index(list(term)) + side) in self.symbols
        ]
        # A row that is repeated whole is no new evidence about the noise.
        rows = np.sort(fingerprints(np.column_stack([self.x, self.f.real, self.f.imag])))
        distinct = 1 + int(np.count_nonzero(np.diff(rows)))
        # Far from zero, the rounding of x itself blurs the values.
        blur = min(max(abs(o) / s for o, s in zip(basis.origin, basis.scale, strict=True)), 30.0)
        self.criterion = Criterion(
            samples=max(distinct, len(self.forced) + 1, 2),
            candidates=max(len(self.symbols), 1),
            is_complex=bool(self.f.imag.any()),
            epsilon=max(samples.epsilon, blur * float(np.finfo(float).eps)),
            goal=problem.accuracy,
            max_terms=problem.max_terms,
        )

    def blocks(self) -> Iterator[slice]:
        """Runs of rows, short enough that memory does not grow with the samples."""
        size = max(_BLOCK_ROWS, 8 * len(self.exponents))
        return (slice(start, start + size) for start in range(0, len(self.x), size))

    def up_to(self, degree: int, symbols: Sequence[int]) -> list[int]:
        """The symbols of at most this degree."""
        end = 2 * int(np.searchsorted(self.degrees, degree, side="right"))
        return [symbol for symbol in symbols if symbol < end]

    def degree(self, symbols: Sequence[int]) -> int:
        """The highest degree among the symbols."""
        return int(self.degrees[max(symbols, default=0) // 2])

    def terms(self, terms: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """The terms (columns) at the samples."""
        if self._matrix is None:
            return self.basis.matrix(self.x[rows], self.exponents[terms])
        return self._matrix.T[terms, rows].T

    def free(self, terms: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """Numerator terms, each made to vanish at the pins."""
        columns = self.terms(terms, rows)
        if self.pivots.size:
            columns += self.terms(self.pivots, rows) @ self.free_pivots[:, terms]
        return columns

    def tied(self, terms: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """What the pins add to the numerator for each denominator term."""
        if not self.pivots.size:
            return np.zeros((1, len(terms)))
        return self.terms(self.pivots, rows) @ self.tied_pivots[:, terms]

    def _vanishing_terms(self) -> list[int]:
        """Unforced terms that are only round-off at the samples, and would pass for features."""
        if self.basis.kind == "monomial" and not self.pivots.size:
            return []
        terms = np.arange(len(self.exponents))
        sizes = np.max([np.abs(self.free(terms, rows)).max(axis=0) for rows in self.blocks()], 0)
        faint = np.flatnonzero(sizes < 1e-13).tolist()
        return [term for term in faint if tuple(self.exponents[term]) not in self.problem.forced]

    def _eliminate_pins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        at_pins = self.at_pins
        pivots: list[int] = []
        for term in range(len(self.exponents)):
            if len(pivots) == len(at_pins):
                break
            if np.linalg.matrix_rank(at_pins[:, [*pivots, term]], tol=1e-12) > len(pivots):
                pivots.append(term)
        if len(pivots) < len(at_pins):
            raise ValueError(
                f"max_degree={self.problem.max_degree} cannot meet {len(at_pins)} pinned points; "
                "they are too many, or coincide"
            )
        inverse = np.linalg.inv(at_pins[:, pivots])
        values = self.problem.pin_values[:, None] / self.unit
        return np.array(pivots, dtype=int), -inverse @ at_pins, inverse @ (values * at_pins)
