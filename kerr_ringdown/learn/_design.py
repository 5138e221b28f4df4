"""The candidate terms at the samples, in units of order one and with the pins built in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._basis import Basis, graded_exponents, power_of_two
from ._criterion import TIER, Criterion
from ._known import Known, values_at
from ._problem import Problem, fingerprints

_BLOCK_ROWS = 2048
_CACHED_ENTRIES = 4_000_000
_PIN_TOLERANCE = 1e-10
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


class Design:
    """One problem in one basis.

    A pin P(x₀) = f₀ Q(x₀) is linear in the coefficients, so it fixes that of one low term of P,
    its pivot. Eliminating the pivots leaves P = `free` · a + `tied` · b, with Q = `terms` · b.
    A known factor is part of both, and a known offset is part of `tied`.
    """

    def __init__(self, problem: Problem, basis: Basis) -> None:
        self.problem, self.basis, self.x = problem, basis, problem.x
        self.exponents = graded_exponents(problem.active, self.x.shape[1], problem.max_degree)
        self.degrees = self.exponents.sum(axis=1)
        self.unit = power_of_two(np.abs(np.append(problem.f, problem.pin_values)).max())
        self.f = problem.f / self.unit
        # With this scale the norm of a weighted residual is the paper's relative error.
        size = np.linalg.norm(problem.factors * self.f) or np.linalg.norm(problem.factors)
        self.factors = problem.factors / size
        self._matrix = None
        if len(self.x) * len(self.exponents) <= _CACHED_ENTRIES:
            self._matrix = basis.matrix(self.x, self.exponents)
        self.at_pins = basis.matrix(problem.pin_points, self.exponents)
        self.known = self._scaled_known()
        self._factor, self._offset = (
            None if terms is None else values_at(terms, self.x)[:, None]
            for terms in (self.known.factor, self.known.offset)
        )
        above, below = (self.known.allows(self.exponents, denominator=b) for b in (False, True))
        self.pivots, self.free_pivots, self.tied_pivots = self._eliminate_pins(above)
        above[[*self.pivots, *self._vanishing_terms()]] = False
        below &= self._meets_pins()
        self.symbols: list[int] = [
            2 * term + side
            for term in range(len(self.exponents))
            for side in ((0, 1) if problem.rational else (0,))
            if (below if side else above)[term]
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
            epsilon=max(problem.epsilon, blur * float(np.finfo(float).eps)),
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
        return columns if self._factor is None else columns * self._factor[rows]

    def tied(self, terms: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """What the pins and the offset add to the numerator for each denominator term."""
        columns = np.zeros((1, len(terms)))
        if self.pivots.size:
            columns = self.terms(self.pivots, rows) @ self.tied_pivots[:, terms]
            if self._factor is not None:
                columns = columns * self._factor[rows]
        if self._offset is not None:
            columns = columns + self._offset[rows] * self.terms(terms, rows)
        return columns

    def _vanishing_terms(self) -> list[int]:
        """Unforced terms that are only round-off at the samples, and would pass for features."""
        if self.basis.kind == "monomial" and not self.pivots.size:
            return []
        terms = np.arange(len(self.exponents))
        sizes = np.max([np.abs(self.free(terms, rows)).max(axis=0) for rows in self.blocks()], 0)
        faint = np.flatnonzero(sizes < 1e-13).tolist()
        return [term for term in faint if tuple(self.exponents[term]) not in self.problem.forced]

    def _eliminate_pins(self, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pivots, among the `allowed` terms, and their coefficients for each other term."""
        above, wanted = self._pin_equations()
        pivots: list[int] = []
        for term in np.flatnonzero(allowed).tolist():
            if len(pivots) == len(above):
                break
            if np.linalg.matrix_rank(above[:, [*pivots, term]], tol=1e-12) > len(pivots):
                pivots.append(term)
        # Pins outnumber pivots where some follow from the others, as many on one line do.
        invert = np.linalg.inv if len(pivots) == len(above) else np.linalg.pinv
        inverse = invert(above[:, pivots])
        return np.array(pivots, dtype=int), -inverse @ above, inverse @ wanted

    def _pin_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Both sides of factor·P = (f - offset)·Q, for each pin (row) and term (column)."""
        points, values = self.problem.pin_points, self.problem.pin_values / self.unit
        above = self.at_pins
        if self.known.factor:
            above = above * values_at(self.known.factor, points)[:, None]
        if self.known.offset:
            values = values - values_at(self.known.offset, points)
        return above, values[:, None] * self.at_pins

    def _meets_pins(self) -> np.ndarray:
        """For each term of Q, whether the pivots can answer it at every pin."""
        above, wanted = self._pin_equations()
        if len(self.pivots) == len(above):
            return np.ones(len(self.exponents), dtype=bool)
        misfit = np.abs(above[:, self.pivots] @ self.tied_pivots - wanted).max(axis=0)
        if misfit[0] > _PIN_TOLERANCE:
            raise ValueError(
                f"max_degree={self.problem.max_degree} cannot meet {len(above)} pinned points; "
                "they are too many, or contradict each other, a factor or a symmetry"
            )
        return misfit <= _PIN_TOLERANCE

    def _scaled_known(self) -> Known:
        """The offset in units of the values, and the factor at a size of order one."""
        known = self.problem.known
        if known.factor:
            size = np.abs(values_at(known.factor, self.x)).max()
            if not size:
                raise ValueError("factor is zero at every sample")
            factor = {key: value / power_of_two(size) for key, value in known.factor.items()}
            known = replace(known, factor=factor)
        if known.offset:
            known = replace(known, offset={k: v / self.unit for k, v in known.offset.items()})
        return known
