"""The action of GMVR, and the linear problems P - f Q = 0 that rank its moves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ._criterion import is_final
from ._design import Design, Fit
from ._formula import Step
from ._greedy import Action, negative_greedy
from ._linear import (
    DEPENDENT,
    LinearAction,
    norms,
    regular,
    rough_triangle,
    triangle,
    with_target_column,
)
from ._refine import Form

# How many of the best-ranked moves are refined in full.
_TRIALS = 2


def _psi(
    design: Design, symbols: Sequence[int], values: np.ndarray, denominator: np.ndarray, rows: slice
) -> np.ndarray:
    """The paper's ψ for any symbols on some rows, weighted, and divided by a denominator."""
    terms, below = np.divmod(np.array(symbols, dtype=int), 2)
    below = below.astype(bool)
    columns = np.empty((len(terms), len(values[rows])), dtype=design.f.dtype)
    columns[~below] = design.free(terms[~below], rows).T
    columns[below] = design.tied(terms[below], rows).T - (
        values[rows] * design.terms(terms[below], rows).T
    )
    columns *= design.factors[rows] / denominator[rows]
    return columns.T


class Linearised:
    """The choice of terms as a linear problem, near one fit.

    Near g = P/Q, the residual of P'/Q' is (f - g) - (P' - g Q')/Q, which is linear once one
    coefficient of Q' is `held`. With `at_data`, f stands in for g, as in the paper's first solve.
    """

    def __init__(
        self, design: Design, fit: Fit, symbols: Sequence[int], *, at_data: bool = False
    ) -> None:
        self._design, self._fit = design, fit
        form = Form(design, fit.symbols)
        values, self._denominator, _ = form.evaluate(fit.coefficients)
        values = design.f if at_data else values
        # The lowest term that matters is the one least likely to be removed.
        shares = np.abs(fit.coefficients[form.split :]) * norms(form.bottom)
        enough = min(0.1 * float(np.linalg.norm(self._denominator)), shares.max())
        index = form.split + int(np.argmax(shares >= enough))
        self.held, self._held_value = fit.symbols[index], fit.coefficients[index]
        self.kept = [symbol for symbol in fit.symbols if symbol != self.held]
        self.forced = [symbol for symbol in design.forced if symbol != self.held]
        others = sorted({*symbols, *fit.symbols} - {self.held})
        residual = design.factors * (design.f - values)

        def blocks() -> Iterator[np.ndarray]:
            for rows in design.blocks():
                columns = _psi(design, others, values, self._denominator, rows)
                if at_data:
                    held = _psi(design, [self.held], values, self._denominator, rows)
                    yield with_target_column(columns, -self._held_value * held[:, 0])
                else:
                    yield with_target_column(columns, residual[rows])

        is_rough = len(others) > 100 and fit.error > 1e-7 and not at_data
        try:
            factor = (rough_triangle if is_rough else triangle)(blocks())
        except np.linalg.LinAlgError:
            factor = triangle(blocks())
        if not at_data:
            # The factor solves for the change in the coefficients; this makes it their new values.
            kept = [others.index(symbol) for symbol in self.kept]
            factor[:, -1] += factor[:, kept] @ np.delete(fit.coefficients, index)
        self.action = LinearAction(factor, others, design.criterion)

    def select(self, start: Sequence[int]) -> list[int]:
        """The best symbols found for the linear problem, besides the held one."""
        return self.action.select(len(self.action.symbols), start, self.forced).kept

    def promises_more(self) -> bool:
        """Whether all the symbols together would lower the error by more than chance."""
        return self.action.promises_more(self.kept, len(self.action.symbols))

    def refit(self, kept: Sequence[int]) -> Fit:
        """Refine some symbols and the held one, from the best of the starts at hand."""
        coefficients = np.append(self.action.coefficients(kept), self._held_value)
        form = Form(self._design, [*kept, self.held])
        start = form.inherit(Fit((*kept, self.held), coefficients, math.inf, math.inf))
        if form.evaluate(start)[2] > 1.02 * self.action.error(kept):
            starts = [start, form.estimate(self._denominator, passes=3), form.inherit(self._fit)]
            start = min(starts, key=form.badness)
        return form.refine(start)


class RationalAction(Action[int]):
    """Scores a form by refining it; the linear problem near the current fit ranks the moves."""

    def __init__(self, design: Design, fit: Fit, linearise: Callable[[Fit], Linearised]) -> None:
        self._design, self._linearise = design, linearise
        self._fits = {frozenset(fit.symbols): fit}
        self._centre: Fit | None = None
        self.trail: list[tuple[int, float]] = []

    def fit(self, kept: Sequence[int]) -> Fit:
        """The refined fit of these symbols."""
        key = frozenset(kept)
        if key not in self._fits:
            if self._linear.held in key:
                self._fits[key] = self._linear.refit([s for s in kept if s != self._linear.held])
            else:
                form = Form(self._design, kept)
                self._fits[key] = form.refine(form.estimate())
        return self._fits[key]

    def __call__(self, kept: Sequence[int]) -> float:
        return self.fit(kept).score

    def visit(self, kept: Sequence[int]) -> None:
        self.trail.append((len(kept) - 1, self.fit(kept).error))

    def additions(self, kept: Sequence[int], spare: Sequence[int]) -> list[int]:
        if is_final(self(kept)):
            return []
        linear = self._near(kept)
        best: list[int] = []
        while len(best) < min(_TRIALS, len(spare)):
            found = linear.action.additions(linear.kept, [s for s in spare if s not in best])
            # A term that the linear problem finds useless is not worth a refinement.
            if not found or linear.action([*linear.kept, *found]) > self(kept) + 10:
                break
            best += found
        return best

    def removals(self, kept: Sequence[int], loose: Sequence[int]) -> list[int]:
        linear = self._near(kept)
        order = np.argsort(linear.action.losses(linear.kept))
        best = [linear.kept[i] for i in order if linear.kept[i] in loose][:_TRIALS]
        fit = self.fit(kept)
        if is_final(fit.score):
            enough = 10 * max(self._design.criterion.goal, 10 * fit.error, 1e-14)
            return [
                s for s in best if linear.action.error([k for k in linear.kept if k != s]) < enough
            ]
        if linear.held in loose and any(symbol % 2 for symbol in linear.kept):
            best.append(linear.held)
        return best

    def exchanges(
        self, kept: Sequence[int], loose: Sequence[int], spare: Sequence[int]
    ) -> list[tuple[int, int]]:
        linear = self._near(kept)
        return linear.action.exchanges(linear.kept, [s for s in loose if s != linear.held], spare)

    def _near(self, kept: Sequence[int]) -> Linearised:
        fit = self.fit(kept)
        if fit is not self._centre:
            self._centre = fit
            self._linear: Linearised = self._linearise(fit)
        return self._linear


def pruned(design: Design, fit: Fit) -> tuple[Fit, list[tuple[int, float]]]:
    """The negative greedy search from a fit, and its steps."""
    action = RationalAction(design, fit, lambda centre: Linearised(design, centre, ()))
    kept, _ = negative_greedy(fit.symbols, action, forced=design.forced)
    return action.fit(kept), action.trail


class Relations:
    """How nearly the columns of ψ, with the data in them, depend on one another.

    The symbols rise in degree, so each degree's problem is a leading block of one triangle.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._symbols, self._factor = _independent_columns(design)
        self._scale = norms(self._factor)
        self._inverse = np.linalg.inv(regular(self._factor / self._scale))
        # Column j of the inverse is the best relation among the first j + 1 symbols, and the
        # longer it is, the better that relation holds.
        lengths = np.nan_to_num(norms(self._inverse), nan=0.0, posinf=0.0)
        self._closeness = np.maximum.accumulate(lengths)
        terms, below = np.divmod(self._symbols, 2)
        sums = sum(design.terms(terms[below == 1], rows).sum(axis=0) for rows in design.blocks())
        mean = np.zeros(len(terms))
        mean[below == 1] = sums / len(design.x)
        self._mean = self._inverse.conj().T @ (mean / self._scale)

    def symbols(self, degree: int) -> list[int]:
        """The symbols up to a degree whose terms the samples tell apart."""
        return self._design.up_to(degree, self._symbols)

    def holds(self, degree: int, error: float) -> bool:
        """Whether some relation of this degree holds to about this relative error."""
        return bool(self._closeness[len(self.symbols(degree)) - 1] * error > 1)

    def noise(self, degree: int) -> float:
        """The least norm of P - f Q where Q has mean 1, corrected for the freedom used."""
        count, samples = len(self.symbols(degree)), self._design.criterion.samples
        if count >= samples:
            return math.nan
        return math.sqrt(samples / (samples - count)) / np.linalg.norm(self._mean[:count])

    def sparse_fit(self, degree: int, history: list[Step]) -> Fit | None:
        """The paper's linear greedy search at one degree, refined."""
        design, symbols = self._design, self.symbols(degree)
        count, limit = len(symbols), 100 * design.criterion.epsilon
        if self.holds(degree, limit):
            relation = self._inverse[:count, np.argmax(self._closeness * limit > 1)]
        else:
            relation = self._inverse[:count, :count] @ self._mean[:count]
        shares = np.abs(relation) * (np.array(symbols) % 2)
        if not shares.any():
            return None
        held = int(np.argmax(shares > 0.1 * shares.max()))
        others = [index for index in range(count) if index != held]
        joined = np.column_stack([self._factor[:count, others], -self._factor[:count, held]])
        action = LinearAction(
            triangle([joined / self._scale[held]]),
            [symbols[index] for index in others],
            replace(design.criterion, goal=0.0),
        )
        forced = [symbol for symbol in design.forced if symbol != symbols[held]]
        kept, _, trail = action.search(len(others), forced, forced)
        history += [Step(degree, *step) for step in trail]
        start = Fit((*kept, symbols[held]), np.append(action.coefficients(kept), 1), 0.0, 0.0)
        form = Form(design, start.symbols)
        return form.refine(form.inherit(start))


def _independent_columns(design: Design) -> tuple[list[int], np.ndarray]:
    """The symbols whose terms the samples tell apart, and the triangle of their ψ."""
    symbols = sorted(design.symbols, key=lambda symbol: symbol % 2)
    ones = np.ones(len(design.x))
    factor = triangle(_psi(design, symbols, design.f, ones, rows) for rows in design.blocks())
    distinct = np.abs(np.diagonal(factor)) > DEPENDENT * norms(factor)
    lost = {s // 2 for s, ok in zip(symbols, distinct, strict=True) if s % 2 == 0 and not ok}
    kept = [s for s in design.symbols if s // 2 not in lost or s in design.forced]
    place = {symbol: index for index, symbol in enumerate(symbols)}
    return kept, triangle([factor[:, [place[symbol] for symbol in kept]]])
