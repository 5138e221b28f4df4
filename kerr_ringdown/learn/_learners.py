"""The two learners, as users call them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._cleaning import unwrapped, without_outliers
from ._formula import region_around
from ._model import Model
from ._problem import USUAL_DEGREE, parse_problem
from ._validation import raising_degree, validated


class AccuracyWarning(UserWarning):
    """The search ended short of the accuracy that was asked for, or that the data allow."""


def gmvp(
    x: ArrayLike,
    f: ArrayLike,
    *,
    max_degree: int | None = None,
    weights: ArrayLike | None = None,
    accuracy: float | None = None,
    max_terms: int | None = None,
    pinned: Mapping[Any, complex] | None = None,
    forced: Iterable[Any] = (),
    basis: str = "monomial",
    domain: ArrayLike | None = None,
    folds: int | None = None,
    names: Sequence[str] | None = None,
    target: str = "f",
    robust: bool = False,
    period: float | None = None,
    factor: str | None = None,
    offset: str | float | None = None,
    symmetry: Mapping[Any, str] | None = None,
) -> Model:
    """Learn a sparse polynomial: greedy multivariate polynomial fitting (GMVP).

    By default the search stops at the noise in the data, or at round-off.

    Parameters
    ----------
    x
        Real points in any units, of shape (samples,) or (samples, dimensions); or named
        columns, as a DataFrame, a mapping or a structured array.
    f
        Real or complex values, of shape (samples,).
    max_degree
        The highest total degree of a term. By default 6, but in many variables it is raised only
        while that predicts better.
    weights
        The factor on each squared residual, such as 1/σ². Only ratios matter.
    accuracy
        Stop at the shortest formula found whose `errors.relative` is at most this, and give an
        `AccuracyWarning` if there is none.
    max_terms
        The most coefficients to fit.
    pinned
        {point: value} that the formula must meet, such as ``{0.0: m / 2}``.
    forced
        Exponents of terms that must appear, such as ``[(0, 0), (1, 2)]``.
    basis
        "monomial", or "chebyshev", which stays well conditioned at high degree.
    domain
        (low, high) for each variable; by default, the range of the samples and pins. Chebyshev
        polynomials are mapped to it.
    folds
        Cross-validate the whole search on this many folds, and lower the degree if that
        predicts better. By default `gmvp` uses 5 where the samples leave gaps; 0 never does.
    names, target
        What the formula calls the variables and the value. `names` also picks among named columns.
    robust
        Set aside the rows that lie far outside the noise, and list them in `Model.outliers`.
    period
        The values are known only up to multiples of this, such as 2π for a phase.
    factor, offset
        Known polynomials in the variables' names, such as ``"1 - x^2"``. The formula is then
        offset + factor·(what is learned), so `offset` is its limit where `factor` vanishes.
    symmetry
        How the value behaves when variables change sign together, such as
        ``{("x", "y"): "odd", "z": "even"}``.

    Examples
    --------
    >>> print(gmvp([0, 1, 2, 3, 4], [5, 7, 21, 59, 133]))
    f = 5 + 2*x^3
    >>> gmvp(range(12), [0, 2, 4, 6, 8, 99, 12, 14, 16, 18, 20, 22], robust=True).outliers
    (5,)
    """
    return _learn(SimpleNamespace(**locals()), rational=False)


def gmvr(
    x: ArrayLike,
    f: ArrayLike,
    *,
    max_degree: int | None = None,
    weights: ArrayLike | None = None,
    accuracy: float | None = None,
    max_terms: int | None = None,
    pinned: Mapping[Any, complex] | None = None,
    forced: Iterable[Any] = (),
    forced_denominator: Iterable[Any] = (),
    allow_poles: bool = False,
    basis: str = "monomial",
    domain: ArrayLike | None = None,
    folds: int | None = None,
    names: Sequence[str] | None = None,
    target: str = "f",
    robust: bool = False,
    period: float | None = None,
    factor: str | None = None,
    offset: str | float | None = None,
    symmetry: Mapping[Any, str] | None = None,
) -> Model:
    """Learn a sparse ratio of polynomials: greedy multivariate rational fitting (GMVR).

    Parameters
    ----------
    x, f, max_degree, weights, accuracy, max_terms, pinned, forced, basis, domain, folds
        As for `gmvp`. `max_degree` bounds each of the two polynomials.
    names, target, robust, period, factor, offset, symmetry
        As for `gmvp`.
    forced_denominator
        Like `forced`, for the denominator.
    allow_poles
        Let the denominator vanish inside `domain`.

    Examples
    --------
    >>> x = [0, 1, 2, 3, 4, 5, 6]
    >>> print(gmvr(x, [1 / (1 + 25 * t**2) for t in x]))
    f = 1 / (1 + 25*x^2)
    """
    return _learn(SimpleNamespace(**locals()), rational=True)


def _learn(asked: SimpleNamespace, rational: bool) -> Model:
    problem = parse_problem(asked, rational)
    rows = problem.rows
    if problem.period is not None:
        problem = unwrapped(problem)
    if asked.max_degree is None and problem.max_degree < USUAL_DEGREE:
        problem = raising_degree(problem)
    if asked.robust:
        problem = without_outliers(problem)
    model, refused = validated(problem, asked.folds)
    model = replace(
        model,
        period=problem.period,
        outliers=tuple(np.setdiff1d(rows, problem.rows).tolist()) if asked.robust else (),
        region=region_around(
            problem.known.with_mirror_images(np.vstack([problem.x, problem.pin_points]))
        ),
    )
    error = model.errors.relative
    if problem.accuracy and error > problem.accuracy:
        message = (
            f"the search ended at a relative error of {error:.3g}, short of the requested "
            f"accuracy {problem.accuracy:.3g}; the data may be noisier than that, or need a "
            "higher degree or more terms"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    if refused is not None and error > max(problem.accuracy, 1e3 * refused, 1e-9):
        message = (
            f"the relative error is {error:.3g}; a formula that reaches {refused:.3g} was refused "
            "for a pole inside the data's range, so allow poles if that pole is real"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return model
