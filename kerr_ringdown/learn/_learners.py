"""The two learners, as users call them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._model import Model
from ._problem import Problem, parse_names, parse_problem, parse_samples
from ._training import train
from ._validation import cross_validate


class AccuracyWarning(UserWarning):
    """The search ended short of the accuracy that was asked for, or that the data allow."""


def gmvp(
    x: ArrayLike,
    f: ArrayLike,
    *,
    max_degree: int = 6,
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
) -> Model:
    """Learn a sparse polynomial: greedy multivariate polynomial fitting (GMVP).

    By default the search stops at the noise in the data, or at round-off.

    Parameters
    ----------
    x
        Real points in any units, of shape (samples,) or (samples, dimensions).
    f
        Real or complex values, of shape (samples,).
    max_degree
        The highest total degree of a term.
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
        predicts better.
    names, target
        What the formula calls the variables and the value.

    Examples
    --------
    >>> print(gmvp([0, 1, 2, 3, 4], [5, 7, 21, 59, 133]))
    f = 5 + 2*x^3
    """
    problem = parse_problem(
        parse_samples(x, f, weights),
        rational=False,
        max_degree=max_degree,
        max_terms=max_terms,
        accuracy=accuracy,
        basis=basis,
        domain=domain,
        pinned=pinned,
        forced=forced,
    )
    return _learn(problem, folds, names, target)


def gmvr(
    x: ArrayLike,
    f: ArrayLike,
    *,
    max_degree: int = 6,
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
) -> Model:
    """Learn a sparse ratio of polynomials: greedy multivariate rational fitting (GMVR).

    It takes the parameters of `gmvp`, where `max_degree` bounds each polynomial, and two more.

    Parameters
    ----------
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
    problem = parse_problem(
        parse_samples(x, f, weights),
        rational=True,
        max_degree=max_degree,
        max_terms=max_terms,
        accuracy=accuracy,
        basis=basis,
        domain=domain,
        pinned=pinned,
        forced=forced,
        forced_denominator=forced_denominator,
        allow_poles=allow_poles,
    )
    return _learn(problem, folds, names, target)


def _learn(problem: Problem, folds: int | None, names: Sequence[str] | None, target: str) -> Model:
    labels = parse_names(names, problem.samples.x.shape[1])
    if not isinstance(target, str) or not target:
        raise ValueError(f"target must be a non-empty string, not {target!r}")
    if folds is None:
        model, refused = train(problem, labels, target)
    else:
        model, refused = cross_validate(problem, folds, labels, target)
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
