"""Samples made fit for one smooth formula: phases unwrapped, and outliers set aside."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ._basis import bases_for
from ._design import Design
from ._known import Known
from ._model import Model
from ._problem import Problem
from ._training import train

_MAX_ROUNDS = 8
# The branches are first chosen on this many samples, since the cost goes as their square.
_SKETCH_SAMPLES = 1500
_NEIGHBOURS_PER_COEFFICIENT = 4
# Keeps a plane through neighbours that lie on a line from tilting across that line.
_RIDGE = 0.01
_CONSTANT_DEGREE = 4

# In standard deviations: Cauchy weights of this width lose 5 % of the efficiency on normal noise.
_CAUCHY_WIDTH = 2.385
# The chance that a table with normal noise of known size has any sample set aside.
_FALSE_ALARM = 0.003
_MEDIAN_OF_NORMAL = NormalDist().inv_cdf(0.75)


def unwrapped(problem: Problem) -> Problem:
    """The problem with whole periods added to its values, so that one smooth formula fits."""
    period = problem.period
    assert period is not None
    rows = np.sort(np.random.default_rng(0).permutation(len(problem.f))[:_SKETCH_SAMPLES])
    sketch = problem.take(rows)
    # One cut opposite the mean survives any noise, and following neighbours allows many turns.
    # Following them along a smoothed copy of the values allows a few turns in much noise.
    phasors = np.exp(2j * np.pi * sketch.f / period)
    mean, smooth = (
        np.angle(each) * period / (2 * np.pi)
        for each in (phasors @ sketch.factors**2, _smoothed(replace(sketch, f=phasors)))
    )
    guides = mean, *(_follow_neighbours(sketch.x, f, period) for f in (sketch.f, smooth))
    starts: list[np.ndarray] = []
    for guide in guides:
        turns = np.round((guide - sketch.f) / period)
        turns += _common_turns(sketch, turns)
        if not any(np.array_equal(turns, start) for start in starts):
            starts.append(turns)
    results = [_settled(replace(sketch, f=sketch.f + period * turns)) for turns in starts]
    return _nearest_branch(problem, min(results, key=lambda result: result[0])[1])


def _nearest_branch(problem: Problem, model: Model) -> Problem:
    """The problem with each value on the branch nearest the model, if the values have a period."""
    if problem.period is None:
        return problem
    turns = np.round((model(problem.x) - problem.f) / problem.period)
    return replace(problem, f=problem.f + problem.period * turns)


def _smoothed(problem: Problem) -> np.ndarray:
    """The values of a polynomial fit that knows nothing but the samples."""
    plain = replace(problem, rational=False, forced_denominator=(), known=Known())
    plain = replace(plain, pin_points=plain.pin_points[:0], pin_values=plain.pin_values[:0])
    return train(plain)[0](plain.x)


def _common_turns(problem: Problem, turns: np.ndarray) -> float:
    """The whole periods to add to all values: those that suit the formula, or change fewest."""
    period = problem.period or 1.0
    shifted = replace(problem, f=problem.f + period * turns)
    design = Design(shifted, bases_for("chebyshev", problem.box)[0])
    # Pins, a factor or a symmetry may leave no free constant. Low terms then tell what it lacks.
    symbols = design.up_to(_CONSTANT_DEGREE, design.symbols)
    columns = design.free(np.array([s // 2 for s in symbols if s % 2 == 0], dtype=int))
    both = np.column_stack([np.ones(len(turns)), design.f - design.tied(np.array([0]))[:, 0]])
    constant, rest = (both - columns @ np.linalg.lstsq(columns, both, rcond=None)[0]).T
    if np.abs(constant).max() > 1e-6:
        return -round(float(constant @ rest / (constant @ constant)) * design.unit / period)
    values, counts = np.unique(turns, return_counts=True)
    return -values[np.argmax(counts)]


def _settled(problem: Problem) -> tuple[float, Model]:
    """Fit and choose branches in turn; the result, after its Bayesian information criterion."""
    for _ in range(_MAX_ROUNDS):
        model = train(problem)[0]
        before, problem = problem.f, _nearest_branch(problem, model)
        if np.array_equal(before, problem.f):
            break
    count, error = len(before), max(model.errors.rms / (problem.period or 1), 1e-13)
    return 2 * count * math.log(error) + 2 * math.log(count) * model.history[-1].terms, model


def _follow_neighbours(x: np.ndarray, f: np.ndarray, period: float) -> np.ndarray:
    """Grow outward from the middle; each value takes the branch of its neighbours' plane."""
    spread = x.std(axis=0)
    u = (x - x.mean(axis=0)) / np.where(spread > 0, spread, 1)  # (samples, variables)
    count = _NEIGHBOURS_PER_COEFFICIENT * (u.shape[1] + 1)
    values, done = f.copy(), np.zeros(len(f), dtype=bool)
    gaps = (u**2).sum(axis=1)
    for step in range(len(f)):
        row = int(np.argmin(np.where(done, np.inf, gaps)))
        squares = ((u - u[row]) ** 2).sum(axis=1)
        if step:
            near = np.argsort(np.where(done, squares, np.inf))[: min(count, step)]
            centre = u[near].mean(axis=0)
            offsets = u[near] - centre
            gram = offsets.T @ offsets
            ridge = _RIDGE * squares[near].mean() + np.finfo(float).eps
            rises = offsets.T @ (values[near] - values[near].mean())
            slope = np.linalg.solve(gram + ridge * np.eye(len(gram)), rises)
            guess = np.median(values[near] + (u[row] - u[near]) @ slope)
            values[row] += period * round((guess - values[row]) / period)
        done[row], gaps = True, np.minimum(gaps, squares) if step else squares
    return values


def without_outliers(problem: Problem) -> Problem:
    """The problem on the samples that lie within the noise of their own formula."""
    count = len(problem.f)
    limit = NormalDist().inv_cdf(1 - _FALSE_ALARM / (2 * count))
    # A plain fit bends towards outliers, and hides them. Weighting them down frees it by degrees.
    model, last = train(problem)[0], math.inf
    for _ in range(_MAX_ROUNDS):
        problem = _nearest_branch(problem, model)
        distances, noise = _distances(problem, model)
        if noise > 0.9 * last:
            break
        factors = problem.factors / np.hypot(1, distances / _CAUCHY_WIDTH)
        model, last = train(replace(problem, factors=factors))[0], noise
    # The noise of a fit to few samples is itself uncertain, as in Student's t distribution.
    freedom = max(count - model.history[-1].terms, 1)
    limit *= 1 + limit**2 / (2 * freedom)
    kept = _distances(problem, model)[0] < limit
    for _ in range(_MAX_ROUNDS):
        if kept.all() or kept.sum() < problem.fewest_samples:
            return problem
        model = train(problem.take(kept))[0]
        problem = _nearest_branch(problem, model)
        # Samples only return. Setting more aside would wear away the edges of a smooth function.
        returning = ~kept & (_distances(problem, model, ~kept)[0] < limit)
        if not returning.any():
            break
        kept |= returning
    return problem.take(kept)


def _distances(
    problem: Problem, model: Model, unseen: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Each residual in standard deviations, and that deviation, as the median residual gives it."""
    fitted = model(problem.x)
    residuals = np.abs(problem.f - fitted) * problem.factors
    # A fit meets as many samples as it has coefficients for free, so those say nothing of noise.
    terms = min(model.history[-1].terms, len(residuals) - 1)
    noise = np.median(np.sort(residuals)[terms:]) / _MEDIAN_OF_NORMAL
    round_off = max(1e-10, 10 * problem.epsilon) * np.median(np.abs(problem.f) * problem.factors)
    noise = float(max(noise, round_off, np.finfo(float).tiny))
    allowed = np.full(len(residuals), noise)
    if unseen is not None and model.scatter is not None:
        of_formula = model.scatter.of_formula(model.basis, problem.x[unseen], fitted[unseen])
        allowed[unseen] = np.hypot(noise, of_formula * problem.factors[unseen])
    with np.errstate(over="ignore"):
        return np.minimum(residuals / allowed, 1e100), noise
