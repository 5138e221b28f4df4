"""From a checked problem to a model: choose the basis, and search."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ._basis import as_arrays, bases_for
from ._criterion import TIER, is_final
from ._design import Design, Fit
from ._formula import Errors, Step
from ._measure import measure, polynomials
from ._model import Model
from ._problem import Problem
from ._refine import Form, reweight_uneven_noise
from ._search import search_polynomial, search_rational


@dataclass(frozen=True)
class _Outcome:
    design: Design
    fit: Fit
    history: list[Step]
    refused: Fit | None = None


def train(problem: Problem) -> tuple[Model, float | None]:
    """The model, and the error of a far better formula that was refused for a pole."""
    best = None
    # Trial formulas may overflow or divide by zero; they score infinity and are dropped.
    with np.errstate(all="ignore"):
        for basis in bases_for(problem.basis, problem.box):
            outcome = _search(Design(problem, basis))
            if best is None or _is_worth_a_shift(outcome, best):
                best = outcome
        assert best is not None
        if best.fit.has_pole:
            raise ValueError(
                "every formula found with the forced denominator terms has a pole inside the "
                "domain; force other terms, or allow poles"
            )
        if not (problem.accuracy or is_final(best.fit.score)):
            best = _without_uneven_noise(best)
        return _model(best), best.refused.error if best.refused else None


def _search(design: Design) -> _Outcome:
    search = search_rational if design.problem.rational else search_polynomial
    return _Outcome(design, *search(design))


def _without_uneven_noise(outcome: _Outcome) -> _Outcome:
    """Choose the terms again with even noise; keep them if fewer, and as good within the noise."""
    design, fit = outcome.design, outcome.fit
    found = reweight_uneven_noise(design, fit)
    if found is None:
        return outcome
    problem, variance = found
    other = _search(Design(problem, design.basis)).fit
    saved = len(fit.symbols) - len(other.symbols)
    if saved <= 0:
        return outcome
    form = Form(design, other.symbols)
    short = form.refine(form.inherit(other))
    if short.has_pole or short.error**2 - fit.error**2 > saved * design.criterion.price * variance:
        return outcome
    return replace(outcome, fit=short)


def _is_worth_a_shift(centred: _Outcome, original: _Outcome) -> bool:
    shifted, plain = centred.fit, original.fit
    if shifted.score < TIER and _cancellation(original) > max(1e6, 100 * _cancellation(centred)):
        return True
    extra = len(shifted.symbols) - len(plain.symbols)
    if is_final(plain.score) and shifted.score < TIER:
        if 30 * max(shifted.error, 1e-16) < plain.error < 1e-11 and extra <= 0:
            return True
        return is_final(shifted.score) and extra < 0
    return shifted.score < plain.score - 10


def _cancellation(outcome: _Outcome) -> float:
    """The most by which the terms of either polynomial outweigh their sum at the samples."""
    design, losses = outcome.design, []
    for series in polynomials(design, outcome.fit):
        exponents, coefficients = as_arrays(series)
        terms = design.basis.matrix(design.x[:1000], exponents) * coefficients
        losses.append(np.abs(terms).sum(axis=1).max() / np.abs(terms.sum(axis=1)).max())
    return float(np.nan_to_num(losses, nan=1.0).max())


def _model(outcome: _Outcome) -> Model:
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
        names, target, domain, design.basis, *polynomials(design, fit), unmeasured, (), refinement
    )
    errors, scatter = measure(form, fit, design.f - model(design.x) / design.unit)
    degree = max(design.degree(fit.symbols), outcome.history[-1].degree if outcome.history else 0)
    last = Step(degree, len(fit.symbols) - 1, errors.relative)
    return replace(model, errors=errors, scatter=scatter, history=(*outcome.history, last))
