"""GMVP: the degree-tempered search for a polynomial (the paper's Algorithm 2)."""

from __future__ import annotations

import numpy as np

from ._criterion import is_final
from ._design import Design, Fit
from ._greedy import negative_greedy
from ._linear import LinearAction, beside, triangle
from ._model import Step
from ._refine import Form

CONSTANT_DENOMINATOR = 1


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
        count = counts[degree]
        found = [_traced(action, count, kept, forced, dense=False)]
        # Only a formula at round-off is surely the shortest; any other gets a second start.
        if action.error(found[0][1]) > action.criterion.worst_round_off or count < 50:
            if count >= action.criterion.samples:
                found.append(_traced(action, count, forced, forced, dense=False))
            elif degree == first or count < 50 or found[0][0] < score:
                found.append(_traced(action, count, forced, forced, dense=True))
        least, best, trail = min(found, key=lambda result: result[0])
        # A tie does not end the tempering: even and odd functions tie at every other degree.
        if least < score - 0.01:
            kept, score = best, least
            history += [Step(degree, *step) for step in trail]
        if is_final(score):
            break
    fit = _polish(design, kept, action.coefficients(kept))
    if fit.error < action.criterion.worst_round_off:
        fit = _without_round_off(design, fit, forced)
    return fit, history


def _action(design: Design, symbols: list[int]) -> LinearAction:
    terms, constant = np.array(symbols, dtype=int) // 2, np.array([0])
    blocks = (
        beside(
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


def _traced(
    action: LinearAction, count: int, start: list[int], forced: list[int], *, dense: bool
) -> tuple[float, list[int], list[tuple[int, float]]]:
    action.trail = []
    kept, score = action.select(count, start, forced, dense=dense)
    return score, kept, action.trail


def _polish(design: Design, kept: list[int], coefficients: np.ndarray) -> Fit:
    start = Fit((*kept, CONSTANT_DENOMINATOR), np.append(coefficients, 1), np.inf, np.inf)
    form = Form(design, start.symbols)
    return form.refine(form.inherit(start), iterations=1)


def _without_round_off(design: Design, fit: Fit, forced: list[int]) -> Fit:
    """Prune once more on the kept columns alone, whose factor carries less round-off."""
    symbols = list(fit.symbols[:-1])
    action = _action(design, symbols)
    kept, _ = negative_greedy(symbols, action, forced=forced)
    return fit if kept == symbols else _polish(design, kept, action.coefficients(kept))
