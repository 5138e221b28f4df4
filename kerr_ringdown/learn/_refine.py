"""The coefficients of one form: the paper's iterative refinement (Algorithm 4), and its noise."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ._basis import power_of_two
from ._design import TIER, Design, Fit
from ._linear import norms, regular, split_target_column, triangle, with_target_column
from ._poles import has_pole
from ._problem import Problem

_DAMPINGS = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1, 1e1)

_BINS = 8
_SAMPLES_PER_BIN = 12
# Equal noise spreads the variances of such bins this widely less than once in a hundred.
_UNEVEN = 8.0


class Form:
    """A choice of terms at the samples. The numerator's coefficients come first."""

    def __init__(self, design: Design, symbols: Collection[int]) -> None:
        self.design = design
        self.symbols = tuple(sorted(symbols, key=lambda symbol: (symbol % 2, symbol)))
        self.split = sum(symbol % 2 == 0 for symbol in symbols)
        terms = np.array(self.symbols) // 2
        self._bottom_terms = terms[self.split :]
        self.top = design.free(terms[: self.split])
        self.bottom = design.terms(self._bottom_terms)
        self.tied = design.tied(self._bottom_terms)

    def evaluate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The formula and its denominator at the samples, and its error."""
        a, b = coefficients[: self.split], coefficients[self.split :]
        denominator = self.bottom @ b
        values = (self.top @ a + self.tied @ b) / denominator
        error = float(np.linalg.norm(self.design.factors * (self.design.f - values)))
        return values, denominator, error if math.isfinite(error) else math.inf

    def badness(self, coefficients: np.ndarray) -> tuple[bool, float]:
        """A sorting key for starts: one whose denominator changes sign comes last."""
        _, denominator, error = self.evaluate(coefficients)
        return not (math.isfinite(error) and self._keeps_sign(denominator)), error

    def columns(self, values: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        """The paper's ψ, with each row divided by the denominator: the formula's Jacobian."""
        columns = np.vstack([self.top.T, (self.tied - values[:, None] * self.bottom).T])
        return (columns * (self.design.factors / denominator)).T

    def jacobian(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients that may move, their Jacobian, and the weighted residual."""
        values, denominator, _ = self.evaluate(coefficients)
        # Numerator and denominator share a free factor; holding the largest term removes it.
        held = self.split + np.argmax(np.abs(coefficients[self.split :]) * norms(self.bottom))
        moving = np.flatnonzero(np.arange(len(coefficients)) != held)
        if len(coefficients) == self.split + 1:
            constant = denominator if denominator.imag.any() else denominator.real
            columns = self.top * (self.design.factors / constant)[:, None]
        else:
            columns = self.columns(values, denominator).T[moving].T
        return moving, columns, self.design.factors * (self.design.f - values)

    def estimate(self, denominator: np.ndarray | None = None, passes: int = 4) -> np.ndarray:
        """First coefficients, from the linear problem P - f Q = 0 with the data in ψ."""
        size = len(self.symbols)
        best, least = np.eye(size)[self.split].astype(self.design.f.dtype), math.inf
        if size == self.split + 1:
            return best
        if denominator is None:
            denominator = np.ones(len(self.bottom))
        for _ in range(passes):
            factor = triangle([self.columns(self.design.f, denominator)])
            scale = norms(factor)
            factor = regular(factor / scale)
            # The mean of Q over the last Q is held, since any one coefficient might be zero.
            mean = np.append(np.zeros(self.split), (1 / denominator) @ self.bottom) / scale
            if not mean.any():
                mean[self.split] = 1
            solution = np.linalg.solve(factor, np.linalg.solve(factor.conj().T, mean.conj()))
            coefficients = solution / np.abs(solution).max() / scale
            _, denominator, error = self.evaluate(coefficients)
            gain = error / least if least else 1.0
            if error < least:
                best, least = coefficients, error
            if not gain < 0.9:
                break
        return best

    def inherit(self, fit: Fit) -> np.ndarray:
        """The coefficients of another fit, with zero for the terms that it lacks."""
        known = dict(zip(fit.symbols, fit.coefficients, strict=True))
        return np.array([known.get(symbol, 0) for symbol in self.symbols], self.design.f.dtype)

    def refine(self, start: Fit | np.ndarray | None = None, iterations: int = 30) -> Fit:
        """Solve again with the formula's own values in ψ, until the error settles."""
        start = self.estimate() if start is None else start
        coefficients = self.inherit(start) if isinstance(start, Fit) else start
        criterion = self.design.criterion
        _, denominator, error = self.evaluate(coefficients)
        errors = [error]
        for _ in range(iterations if math.isfinite(error) and len(coefficients) > 1 else 0):
            step = self._step(coefficients, error, self._keeps_sign(denominator))
            if step is None:
                break
            coefficients, denominator, error = step
            errors.append(error)
            if criterion.samples * (1 - (error / errors[-2]) ** 2) < 0.01:
                break
            if error < criterion.epsilon and len(errors) > 2:
                break
        return self._judge(coefficients, tuple(errors))

    def _step(
        self, coefficients: np.ndarray, error: float, keep_sign: bool
    ) -> tuple[np.ndarray, np.ndarray, float] | None:
        """A Gauss-Newton step, damped until it lowers the error without making a pole."""
        moving, columns, residual = self.jacobian(coefficients)
        joined = with_target_column(columns, residual)
        factor = triangle(joined[rows] for rows in self.design.blocks())
        factor, target = split_target_column(factor, len(moving))
        scale = norms(factor)
        factor, target = regular(factor[: len(moving)] / scale), target[: len(moving)]
        at_round_off = error < 8 * self.design.criterion.epsilon
        for damping in _DAMPINGS[: 1 if at_round_off else None]:
            if damping:
                normal = factor.conj().T @ factor + damping * np.eye(len(moving))
                change = np.linalg.solve(normal, factor.conj().T @ target)
            else:
                change = np.linalg.solve(factor, target)
            trial = coefficients.copy()
            trial[moving] += change / scale
            _, denominator, smaller = self.evaluate(trial)
            if smaller < error and (not keep_sign or self._keeps_sign(denominator)):
                return trial, denominator, smaller
            if np.linalg.norm(target) < 1e-6 * error:
                break
        return None

    def _keeps_sign(self, denominator: np.ndarray) -> bool:
        if self.design.problem.allow_poles or np.iscomplexobj(denominator):
            return False
        return bool(denominator.min() > 0 or denominator.max() < 0)

    def _judge(self, coefficients: np.ndarray, errors: tuple[float, ...]) -> Fit:
        design, error = self.design, errors[-1]
        if not math.isfinite(error):
            return Fit(self.symbols, coefficients, error, math.inf, errors)
        values, denominator, _ = self.evaluate(coefficients)
        b, magnitude = coefficients[self.split :], 1.0
        if exact := error < design.criterion.worst_round_off:
            terms = np.abs(self.columns(values, denominator)) @ np.abs(coefficients)
            magnitude = float(np.linalg.norm(terms))
        score = design.criterion.score(error, len(coefficients) - 1, len(b) - 1, magnitude)
        if self._bottom_terms.any():
            if self._is_indeterminate(b, denominator) or (
                not design.problem.allow_poles
                and has_pole(design, self._bottom_terms, b, denominator, exact=exact)
            ):
                score += 4 * TIER
            coefficients = coefficients / power_of_two(np.abs(denominator).mean())
        return Fit(self.symbols, coefficients, error, score, errors)

    def _is_indeterminate(self, b: np.ndarray, denominator: np.ndarray) -> bool:
        """Whether the formula meets a sample or a pin only by being nearly 0/0 there."""
        if (np.abs(denominator) <= 1e-9 * (np.abs(self.bottom) @ np.abs(b))).any():
            return True
        if not self.design.pivots.size:
            return False
        # The numerator's pinned terms cancel wherever the denominator is small.
        terms = self.design.at_pins[:, self._bottom_terms]
        at_pins, sizes = np.abs(terms @ b), np.abs(denominator)
        least = np.maximum(1e-9 * np.abs(terms) @ np.abs(b), 1e-6 * sizes.min())
        return bool((at_pins <= least).any() or min(*at_pins, sizes.min()) < 1e-10 * sizes.max())


def reweight_uneven_noise(design: Design, fit: Fit) -> tuple[Problem, float] | None:
    """The problem reweighted so that its noise is even, and the largest variance before.

    Rounding to significant digits gives noise that grows with the values. The criterion assumes
    even noise, so it lets terms in that only follow the noisiest samples.
    None if the residuals, binned by the size of the values, are even already.
    """
    bins = min(_BINS, design.criterion.samples // _SAMPLES_PER_BIN)
    if bins < 2:
        return None
    values = Form(design, fit.symbols).evaluate(fit.coefficients)[0]
    squares = np.abs(design.factors * (design.f - values)) ** 2
    groups = np.array_split(np.argsort(np.abs(design.factors * values)), bins)
    variances = np.array([squares[group].mean() for group in groups])
    if variances.max() <= _UNEVEN * variances.min():
        return None
    factors = design.problem.factors.copy()
    for group, variance in zip(groups, variances / variances.max(), strict=True):
        factors[group] /= np.sqrt(max(variance, 1e-4))
    return replace(design.problem, factors=factors), variances.max()
