"""Cross-validation of the whole search."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ._basis import power_of_two
from ._model import Model
from ._problem import Problem, fingerprints, whole_number
from ._training import train


def cross_validate(
    problem: Problem, folds: int, names: tuple[str, ...], target: str
) -> tuple[Model, float | None]:
    """Like `train`, at the degree limit that best predicts held-out samples."""
    labels = _fold_labels(problem, whole_number("folds", folds, 2))
    model, refused = train(problem, names, target)
    least = _held_out_error(problem, labels, names, target)
    reached = max(map(sum, [*model.basis_numerator, *model.basis_denominator]))
    forced = map(sum, (*problem.forced, *problem.forced_denominator))
    lowest = max(len(problem.pin_values) - 1, 0, *forced)
    chosen = problem
    for degree in range(reached - 1, lowest - 1, -1):
        limited = replace(problem, max_degree=degree)
        error = _held_out_error(limited, labels, names, target)
        if error < least:
            chosen, least = limited, error
        elif error > 10 * least:
            break
    if chosen is not problem:
        model, refused = train(chosen, names, target)
    return replace(model, errors=replace(model.errors, cross_validation=least)), refused


def _fold_labels(problem: Problem, folds: int) -> np.ndarray:
    """A fixed, scattered fold for each sample; repeats of a point share one."""
    points, groups = np.unique(fingerprints(problem.samples.x), return_inverse=True)
    required = max(3, len(problem.forced) + len(problem.forced_denominator) + 1)
    if len(points) < folds or len(points) - math.ceil(len(points) / folds) < required:
        raise ValueError(f"too few samples: {len(points)} distinct points for {folds} folds")
    return groups % folds


def _held_out_error(
    problem: Problem, labels: np.ndarray, names: tuple[str, ...], target: str
) -> float:
    samples = problem.samples
    residual = np.empty_like(samples.f)
    for fold in range(labels.max() + 1):
        held = labels == fold
        model, _ = train(replace(problem, samples=samples.take(~held)), names, target)
        residual[held] = samples.f[held] - model(samples.x[held])
    factors = samples.factors / power_of_two(np.abs(samples.f).max())
    return float(np.linalg.norm(factors * residual) / (np.linalg.norm(factors * samples.f) or 1.0))
