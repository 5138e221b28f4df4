"""The candidate terms at the samples, with the pins built in, and the score of a choice of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._basis import Basis, graded_exponents, power_of_two
from ._known import Known, values_at
from ._problem import Problem, fingerprints

# Exceeds any log-likelihood, so that scores sort first by kind and then by value.
TIER = 1e10
# Where values sit on a large offset, a small denominator term mimics a numerator term to within
# the noise. The surcharge settles such ties for the numerator.
_SURCHARGE = 0.5
_BLOCK_ROWS = 2048
_CACHED_ENTRIES = 4_000_000
_PIN_TOLERANCE = 1e-10
EVERY_ROW = slice(None)


@dataclass(frozen=True)
class Criterion:
    """An extended Bayesian information criterion, cut off at round-off and at a goal.

    Errors are relative: the weighted norm of the residual over that of the values.
    """

    samples: int
    candidates: int
    parts: int  # real numbers in one value
    epsilon: float
    goal: float
    max_terms: int

    @property
    def worst_round_off(self) -> float:
        """No larger error passes as round-off, however much a formula cancels."""
        return max(2e-12, 8 * self.epsilon)

    def round_off(self, magnitude: float) -> float:
        """The error to expect of a sum whose terms' norms add up to `magnitude`."""
        return min(2 * self.epsilon * (1 + magnitude), self.worst_round_off)

    @property
    def price(self) -> float:
        """The score of one term. 2 ln(candidates) pays for having picked the best of many."""
        return self.parts * math.log(self.samples) + 2 * math.log(self.candidates)

    @property
    def handicap(self) -> float:
        """The factor on the squared error that equals the surcharge on a denominator term."""
        return math.exp(_SURCHARGE * self.price / (self.parts * self.samples))

    def score(self, error: float, terms: int, below: int, magnitude: float) -> float:
        """Lower is better. Of formulas that reach round-off or the goal, the shortest wins.

        `terms` counts the free coefficients, and `below` those of them in the denominator.
        """
        if not math.isfinite(error):
            return math.inf
        log_error = math.log(max(error, 1e-30))
        excess = terms - min(self.max_terms, self.samples - 1)
        if excess > 0:
            return TIER + 1e3 * excess + log_error
        if error <= max(self.goal, self.round_off(magnitude)):
            return -TIER + terms + 1e-3 * log_error
        # This keeps a formula from chasing the last few degrees of freedom.
        crowding = self.samples / (self.samples - terms)
        cost = self.price * (terms * crowding + _SURCHARGE * below)
        return 2 * self.parts * self.samples * log_error + cost

    def is_significant(self, error: float, smaller: float, added: int, terms: int) -> bool:
        """Whether `added` more terms, making `terms`, lower the error by more than chance."""
        freedom = self.samples - terms
        if added <= 0 or freedom <= 0:
            return False
        chance = added + 4 * math.sqrt(2 * added * (1 + added / freedom) / self.parts)
        return (error**2 - smaller**2) * freedom > chance * smaller**2


def is_final(score: float) -> bool:
    """Whether a score belongs to a formula that reaches round-off or the goal."""
    return score < -TIER / 2


@dataclass(frozen=True)
class Fit:
    """A formula in a design's terms. A symbol is 2·term, plus 1 in the denominator."""

    symbols: tuple[int, ...]
    coefficients: np.ndarray
    error: float = math.inf
    score: float = math.inf
    refinement: tuple[float, ...] = ()

    @property
    def has_pole(self) -> bool:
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
        below &= self._eliminate_pins(above)
        above[[*self.pivots, *self._vanishing_terms()]] = False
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
            parts=2 if self.f.imag.any() else 1,
            epsilon=max(problem.epsilon, blur * float(np.finfo(float).eps)),
            goal=problem.accuracy,
            max_terms=problem.max_terms,
        )

    def blocks(self) -> Iterator[slice]:
        """Runs of rows, short enough that memory does not grow with the samples."""
        size = max(_BLOCK_ROWS, 8 * len(self.exponents))
        return (slice(start, start + size) for start in range(0, len(self.x), size))

    def up_to(self, degree: int, symbols: Sequence[int]) -> list[int]:
        end = 2 * int(np.searchsorted(self.degrees, degree, side="right"))
        return [symbol for symbol in symbols if symbol < end]

    def degree(self, symbols: Sequence[int]) -> int:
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

    def _eliminate_pins(self, allowed: np.ndarray) -> np.ndarray:
        """Choose pivots among the `allowed` terms; return the terms of Q that they can answer."""
        # Both sides of factor·P = (f - offset)·Q, for each pin (row) and term (column).
        points, values = self.problem.pin_points, self.problem.pin_values / self.unit
        above = self.at_pins
        if self.known.factor:
            above = above * values_at(self.known.factor, points)[:, None]
        if self.known.offset:
            values = values - values_at(self.known.offset, points)
        wanted = values[:, None] * self.at_pins
        pivots: list[int] = []
        for term in np.flatnonzero(allowed).tolist():
            if len(pivots) == len(above):
                break
            if np.linalg.matrix_rank(above[:, [*pivots, term]], tol=1e-12) > len(pivots):
                pivots.append(term)
        # Pins outnumber pivots where some follow from the others, as many on one line do.
        is_square = len(pivots) == len(above)
        inverse = np.linalg.inv(above[:, pivots]) if is_square else np.linalg.pinv(above[:, pivots])
        self.pivots = np.array(pivots, dtype=int)
        self.free_pivots, self.tied_pivots = -inverse @ above, inverse @ wanted
        misfit = np.abs(above[:, pivots] @ self.tied_pivots - wanted)
        answered = is_square | (misfit <= _PIN_TOLERANCE).all(axis=0)
        if not answered[0]:
            raise ValueError(
                f"max_degree={self.problem.max_degree} cannot meet {len(above)} pinned points; "
                "they are too many, or contradict each other, a factor or a symmetry"
            )
        return answered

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
