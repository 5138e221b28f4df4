"""A fit in the units of the data: its two polynomials, its errors and its scatter."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ._basis import Exponents, Series
from ._design import Design, Fit
from ._formula import Errors, Scatter
from ._linear import norms, regular, triangle
from ._refine import Form

# A sample whose leverage is within this of 1 decides a coefficient alone.
_ALONE = 1e-9


def polynomials(design: Design, fit: Fit) -> tuple[Series, Series]:
    """Both polynomials in the units of the data, with all that was known multiplied in."""
    (top, a), (bottom, b) = fit.side(False), fit.side(True)
    lowest = int(np.argmax(np.abs(b) > 1e-8 * np.abs(b).max()))
    a, b = a / b[lowest], b / b[lowest]
    b[lowest] = 1
    parts = np.hstack([design.free_pivots[:, top] * a, design.tied_pivots[:, bottom] * b])
    pivots = parts.sum(axis=1)
    needed = np.abs(pivots) > 4 * np.finfo(float).eps * np.abs(parts).sum(axis=1)
    for index, term in enumerate(design.pivots):
        needed[index] |= tuple(design.exponents[term]) in design.problem.forced
    top, a = np.append(top, design.pivots[needed]), np.append(a, pivots[needed]) * design.unit
    if not top.size:
        top, a = np.array([0]), np.zeros(1, dtype=b.dtype)

    def pairs(terms: np.ndarray, values: np.ndarray) -> Series:
        return tuple(
            (tuple(design.exponents[terms[i]].tolist()), values[i].item())
            for i in np.argsort(terms)
        )

    above, below = pairs(top, a), pairs(bottom, b if b.imag.any() else b.real)
    if design.known.factor or design.known.offset:
        known = replace(design.known, offset=design.problem.known.offset)
        product = known.numerator(design.basis, dict(above), dict(below))
        above = tuple(item for item in product.items() if item[1]) or above[:1]
    return above, below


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
    scatter = _scatter(form, fit, changes, noise)
    is_finite = all(np.isfinite(part).all() for part in vars(scatter).values())
    return errors, scatter if is_finite else None


def _scatter(form: Form, fit: Fit, changes: np.ndarray, noise: float) -> Scatter:
    """From the changes (symbols, changes) of the coefficients that a noise of 1 causes."""
    design = form.design
    keys = [tuple(row) for row in design.exponents.tolist()]
    tops, bottoms = [], []
    for symbol in form.symbols:
        term, below = divmod(symbol, 2)
        pivots = (design.tied_pivots if below else design.free_pivots)[:, term]
        top: dict[Exponents, complex] = {
            keys[pivot]: value for pivot, value in zip(design.pivots, pivots, strict=True)
        }
        bottom: dict[Exponents, complex] = {keys[term]: 1.0} if below else {}
        if not below:
            top[keys[term]] = 1.0
        tops.append(design.known.numerator(design.basis, top, bottom))
        bottoms.append(bottom)
    exponents = sorted({key for series in tops + bottoms for key in series})
    above, under = (
        np.array([[series.get(key, 0.0) for series in side] for key in exponents])
        for side in (tops, bottoms)
    )
    problem = design.problem
    given = problem.rows >= 0
    return Scatter(
        noise=float(design.unit * noise / np.median(design.factors[given])),
        weight=float(problem.top_weight * np.median(problem.factors[given]) ** 2),
        exponents=np.array(exponents),
        denominator=under @ fit.coefficients,
        top=above @ changes * (noise * design.unit),
        bottom=under @ changes * noise,
    )
