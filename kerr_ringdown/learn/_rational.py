"""GMVR: the degree-tempered search for a rational function (the paper's Algorithm 5)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ._criterion import TIER, is_final
from ._design import Design, Fit
from ._greedy import negative_greedy, stepwise
from ._linear import DEPENDENT, LinearAction, norms, regular, triangle
from ._model import Step
from ._polynomial import CONSTANT_DENOMINATOR, search_polynomial
from ._rational_action import Linearised, RationalAction, linear_columns
from ._refine import Form

# Beyond this many samples, the form is sought on a random part and then improved on the whole.
_SEARCH_SAMPLES = 4096
_MAX_JUMPS = 5


def search_rational(design: Design) -> tuple[Fit, list[Step], Fit | None]:
    """The best formula found, its history, and a far better one that was refused for a pole."""
    size = max(_SEARCH_SAMPLES, 4 * len(design.symbols))
    if len(design.x) <= size:
        search = _Search(design)
        return search.run(), search.history, search.refused
    rows = np.random.default_rng(0).choice(len(design.x), size, replace=False)
    part = replace(design.problem, samples=design.problem.samples.take(rows))
    sketch = _Search(Design(part, design.basis))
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
        self._degrees = range(design.degree(design.forced), design.problem.max_degree + 1)

    def run(self) -> Fit:
        """Try the degrees at which the data obey P - f Q = 0, and failing that, all of them."""
        fit = self._from_relations()
        if fit is not None:
            return fit
        fits = [self._temper()]
        if not any(symbol % 2 for symbol in self.design.forced if symbol != CONSTANT_DENOMINATOR):
            polynomial, history = search_polynomial(self.design)
            if polynomial.score < fits[0].score + 0.01:
                fits, self.history = [polynomial], history
        return fits[0]

    def _from_relations(self) -> Fit | None:
        """A formula that reaches round-off or the goal, if a null vector of ψ leads to one."""
        design, criterion = self.design, self.design.criterion
        symbols, factor = self._independent_columns()
        scale = norms(factor)
        inverse = np.linalg.inv(regular(factor / scale))
        # Column j of the inverse is the best relation among the first j + 1 symbols, and the
        # longer it is, the better that relation holds.
        lengths = np.nan_to_num(norms(inverse), nan=0.0, posinf=0.0)
        enough = max(criterion.goal, 100 * criterion.epsilon)
        self.history, failures = [], 0
        for degree in self._degrees:
            count = len(design.up_to(degree, symbols))
            if count > criterion.samples or failures > 3:
                break
            if not count or lengths[:count].max() * enough < 1:
                continue
            if lengths[:count].max() * criterion.epsilon > 1e-2:
                first = int(np.argmax(lengths * criterion.epsilon > 1e-2))
                fit = self._exact(
                    symbols[:count], factor[:count, :count], inverse[:, first], degree
                )
                if fit is not None and is_final(fit.score):
                    return self._pruned(fit, degree)
                if fit is not None and fit.error < criterion.worst_round_off:
                    self.refused = self.refused or fit
                failures += 1
            form = Form(design, {*symbols[:count], *design.forced, CONSTANT_DENOMINATOR})
            dense = form.refine(form.estimate(passes=8), iterations=3)
            self._note(degree, dense)
            if dense.error <= max(criterion.goal, criterion.worst_round_off):
                fit = self.jump(dense, degree)
                if is_final(fit.score):
                    return self._pruned(fit, degree)
        return None

    def _independent_columns(self) -> tuple[list[int], np.ndarray]:
        """The symbols whose terms the samples tell apart, and the triangle of their ψ."""
        design = self.design
        symbols = sorted(design.symbols, key=lambda symbol: symbol % 2)
        ones = np.ones(len(design.x))
        factor = triangle(
            linear_columns(design, symbols, design.f, ones, rows) for rows in design.blocks()
        )
        distinct = np.abs(np.diagonal(factor)) > DEPENDENT * norms(factor)
        lost = {s // 2 for s, ok in zip(symbols, distinct, strict=True) if s % 2 == 0 and not ok}
        kept = [s for s in design.symbols if s // 2 not in lost or s in design.forced]
        place = {symbol: index for index, symbol in enumerate(symbols)}
        return kept, triangle([factor[:, [place[symbol] for symbol in kept]]])

    def _exact(
        self, symbols: list[int], factor: np.ndarray, relation: np.ndarray, degree: int
    ) -> Fit | None:
        """The sparse form of a relation that holds to round-off, by the paper's linear search."""
        design = self.design
        shares = np.abs(relation[: len(symbols)]) * (np.array(symbols) % 2)
        if not shares.any():
            return None
        held = int(np.argmax(shares > 0.3 * shares.max()))
        others = [index for index in range(len(symbols)) if index != held]
        size = np.linalg.norm(factor[:, held]) or 1.0
        joined = np.column_stack([factor[:, others], -factor[:, held]]) / size
        criterion = replace(design.criterion, goal=0.0)
        action = LinearAction(triangle([joined]), [symbols[i] for i in others], criterion)
        forced = [symbol for symbol in design.forced if symbol != symbols[held]]
        kept, _ = action.select(len(others), forced, forced)
        if action.error(kept) > criterion.worst_round_off or len(others) < 30:
            kept = min(kept, action.select(len(others), forced, forced, dense=True)[0], key=action)
        self.history += [Step(degree, *step) for step in action.trail]
        start = Fit((*kept, symbols[held]), np.append(action.coefficients(kept), 1), 0.0, 0.0)
        form = Form(design, start.symbols)
        return form.refine(form.inherit(start))

    def _pruned(self, fit: Fit, degree: int) -> Fit:
        action = RationalAction(self.design, fit, fit.symbols)
        kept, _ = negative_greedy(fit.symbols, action, forced=self.design.forced)
        self.history += [Step(degree, *step) for step in action.trail]
        return action.fit(kept)

    def _temper(self) -> Fit:
        """Raise the degree; at each, improve the best formula and challenge it with new ones."""
        design = self.design
        form = Form(design, {*design.up_to(0, design.symbols), *design.forced})
        best, idle = form.refine(form.estimate()), 0
        self.history = []
        self._note(self._degrees[0], best)
        for degree in self._degrees:
            symbols = design.up_to(degree, design.symbols)
            # Even and odd functions gain nothing at every other degree, so a tie ends nothing.
            if idle >= 2 and not Linearised(design, best, symbols).promises_more():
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
            if seeds[-1].score > 2 * TIER:
                seeds.append(form.refine(form.inherit(best), iterations=6))
        return seeds

    def jump(self, fit: Fit, degree: int) -> Fit:
        """Select among all terms on the problem linearised about a fit, refit, and repeat."""
        symbols = self.design.up_to(degree, self.design.symbols)
        tried = {frozenset(fit.symbols)}
        for _ in range(_MAX_JUMPS if math.isfinite(fit.error) else 0):
            linear = Linearised(self.design, fit, symbols)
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
        symbols: Sequence[int] = self.design.up_to(degree, self.design.symbols)
        action = RationalAction(self.design, fit, symbols)
        kept, _ = stepwise(symbols, action, fit.symbols, self.design.forced)
        self.history += [Step(degree, *step) for step in action.trail]
        return action.fit(kept)

    def _note(self, degree: int, fit: Fit) -> None:
        if math.isfinite(fit.error):
            self.history.append(Step(degree, len(fit.symbols) - 1, fit.error))
