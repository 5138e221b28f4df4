"""With default options, the learners find the formula that made the data."""

import itertools

import numpy as np
import pytest

from kerr_ringdown.learn import gmvp, gmvr

X = np.linspace(-1, 1, 101)
FINE = np.linspace(-1, 1, 4001)


def evaluate(series, x):
    return sum(c * np.prod(x ** np.array(powers), axis=1) for powers, c in series.items())


def draw_series(rng, dimensions, degree, count, is_complex, constant=True):
    powers = itertools.product(range(degree + 1), repeat=dimensions)
    terms = [p for p in powers if (0 if constant else 1) <= sum(p) <= degree]
    chosen = rng.permutation(len(terms))[:count]
    phases = np.exp(2j * np.pi * rng.random(count)) if is_complex else rng.choice([-1, 1], count)
    return {terms[i]: rng.uniform(0.3, 2) * p for i, p in zip(chosen, phases, strict=False)}


def draw_problem(seed, rational, samples=500):
    """Points in the user's units, and numerator and denominator in the same units."""
    rng = np.random.default_rng(seed)
    dimensions, is_complex, degree = 1 + seed % 4, seed % 3 == 0, rng.integers(2, 7)
    top = draw_series(rng, dimensions, degree, rng.integers(1, 6 if rational else 12), is_complex)
    bottom = {(0,) * dimensions: 1.0}
    if rational:
        others = draw_series(rng, dimensions, degree, rng.integers(1, 4), is_complex, False)
        total = sum(map(abs, others.values()))
        bottom |= {powers: 0.9 * c / total for powers, c in others.items()}
    units, size = 10 ** rng.uniform(-3, 4, dimensions), 10 ** rng.uniform(-3, 4)
    x = rng.uniform(rng.choice([-1, 0]), 1, (samples, dimensions)) * units
    top = {p: size * c / np.prod(units**p) for p, c in top.items()}
    return x, top, {p: c / np.prod(units**p) for p, c in bottom.items()}


@pytest.mark.parametrize("seed", range(80))
def test_sparse_polynomials_come_back_with_exactly_their_terms(seed):
    x, top, bottom = draw_problem(seed, rational=False)
    model = gmvp(x, evaluate(top, x))
    assert model.numerator == pytest.approx(top, rel=1e-9, abs=0)
    assert model.denominator == bottom


@pytest.mark.parametrize("seed", range(40))
def test_sparse_rationals_come_back_with_exactly_their_terms(seed):
    x, top, bottom = draw_problem(seed, rational=True)
    model = gmvr(x, evaluate(top, x) / evaluate(bottom, x))
    assert model.numerator == pytest.approx(top, rel=1e-8, abs=0)
    assert model.denominator == pytest.approx(bottom, rel=1e-8, abs=0)


def test_noisy_polynomials_mostly_come_back_with_their_terms():
    hits = 0
    for seed in range(30):
        x, top, _ = draw_problem(seed, rational=False)
        f = evaluate(top, x)
        noise = 1e-4 * np.abs(f).mean() * np.random.default_rng(seed).normal(size=len(f))
        hits += set(gmvp(x, f + noise).numerator) == set(top)
    assert hits >= 27


def test_noisy_rationals_mostly_come_back_with_their_terms():
    hits = 0
    for seed in range(2, 82, 4):
        x, top, bottom = draw_problem(seed, rational=True, samples=2000)
        f = evaluate(top, x) / evaluate(bottom, x)
        model = gmvr(x, f + 1e-3 * f.std() * np.random.default_rng(seed).normal(size=len(f)))
        hits += (set(model.numerator), set(model.denominator)) == (set(top), set(bottom))
    assert hits >= 18


def test_rounding_to_six_digits_adds_no_terms():
    hits = 0
    for seed in range(1, 60, 3):
        x, top, _ = draw_problem(seed, rational=False)
        rounded = [float(f"{value:.6g}") for value in evaluate(top, x)]
        hits += set(gmvp(x, rounded).numerator) == set(top)
    assert hits >= 18


def test_the_toy_problem():
    x = np.array(list(itertools.product(np.linspace(-3, 3, 25), repeat=2)))
    a, b = x.T
    truth = 50 + (1.1 + 0.2 * a + 0.5 * b + a * b) / (0.9 + a**2 + b**2)
    bottom = {(0, 0), (2, 0), (0, 2)}
    forms, errors = [], []
    for seed in range(20):
        model = gmvr(x, truth + 0.05 * np.random.default_rng(seed).uniform(-1, 1, len(x)))
        forms.append((set(model.numerator), set(model.denominator)))
        errors.append(np.sqrt(np.mean((model(x) - truth) ** 2)) / truth.std())
    assert forms.count((bottom | {(1, 0), (0, 1), (1, 1)}, bottom)) >= 18
    assert np.percentile(errors, 90) < 0.013


def runge(x):
    return 1 / (1 + 25 * x**2)


@pytest.mark.parametrize(
    ("function", "shift", "options", "terms"),
    [
        (runge, 0, {}, 3),
        (runge, 0, {"max_degree": 2}, 3),
        (lambda x: runge(x - 10), 10, {}, 3),
        (lambda x: runge(x - 1e6), 1e6, {}, 3),
        (lambda x: runge(x) + 10, 0, {}, 4),
        (lambda x: 1e-21 * runge(x), 0, {}, 3),
        (lambda x: 1e250 * runge(x), 0, {}, 3),
        (lambda x: 1 / x, 2, {}, 2),
        (lambda x: x / (1 + x**6), 0, {}, 3),
        (lambda x: 1 / (1 + 1e6 * x**2), 0, {}, 3),
        (lambda x: 1 / (x - 0.3 + 0.01j), 0, {}, 3),
    ],
)
def test_rational_functions_to_round_off(function, shift, options, terms):
    model = gmvr(X + shift, function(X + shift), **options)
    np.testing.assert_allclose(model(FINE + shift), function(FINE + shift), rtol=1e-13, atol=0)
    assert len(model.basis_numerator) + len(model.basis_denominator) == terms


@pytest.mark.parametrize("learner", [gmvp, gmvr])
@pytest.mark.parametrize(
    "series",
    [{0: 5, 1: 1}, {0: 3}, {0: 0}, {6: 1}, {5: -2}, {0: -1, 2: 18, 4: -48, 6: 32}, {1: 1, 5: 1e-6}],
)
def test_simple_even_and_odd_polynomials(learner, series):
    model = learner(X, sum(c * X**k for k, c in series.items()))
    assert model.numerator == pytest.approx({(k,): c for k, c in series.items()}, rel=1e-6)
    assert model.denominator == {(0,): 1}
    assert model.errors.relative < 1e-14


@pytest.mark.parametrize("learner", [gmvp, gmvr])
@pytest.mark.parametrize("function", [np.cos, np.sin])
def test_noisy_even_and_odd_functions_reach_the_noise(learner, function):
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(X))
    assert np.abs(learner(X, function(2 * X) + noise)(FINE) - function(2 * FINE)).max() < 2e-3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("function", [lambda x: np.tanh(5 * x), np.abs], ids=["tanh", "abs"])
def test_noise_leaves_no_pole_between_samples(function, seed):
    x = X[:: 1 + seed % 3 * 2 - seed % 3 // 2]
    model = gmvr(x, function(x) + 0.02 * np.random.default_rng(seed).normal(size=len(x)))
    denominator = evaluate(model.denominator, FINE[:, None])
    assert denominator.min() * denominator.max() > 0
    assert np.abs(model(FINE) - function(FINE)).max() < 0.15


@pytest.mark.parametrize("learner", [gmvp, gmvr])
def test_pure_noise_gives_its_mean(learner):
    rng = np.random.default_rng(1)
    f = 7 + rng.normal(size=300)
    assert learner(rng.random((300, 2)), f).numerator == pytest.approx({(0, 0): f.mean()})


@pytest.mark.parametrize("learner", [gmvp, gmvr])
def test_repeated_points_and_constant_or_duplicated_columns(learner):
    a, b = np.tile(np.random.default_rng(2).random((2, 60)), 3)
    model = learner(np.column_stack([a, np.full(180, 4.0), a, b, 2 * b]), 1 + a * b)
    assert model.numerator == pytest.approx({(0, 0, 0, 0, 0): 1, (1, 0, 0, 1, 0): 1})


def test_fewer_samples_than_candidates_and_coarse_grids():
    top = {(0, 0, 0): 1.0, (2, 1, 0): -2.0, (0, 1, 1): 0.5}
    grid = np.array(list(itertools.product([-1, -0.2, 0.5, 1], repeat=3)))
    for x in (grid, np.random.default_rng(3).uniform(-1, 1, (30, 3))):
        assert gmvp(x, evaluate(top, x)).numerator == pytest.approx(top)


def test_variables_far_from_zero():
    year = np.linspace(1990, 2020, 50)
    model = gmvp(year, np.cos((year - 2001) / 15), names=["year"])
    assert model.errors.maximum < 1e-4
    assert "(year - 2005)" in str(model)
    assert gmvp(year, 3 + 1e-9 * year**3).numerator == pytest.approx({(0,): 3, (3,): 1e-9})


def test_single_precision_is_round_off_too():
    model = gmvr(X, runge(X).astype(np.float32))
    assert model.denominator == pytest.approx({(0,): 1, (2,): 25}, rel=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_many_samples(noise):
    rng = np.random.default_rng(4)
    x = rng.uniform(-1, 1, (30_000, 2))
    top, bottom = {(0, 0): 1.0, (1, 2): 2.0}, {(0, 0): 1.0, (2, 0): 3.0}
    f = evaluate(top, x) + noise * rng.normal(size=len(x))
    assert gmvp(x, f).numerator == pytest.approx(top, rel=1e-3)
    model = gmvr(x, evaluate(top, x) / evaluate(bottom, x) + noise * rng.normal(size=len(x)))
    assert model.numerator == pytest.approx(top, rel=1e-3)
    assert model.denominator == pytest.approx(bottom, rel=1e-3)
