"""The degree-tempered searches: GMVP and GMVR (the paper's Algorithms 2 and 5)."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable

import numpy as np

from ._criterion import TIER, is_final
from ._design import Design, Fit
from ._formula import Step
from ._greedy import stepwise
from ._linear import LinearAction, triangle, with_target_column
from ._linearised import Linearised, RationalAction, Relations, pruned
from ._refine import Form, reweight_uneven_noise

_CONSTANT_DENOMINATOR = 1

# Beyond this many samples, the form is sought on a random part and then improved on the whole.
_SEARCH_SAMPLES = 4096
_MAX_JUMPS = 5

progress = logging.getLogger(__package__).info


def search_polynomial(design: Design) -> tuple[Fit, list[Step]]:
    """The best polynomial found, and the steps that led to it."""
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
        if found is None or found.score < score - 0.01 or counts[degree] < 50:
            found = action.search(counts[degree], found.kept if found else kept, forced)
        # A tie does not end the tempering: even and odd functions tie at every other degree.
        if found.score < score - 0.01:
            kept, score = found.kept, found.score
            history += [Step(degree, *step) for step in found.trail]
        if is_final(score):
            break
    fit = _polish(design, kept, action.coefficients(kept))
    if fit.error < action.criterion.worst_round_off:
        # The triangle carries more round-off than the samples, enough to pass for a term.
        fit, _ = pruned(design, fit)
    return fit, history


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


def _polish(design: Design, kept: list[int], coefficients: np.ndarray) -> Fit:
    start = Fit((*kept, _CONSTANT_DENOMINATOR), np.append(coefficients, 1), np.inf, np.inf)
    form = Form(design, start.symbols)
    return form.refine(form.inherit(start), iterations=1)


def search_rational(design: Design) -> tuple[Fit, list[Step], Fit | None]:
    """The best formula found, its history, and a far better one that was refused for a pole."""
    size = max(_SEARCH_SAMPLES, 4 * len(design.symbols))
    if len(design.x) <= size:
        search = _Search(design)
        return search.run(), search.history, search.refused
    rows = np.random.default_rng(0).choice(len(design.x), size, replace=False)
    sketch = _Search(Design(design.problem.take(rows), design.basis))
    rough = sketch.run()
    search = _Search(design)
    search.history = sketch.history
    form = Form(design, rough.symbols)
    start = form.inherit(rough)
    start[: form.split] *= sketch.design.unit / design.unit
    fit = form.refine(start)
    if not is_final(fit.score):
        fit = search.descend(fit, design.problem.max_degree)
        # A feature that the part missed calls for the whole search after all.
        if fit.score > TIER or fit.error > 2 * rough.error:
            fit = _least([fit, search.run()])
    return fit, search.history, search.refused or sketch.refused


def _least(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.score)


class _Search:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.history: list[Step] = []
        self.refused: Fit | None = None
        self._last: tuple[Fit, int, Linearised] | None = None
        self._degrees = range(design.degree(design.forced), design.problem.max_degree + 1)

    def run(self) -> Fit:
        """Try the degrees that the linear problem points to, and failing that, all of them."""
        relations = Relations(self.design)
        self.history = []
        fit = self._reach_goal(relations)
        if fit is not None:
            return fit
        fit, is_settled = self._reach_noise(relations)
        if fit is not None and is_settled:
            return fit
        results = [(fit, self.history)] if fit is not None else []
        results.append((self._temper(), self.history))
        if not any(symbol % 2 for symbol in self.design.forced if symbol != _CONSTANT_DENOMINATOR):
            results.insert(0, search_polynomial(self.design))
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
                    return self._pruned(fit, degree)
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
                    return self._pruned(fit, degree)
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
        return best, bool(is_noise) or not self._near(best, top).promises_more()

    def _from_polynomial(self) -> Fit:
        """Select about the polynomial of all terms, which is near the data and has no pole."""
        design = self.design
        numerator = (symbol for symbol in design.symbols if symbol % 2 == 0)
        form = Form(design, {*numerator, *design.up_to(0, design.symbols), *design.forced})
        dense = form.refine(form.estimate())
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

    def _pruned(self, fit: Fit, degree: int) -> Fit:
        fit, trail = pruned(self.design, fit)
        self.history += [Step(degree, *step) for step in trail]
        return fit

    def _temper(self) -> Fit:
        """Raise the degree; at each, improve the best formula and challenge it with new ones."""
        design = self.design
        form = Form(design, {*design.up_to(0, design.symbols), *design.forced})
        best, idle = form.refine(form.estimate()), 0
        self.history = []
        self._note(self._degrees[0], best)
        for degree in self._degrees:
            symbols = design.up_to(degree, design.symbols)
            progress("trying the %d terms up to degree %d", len(symbols), degree)
            # Even and odd functions gain nothing at every other degree, so a tie ends nothing.
            if idle >= 2 and not self._near(best, degree).promises_more():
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
            seeds.append(form.refine(form.estimate(), iterations=4))
            if seeds[-1].has_pole:
                seeds.append(form.refine(form.inherit(best), iterations=6))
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

    def descend(self, fit: Fit, degree: int) -> Fit:
        """The greedy search proper, with every trial refined and checked for poles."""
        if not math.isfinite(fit.error):
            return fit
        symbols = self.design.up_to(degree, self.design.symbols)
        action = RationalAction(self.design, fit, lambda at: self._near(at, degree))
        kept, _ = stepwise(symbols, action, fit.symbols, self.design.forced)
        self.history += [Step(degree, *step) for step in action.trail]
        return action.fit(kept)

    def _note(self, degree: int, fit: Fit) -> None:
        if math.isfinite(fit.error):
            self.history.append(Step(degree, len(fit.symbols) - 1, fit.error))
