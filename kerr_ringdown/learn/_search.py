"""The degree-tempered searches, GMVP and GMVR (the paper's Algorithms 2 and 5).

GMVR scores a choice of terms by refining it. The linear problems P - f Q = 0 rank its moves.
"""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._design import TIER, Design, Fit, is_final
from ._formula import Step
from ._greedy import without
from ._linear import (
    DEPENDENT,
    PROGRESS,
    LinearAction,
    norms,
    regular,
    rough_triangle,
    triangle,
    with_target_column,
)
from ._refine import Form, reweight_uneven_noise

# How many of the best-ranked moves are refined in full.
_TRIALS = 2
_CONSTANT_DENOMINATOR = 1

# Beyond this many samples, the form is sought on a random part and then improved on the whole.
_SEARCH_SAMPLES = 4096
_MAX_JUMPS = 5

progress = logging.getLogger(__package__).info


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
        self.kept = without(fit.symbols, [self.held])
        self.forced = without(design.forced, [self.held])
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

    def refit(self, kept: Sequence[int]) -> Fit:
        """Refine some symbols and the held one, from the best of the starts at hand."""
        coefficients = np.append(self.action.coefficients(kept), self._held_value)
        form = Form(self._design, [*kept, self.held])
        start = form.inherit(Fit((*kept, self.held), coefficients))
        if form.evaluate(start)[2] > 1.02 * self.action.error(kept):
            starts = [start, form.estimate(self._denominator, passes=3), form.inherit(self._fit)]
            start = min(starts, key=form.badness)
        return form.refine(start)

    def neighbours(self) -> Iterator[Fit]:
        """The fits one move away that the linear problem ranks best, refined as they are needed."""
        design, fit, action, kept = self._design, self._fit, self.action, self.kept
        loose, spare = without(kept, self.forced), without(action.symbols, kept)
        for _ in range(0 if is_final(fit.score) else min(_TRIALS, len(spare))):
            found = action.additions(kept, spare)
            # A term that the linear problem finds useless is not worth a refinement.
            if not found or action(kept + found) > fit.score + 10:
                break
            yield self.refit(kept + found)
            spare = without(spare, found)
        ranked = [kept[i] for i in np.argsort(action.losses(kept)) if kept[i] in loose]
        shorter = [without(kept, [symbol]) for symbol in ranked[:_TRIALS]]
        if is_final(fit.score):
            enough = 10 * max(design.criterion.goal, 10 * fit.error, 1e-14)
            shorter = [each for each in shorter if action.error(each) < enough]
        yield from map(self.refit, shorter)
        can_go = self.held not in design.forced and any(symbol % 2 for symbol in kept)
        if can_go and not is_final(fit.score):
            yield Form(design, kept).refine()
        if exchanged := action.exchanged(kept, self.forced, len(action.symbols)):
            yield self.refit(exchanged)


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
        forced = without(design.forced, [symbols[held]])
        kept, _, trail = action.search(len(others), forced, forced)
        history += [Step(degree, *step) for step in trail]
        start = Fit((*kept, symbols[held]), np.append(action.coefficients(kept), 1))
        return Form(design, start.symbols).refine(start)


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


class Outcome(NamedTuple):
    """The best formula found, the steps to it, and a far better one that was refused for a pole."""

    design: Design
    fit: Fit
    history: list[Step]
    refused: Fit | None = None


def search(design: Design) -> Outcome:
    return _search_rational(design) if design.problem.rational else _search_polynomial(design)


def _search_polynomial(design: Design) -> Outcome:
    symbols = [symbol for symbol in design.symbols if symbol % 2 == 0]
    forced = [symbol for symbol in design.forced if symbol % 2 == 0]
    action = _action(design, symbols)
    counts = [len(design.up_to(d, symbols)) for d in range(design.problem.max_degree + 1)]
    first = max(_first_useful_degree(action, counts), design.degree(forced))
    history = [Step(d, counts[d], action.dense_error(counts[d])) for d in range(first)]
    kept, score = forced, np.inf
    for degree in range(first, len(counts)):
        progress("trying the %d terms up to degree %d", counts[degree], degree)
        found = action.select(counts[degree], kept, forced) if degree > first else None
        if found is None or found.score < score - PROGRESS or counts[degree] < 50:
            found = action.search(counts[degree], found.kept if found else kept, forced)
        # A tie does not end the tempering: even and odd functions tie at every other degree.
        if found.score < score - PROGRESS:
            kept, score = found.kept, found.score
            history += [Step(degree, *step) for step in found.trail]
        if is_final(score):
            break
    start = Fit((*kept, _CONSTANT_DENOMINATOR), np.append(action.coefficients(kept), 1))
    fit = Form(design, start.symbols).refine(start, iterations=1)
    if fit.error < action.criterion.worst_round_off:
        # The triangle carries more round-off than the samples, enough to pass for a term.
        fit = _Search(design).descend(fit, degree, pruning=True)
    return Outcome(design, fit, history)


def _action(design: Design, symbols: list[int]) -> LinearAction:
    terms, constant = np.array(symbols, dtype=int) // 2, np.array([0])
    blocks = (
        with_target_column(
            design.free(terms, rows) * design.factors[rows, None],
            (design.f[rows] - design.tied(constant, rows)[:, 0]) * design.factors[rows],
        )
        for rows in design.blocks()
    )
    return LinearAction(triangle(blocks), symbols, design.criterion)


def _first_useful_degree(action: LinearAction, counts: list[int]) -> int:
    """The lowest degree whose terms, all together, do as well as those of any higher one."""
    criterion = action.criterion
    enough = max(criterion.goal, criterion.round_off(20.0))
    for degree, count in enumerate(counts):
        error = action.dense_error(count)
        higher = (
            criterion.is_significant(error, action.dense_error(more), more - count, more)
            for more in counts[degree + 1 :]
        )
        if error <= enough or not any(higher):
            return degree
    return len(counts) - 1


def _search_rational(design: Design) -> Outcome:
    size = max(_SEARCH_SAMPLES, 4 * len(design.symbols))
    whole = _Search(design)
    if len(design.x) <= size:
        return Outcome(design, whole.run(), whole.history, whole.refused)
    rows = np.random.default_rng(0).choice(len(design.x), size, replace=False)
    sketch = _Search(Design(design.problem.take(rows), design.basis))
    rough = sketch.run()
    whole.history = sketch.history
    form = Form(design, rough.symbols)
    start = form.inherit(rough)
    start[: form.split] *= sketch.design.unit / design.unit
    fit = form.refine(start)
    if not is_final(fit.score):
        fit = whole.descend(fit, design.problem.max_degree)
        # A feature that the part missed calls for the whole search after all.
        if fit.score > TIER or fit.error > 2 * rough.error:
            fit = _least([fit, whole.run()])
    return Outcome(design, fit, whole.history, whole.refused or sketch.refused)


def _least(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.score)


class _Search:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.history: list[Step] = []
        self.refused: Fit | None = None
        self._last: tuple[Fit, int, Linearised] | None = None
        self._simplest = {*design.up_to(0, design.symbols), *design.forced}
        self._degrees = range(design.degree(design.forced), design.problem.max_degree + 1)

    def run(self) -> Fit:
        """Try the degrees that the linear problem points to, and failing that, all of them."""
        relations = Relations(self.design)
        self.history = []
        if fit := self._reach_goal(relations):
            return fit
        fit, is_settled = self._reach_noise(relations)
        if fit is not None and is_settled:
            return fit
        results = [(fit, self.history)] if fit is not None else []
        results.append((self._temper(), self.history))
        if not any(symbol % 2 for symbol in self.design.forced if symbol != _CONSTANT_DENOMINATOR):
            results.insert(0, _search_polynomial(self.design)[1:3])
        best, self.history = min(results, key=lambda result: round(result[0].score, 2))
        return best

    def _reach_goal(self, relations: Relations) -> Fit | None:
        """A formula that reaches round-off or the goal, if a relation leads to one."""
        design, criterion = self.design, self.design.criterion
        round_off, misses = 100 * criterion.epsilon, 0
        for degree in self._degrees:
            symbols = relations.symbols(degree)
            if len(symbols) > criterion.samples or misses > 3:
                break
            if relations.holds(degree, round_off):
                fit = relations.sparse_fit(degree, self.history)
                if fit is not None and is_final(fit.score):
                    return self.descend(fit, degree, pruning=True)
                if fit is not None and fit.error < criterion.worst_round_off and fit.has_pole:
                    self.refused = self.refused or fit
                misses += 1
            elif not relations.holds(degree, criterion.goal):
                continue
            form = Form(design, {*symbols, *design.forced})
            dense = form.refine(form.estimate(passes=8), iterations=3)
            self._note(degree, dense)
            if dense.error <= max(criterion.goal, criterion.worst_round_off):
                fit = self.jump(dense, degree)
                if is_final(fit.score):
                    return self.descend(fit, degree, pruning=True)
        return None

    def _reach_noise(self, relations: Relations) -> tuple[Fit | None, bool]:
        """A quick formula, and whether it is so sparse and near the noise as to end the search."""
        design, top = self.design, self._degrees[-1]
        floor, self.history = relations.noise(top), []
        degree = next((d for d in self._degrees if relations.noise(d) < 1.3 * floor), None)
        best = None if degree is None else relations.sparse_fit(degree, self.history)
        if best is None or degree is None or not math.isfinite(best.error):
            return None, False
        if best.has_pole:
            best = _least([best, self._from_polynomial()])
        best = self.jump(best, top)
        if best.score > TIER:
            return None, False
        best = self.descend(best, top)
        if 8 * len(best.symbols) > len(design.symbols):
            return best, False
        # Uneven noise always promises more, and the terms are then chosen again in any case.
        is_noise = best.error < 1.1 * floor or (
            best.error < 3 * floor and reweight_uneven_noise(design, best)
        )
        return best, bool(is_noise) or not self._promises_more(best, top)

    def _from_polynomial(self) -> Fit:
        """Select about the polynomial of all terms, which is near the data and has no pole."""
        design = self.design
        numerator = (symbol for symbol in design.symbols if symbol % 2 == 0)
        dense = Form(design, {*numerator, *self._simplest}).refine()
        if not math.isfinite(dense.error):
            return dense
        linear = self._near(dense, self._degrees[-1])
        return linear.refit(linear.select(linear.forced))

    def _near(self, fit: Fit, degree: int) -> Linearised:
        """The linear problem near a fit. The last is kept, since it is the costly step."""
        if self._last is None or self._last[0] is not fit or self._last[1] != degree:
            symbols = self.design.up_to(degree, self.design.symbols)
            self._last = fit, degree, Linearised(self.design, fit, symbols)
        return self._last[2]

    def _promises_more(self, fit: Fit, degree: int) -> bool:
        linear = self._near(fit, degree)
        return linear.action.promises_more(linear.kept, len(linear.action.symbols))

    def _temper(self) -> Fit:
        """Raise the degree; at each, improve the best formula and challenge it with new ones."""
        design = self.design
        best, idle = Form(design, self._simplest).refine(), 0
        self.history = []
        self._note(self._degrees[0], best)
        for degree in self._degrees:
            symbols = design.up_to(degree, design.symbols)
            progress("trying the %d terms up to degree %d", len(symbols), degree)
            # Even and odd functions gain nothing at every other degree, so a tie ends nothing.
            if idle >= 2 and not self._promises_more(best, degree):
                if degree == self._degrees[-1]:
                    best = self.descend(best, degree)
                continue
            seeds = [best, *self._seeds(best, symbols)]
            fit = self.descend(_least(self.jump(seed, degree) for seed in seeds), degree)
            idle = 0 if fit.score < best.score - 1 else idle + 1
            best = _least([best, fit])
            self._note(degree, best)
            if is_final(best.score):
                break
        return best

    def _seeds(self, best: Fit, symbols: list[int]) -> list[Fit]:
        """Fresh starts: the paper's search with the data in ψ, and a fit of every term."""
        design = self.design
        linear = Linearised(design, best, symbols, at_data=True)
        seeds = [linear.refit(linear.select(linear.forced))]
        if len(symbols) < design.criterion.samples:
            form = Form(design, symbols)
            seeds.append(form.refine(iterations=4))
            if seeds[-1].has_pole:
                seeds.append(form.refine(best, iterations=6))
        return seeds

    def jump(self, fit: Fit, degree: int) -> Fit:
        """Select among all terms on the problem linearised about a fit, refit, and repeat."""
        tried = {frozenset(fit.symbols)}
        for _ in range(_MAX_JUMPS if math.isfinite(fit.error) else 0):
            linear = self._near(fit, degree)
            fits = [fit]
            for start in (linear.kept, linear.forced):
                kept = linear.select(start)
                if frozenset([*kept, linear.held]) not in tried:
                    tried.add(frozenset([*kept, linear.held]))
                    fits.append(linear.refit(kept))
                if is_final(fits[-1].score) and len(fits) > 1:
                    break
            if _least(fits) is fit:
                break
            fit = _least(fits)
        return fit

    def descend(self, fit: Fit, degree: int, *, pruning: bool = False) -> Fit:
        """The greedy search proper, with every trial refined and checked for poles."""
        while math.isfinite(fit.error):
            linear = Linearised(self.design, fit, ()) if pruning else self._near(fit, degree)
            better = next((f for f in linear.neighbours() if f.score < fit.score - PROGRESS), None)
            if better is None:
                break
            self._note(degree, fit := better)
        return fit

    def _note(self, degree: int, fit: Fit) -> None:
        if math.isfinite(fit.error):
            self.history.append(Step(degree, len(fit.symbols) - 1, fit.error))
