"""From a checked problem to a model: choose the basis, search, and measure the errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ._basis import Series, as_arrays, bases_for, graded
from ._design import TIER, Design, Fit, is_final
from ._formula import Errors, Scatter, Step
from ._known import Terms
from ._linear import norms, regular, triangle
from ._model import Model
from ._problem import Problem
from ._refine import Form, reweight_uneven_noise
from ._search import Outcome, search

# A sample whose leverage is within this of 1 decides a coefficient alone.
_ALONE = 1e-9


def train(problem: Problem) -> tuple[Model, float | None]:
    """The model, and the error of a far better formula that was refused for a pole."""
    # Trial formulas may overflow or divide by zero; they score infinity and are dropped.
    with np.errstate(all="ignore"):
        best, *shifted = (search(Design(problem, b)) for b in bases_for(problem.basis, problem.box))
        if shifted and _is_worth_a_shift(shifted[0], best):
            best = shifted[0]
        if best.fit.has_pole:
            raise ValueError(
                "every formula found with the forced denominator terms has a pole inside the "
                "domain; force other terms, or allow poles"
            )
        if not (problem.accuracy or is_final(best.fit.score)):
            best = _without_uneven_noise(best)
        return _model(best), best.refused.error if best.refused else None


def _without_uneven_noise(outcome: Outcome) -> Outcome:
    """Choose the terms again with even noise; keep them if fewer, and as good within the noise."""
    design, fit = outcome.design, outcome.fit
    found = reweight_uneven_noise(design, fit)
    if found is None:
        return outcome
    problem, variance = found
    other = search(Design(problem, design.basis)).fit
    saved = len(fit.symbols) - len(other.symbols)
    if saved <= 0:
        return outcome
    short = Form(design, other.symbols).refine(other)
    if short.has_pole or short.error**2 - fit.error**2 > saved * design.criterion.price * variance:
        return outcome
    return outcome._replace(fit=short)


def _is_worth_a_shift(centred: Outcome, original: Outcome) -> bool:
    shifted, plain = centred.fit, original.fit
    if shifted.score < TIER and _cancellation(original) > max(1e6, 100 * _cancellation(centred)):
        return True
    extra = len(shifted.symbols) - len(plain.symbols)
    if is_final(plain.score) and shifted.score < TIER:
        if 30 * max(shifted.error, 1e-16) < plain.error < 1e-11 and extra <= 0:
            return True
        return is_final(shifted.score) and extra < 0
    return shifted.score < plain.score - 10


def _cancellation(outcome: Outcome) -> float:
    """The most by which the terms of either polynomial outweigh their sum at the samples."""
    design, losses = outcome.design, []
    for series in _polynomials(design, outcome.fit):
        exponents, coefficients = as_arrays(series)
        terms = design.basis.matrix(design.x[:1000], exponents) * coefficients
        losses.append(np.abs(terms).sum(axis=1).max() / np.abs(terms.sum(axis=1)).max())
    return float(np.nan_to_num(losses, nan=1.0).max())


def _model(outcome: Outcome) -> Model:
    design, fit = outcome.design, outcome.fit
    form = Form(design, fit.symbols)
    refinement = fit.refinement
    if len(fit.symbols) > form.split + 1:
        # The search refines from warm starts. A cold one shows the whole convergence.
        cold = form.refine(form.estimate(passes=1))
        if cold.error <= 1.001 * fit.error and cold.score < TIER:
            refinement = cold.refinement
            fit = min(fit, cold, key=lambda fit: fit.score)
    domain = tuple((low, high) for low, high in design.problem.box.tolist())
    names, target = design.problem.names, design.problem.target
    unmeasured = Errors(math.nan, math.nan, math.nan, None)
    model = Model(
        names, target, domain, design.basis, *_polynomials(design, fit), unmeasured, (), refinement
    )
    errors, scatter = _measure(form, fit, design.f - model(design.x) / design.unit)
    degree = max(design.degree(fit.symbols), outcome.history[-1].degree if outcome.history else 0)
    last = Step(degree, len(fit.symbols) - 1, errors.relative)
    return replace(model, errors=errors, scatter=scatter, history=(*outcome.history, last))


def _multiplied_out(design: Design, symbols: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The terms' exponents, and what each symbol (column) adds to them in P and in Q."""
    keys = [tuple(row) for row in design.exponents.tolist()]
    tops, bottoms = [], []
    for symbol in symbols:
        term, below = divmod(symbol, 2)
        pivots = (design.tied_pivots if below else design.free_pivots)[:, term]
        top = {keys[pivot]: value for pivot, value in zip(design.pivots, pivots, strict=True)}
        bottom: Terms = {keys[term]: 1.0} if below else {}
        top |= {} if below else {keys[term]: 1.0}
        tops.append(design.known.numerator(design.basis, top, bottom))
        bottoms.append(bottom)
    exponents = sorted({key for series in tops + bottoms for key in series}, key=graded)
    above, under = (
        np.array([[series.get(key, 0.0) for series in side] for key in exponents])
        for side in (tops, bottoms)
    )
    return np.array(exponents), above * design.unit, under


def _polynomials(design: Design, fit: Fit) -> tuple[Series, Series]:
    """Both polynomials in the units of the data, with all that was known multiplied in."""
    exponents, above, under = _multiplied_out(design, fit.symbols)
    keys, b = [*map(tuple, exponents.tolist())], under @ fit.coefficients
    lowest = int(np.argmax(abs(b) > 1e-8 * abs(b).max()))
    coefficients, b = fit.coefficients / b[lowest], b / b[lowest]
    a, b[lowest] = above @ coefficients, 1
    # What the pins cancel to round-off is no term, unless it is forced.
    needed = abs(a) > 4 * np.finfo(float).eps * (abs(above) @ abs(coefficients))
    needed |= [key in design.problem.forced and not design.known.factor for key in keys]
    top = compress(zip(keys, a.tolist(), strict=True), needed.tolist())
    bottom = zip(keys, (b if b.imag.any() else b.real).tolist(), strict=True)
    return tuple(top) or (((0,) * len(keys[0]), 0.0),), tuple(compress(bottom, map(any, under)))


def _measure(form: Form, fit: Fit, misfit: np.ndarray) -> tuple[Errors, Scatter | None]:
    """The errors and the scatter, from the residuals in the design's unit."""
    design = form.design
    moving, columns, _ = form.jacobian(fit.coefficients)
    # Leaving a sample out divides its residual by one minus its leverage.
    slack = np.ones(len(misfit))
    changes = np.zeros((len(fit.symbols), len(moving)), dtype=columns.dtype)
    if columns.size:
        scale = norms(columns)
        columns = columns / scale
        inverse = np.linalg.inv(regular(triangle(columns[rows] for rows in design.blocks())))
        slack -= (np.abs(columns @ inverse) ** 2).sum(axis=1)
        changes[moving] = inverse / scale[:, None]
    given = design.problem.rows >= 0
    factors, misfit, slack = design.factors[given], misfit[given], slack[given]
    residual = factors * misfit
    size = float(np.linalg.norm(factors * design.f[given]) or np.linalg.norm(factors))
    left_out = float(np.linalg.norm(residual / slack)) if slack.min() > _ALONE else math.inf
    errors = Errors(
        relative=float(np.linalg.norm(residual)) / size,
        rms=float(design.unit * np.linalg.norm(residual) / np.linalg.norm(factors)),
        maximum=float(design.unit * np.abs(misfit).max()),
        leave_one_out=left_out / size if math.isfinite(left_out) else None,
    )
    # A left-out residual r/slack has the variance noise²/slack.
    informative = slack > _ALONE
    if not informative.any():
        return errors, None
    noise = math.sqrt(np.mean(np.abs(residual[informative]) ** 2 / slack[informative]))
    exponents, above, under = _multiplied_out(design, form.symbols)
    scatter = Scatter(
        noise=float(design.unit * noise / np.median(factors)),
        weight=float(design.problem.top_weight * np.median(design.problem.factors[given]) ** 2),
        exponents=exponents,
        denominator=under @ fit.coefficients,
        top=above @ changes * noise,
        bottom=under @ changes * noise,
    )
    is_finite = all(np.isfinite(part).all() for part in vars(scatter).values())
    return errors, scatter if is_finite else None
