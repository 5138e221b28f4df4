"""A fit in the units of the data: its two polynomials, its errors and its scatter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ._basis import Series, graded
from ._design import Design, Fit
from ._formula import Errors, Scatter
from ._known import Terms
from ._linear import norms, regular, triangle
from ._refine import Form

# A sample whose leverage is within this of 1 decides a coefficient alone.
_ALONE = 1e-9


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


def polynomials(design: Design, fit: Fit) -> tuple[Series, Series]:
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


def measure(form: Form, fit: Fit, misfit: np.ndarray) -> tuple[Errors, Scatter | None]:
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
