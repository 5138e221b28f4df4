"""Choices made by held-out error: the degree, and whether to bridge the gaps between samples."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._basis import bases_for, power_of_two
from ._design import Design
from ._formula import Scatter
from ._linear import split_target_column, triangle, with_target_column
from ._model import Model
from ._problem import (
    MAX_CANDIDATES,
    QUICK_CANDIDATES,
    USUAL_DEGREE,
    Problem,
    fingerprints,
    whole_number,
)
from ._training import train

_FOLDS, _PROBES = 5, 300
# A degree helps if it leaves at most this share of the error.
_HELPS = 0.8
# Where a formula's own error is so many times the noise, the samples have a gap.
_GAP = 1.5


def raising_degree(problem: Problem) -> Problem:
    """The problem at the last degree that helps to predict samples that are left out."""
    best, least = problem, math.inf
    for degree in range(problem.max_degree, USUAL_DEGREE + 1):
        count, is_idle = problem.candidates(degree), degree > best.max_degree + 1
        # Even and odd functions gain nothing at every other degree, so ample samples try one more.
        room = len(problem.f) if is_idle else max(QUICK_CANDIDATES, 2 * len(problem.f))
        if count > min(room, MAX_CANDIDATES) or degree > best.max_degree + 2:
            break
        errors = train(trial := replace(problem, max_degree=degree))[0].errors
        if errors.relative <= max(problem.accuracy, 1e4 * problem.epsilon):
            return trial
        if (error := errors.leave_one_out or math.inf) < _HELPS * least:
            best, least = trial, error
    return best


def validated(problem: Problem, folds: int | None) -> tuple[Model, float | None]:
    """Like `train`, but with `folds` or gaps, by the search that best predicts held-out samples."""
    model, refused = train(problem)
    has_gaps = folds != 0 and _has_gaps(problem, model)
    if folds == 0 or (folds is None and not has_gaps):
        return model, refused
    labels = _fold_labels(problem, whole_number("folds", folds or _FOLDS, 2))
    chosen, (least, surprise, others) = problem, _held_out(problem, labels)
    reached = max(map(sum, [*model.basis_numerator, *model.basis_denominator]))
    lowest = max(
        len(problem.pin_values) - 1, *map(sum, ((), *problem.forced, *problem.forced_denominator))
    )
    trials = [replace(problem, max_degree=d) for d in range(reached - 1, lowest - 1, -1)]
    if bridge := has_gaps and least > 2 * model.errors.relative:
        # Stand-ins have no noise, so without a limit they would pay for any number of terms.
        terms = min(problem.max_terms, math.ceil(1.3 * model.history[-1].terms))
        trials = [replace(each, max_terms=terms) for each in (problem, *trials)]
    prepare: Callable[[Problem], Problem] = _bridged if bridge else replace
    for trial in trials if folds or bridge else ():
        try:
            found = _held_out(trial, labels, prepare)
        except ValueError:
            # Under a symmetry, the pins may need a higher degree than their number says.
            if not problem.known.symmetries:
                raise
            break
        # No fold tests the gaps themselves, so bridging them wins unless it is plainly worse.
        if found[0] < least * (3 if bridge and chosen is problem else 1):
            chosen, (least, surprise, others) = prepare(trial), found
        elif found[0] > 10 * least and not bridge:
            break
    if chosen is not problem:
        model, refused = train(chosen)
    if has_gaps:
        # A low degree has a bias that its folds share, but the highest does not.
        model = _with_spread(model, [*others, train(_bridged(problem))[0]])
    elif model.scatter is not None and 0 < surprise < math.inf:
        sizes = {
            name: surprise * getattr(model.scatter, name) for name in ("noise", "top", "bottom")
        }
        model = replace(model, scatter=replace(model.scatter, **sizes))
    return replace(model, errors=replace(model.errors, cross_validation=least)), refused


def _probes(problem: Problem) -> np.ndarray:
    """Points between the samples, half of them towards those that lie farthest out."""
    rng, x = np.random.default_rng(0), problem.x
    offsets = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), np.finfo(float).tiny)
    rows = rng.integers(len(x), size=(_PROBES, 3))
    far = (offsets**2).sum(axis=1) ** 2 + 1
    rows[:, 0] = rng.choice(len(x), _PROBES, p=far / far.sum() / 2 + 0.5 / len(x))
    return np.einsum("pk,pkv->pv", rng.dirichlet([0.5] * 3, _PROBES), x[rows])


def _has_gaps(problem: Problem, model: Model) -> bool:
    """Whether a polynomial through noise, or through a smooth function, rests on few samples."""
    errors, scatter = model.errors, model.scatter
    is_exact = errors.relative < 1e4 * problem.epsilon
    if problem.rational or problem.accuracy or is_exact or scatter is None:
        return False
    if len(np.unique(fingerprints(problem.x))) < 2 * max(problem.fewest_samples, _FOLDS):
        return False
    probes = _probes(problem)
    own = scatter.of_formula(model.basis, probes, model(probes)).max()
    return (errors.leave_one_out or math.inf) > 2 * errors.relative or own > _GAP * scatter.noise


def _bridged(problem: Problem) -> Problem:
    """The problem with stand-in samples in its gaps, from a fit of all terms that is kept smooth.

    Each Chebyshev coefficient of degree k has a normal prior of width τ·ρ^k, where τ and ρ have the
    greatest evidence. A stand-in's weight falls with that fit's uncertainty there.
    """
    count, ones = len(problem.f), np.ones(_PROBES)
    wider = replace(
        problem,
        x=np.vstack([problem.x, _probes(problem)]),
        f=np.append(problem.f, 0 * ones),
        factors=np.append(problem.factors, ones),
        rows=np.append(problem.rows, -ones.astype(int)),
    )
    design = Design(wider, bases_for("chebyshev", problem.box)[0])
    terms = np.array(design.symbols) // 2
    columns = design.free(terms)
    known = np.broadcast_to(design.tied(np.array([0])), (len(wider.f), 1))[:, 0]
    joined = with_target_column(columns, design.f - known) * wider.factors[:, None]
    matrix, target = split_target_column(triangle([joined[:count]]), len(terms))
    trials = []
    for decay in (0.15, 0.25, 0.35, 0.5, 0.7, 1.0):
        widths = np.where(terms, decay ** design.degrees[terms], 30.0)
        left, sizes, right = np.linalg.svd(matrix * widths, full_matrices=False)
        along = left.conj().T @ target
        beyond = np.linalg.norm(target - left @ along) ** 2
        for ridge in sizes[0] ** 2 * np.logspace(-22, 0, 45):
            spread = sizes**2 + ridge
            misfit = beyond + ridge * abs(along) ** 2 @ (1 / spread)
            cost = count * math.log(misfit) + np.log(spread / ridge).sum()
            trials.append((cost, right.conj().T, widths, spread, sizes * along / spread))
    _, right, widths, spread, solution = min(trials, key=lambda trial: trial[0])
    at_probes = columns[count:] * widths @ right
    variances = abs(at_probes) ** 2 @ (1 / spread) + np.median(problem.factors) ** -2
    values = (at_probes @ solution + known[count:]) * design.unit
    factors = np.append(problem.factors, variances**-0.5)
    return replace(wider, f=np.append(problem.f, values), factors=factors)


def _with_spread(model: Model, others: list[Model]) -> Model:
    """The polynomial, whose uncertainty also has its distance from others that fit as well."""
    scatter = model.scatter
    changes = [other.basis_numerator for other in others if other.basis == model.basis]
    if scatter is None or not changes:
        return model
    own, keys = model.basis_numerator, [tuple(row) for row in scatter.exponents.tolist()]
    keys += sorted({key for series in (own, *changes) for key in series} - {*keys})
    moves = np.array([[each.get(key, 0) - own.get(key, 0) for each in changes] for key in keys])
    more = len(keys) - len(scatter.top)
    moves = moves * scatter.denominator.sum() * math.sqrt(2 / len(changes))
    top = np.hstack([np.pad(scatter.top, ((0, more), (0, 0))), moves])
    denominator = np.pad(scatter.denominator, (0, more))
    scatter = Scatter(scatter.noise, scatter.weight, np.array(keys), denominator, top, 0 * top)
    return replace(model, scatter=scatter)


def _fold_labels(problem: Problem, folds: int) -> np.ndarray:
    """A fixed, scattered fold for each sample; repeats of a point share one."""
    points, groups = np.unique(fingerprints(problem.x), return_inverse=True)
    required = max(3, len(problem.forced) + len(problem.forced_denominator) + 1)
    if len(points) < folds or len(points) - math.ceil(len(points) / folds) < required:
        raise ValueError(f"too few samples: {len(points)} distinct points for {folds} folds")
    return groups % folds


def _held_out(
    problem: Problem, labels: np.ndarray, prepare: Callable[[Problem], Problem] = replace
) -> tuple[float, float, list[Model]]:
    """The relative error, the residuals' rms over their predicted size, and each fold's model."""
    residual, expected, models = np.empty_like(problem.f), np.zeros(len(problem.f)), []
    weights = np.maximum(problem.top_weight * problem.factors**2, np.finfo(float).tiny)
    for fold in range(labels.max() + 1):
        held = labels == fold
        models.append(model := train(prepare(problem.take(~held)))[0])
        residual[held] = problem.f[held] - model(problem.x[held])
        if model.scatter is not None:
            expected[held] = model.uncertainty(problem.x[held], weights[held])
    factors = problem.factors / power_of_two(np.abs(problem.f).max())
    error = np.linalg.norm(factors * residual) / (np.linalg.norm(factors * problem.f) or 1.0)
    ratios = residual[expected > 0] / expected[expected > 0]
    return float(error), float(np.linalg.norm(ratios) / math.sqrt(max(len(ratios), 1))), models
