import numpy as np
import pytest
from scipy.optimize import least_squares

from kerr_ringdown.learn import AccuracyWarning, gmvp, gmvr

X = np.linspace(0, 1, 80)
FINE = np.linspace(0, 1, 1001)
NOISE = np.random.default_rng(0).normal(size=80)
both = pytest.mark.parametrize("learner", [gmvp, gmvr])


def test_weighted_coefficients_and_errors_match_numpy():
    sigma = 0.01 * (1 + 9 * X)
    f = 1 + 2 * X - 3 * X**2 + sigma * NOISE
    model = gmvp(X, f, weights=sigma**-2, max_degree=2)

    def fit(rows):
        return np.polyfit(X[rows], f[rows], 2, w=1 / sigma[rows])

    assert list(model.numerator.values()) == pytest.approx(fit(X >= 0)[::-1], rel=1e-10)
    residual = f - model(X)
    left_out = f - [np.polyval(fit(x != X), x) for x in X]
    size = np.linalg.norm(f / sigma)
    assert model.errors.relative == pytest.approx(np.linalg.norm(residual / sigma) / size)
    assert model.errors.leave_one_out == pytest.approx(np.linalg.norm(left_out / sigma) / size)
    assert model.errors.rms == pytest.approx(np.average(residual**2, weights=sigma**-2) ** 0.5)
    assert model.errors.maximum == pytest.approx(np.abs(residual).max())


def test_refinement_reaches_the_nonlinear_least_squares_optimum():
    f, weights = 1 / (1 + 25 * X**2) + 0.02 * NOISE, 1 + X
    model = gmvr(X, f, weights=weights)
    tight = {"xtol": 1e-14, "ftol": 1e-14}
    best = least_squares(lambda p: weights**0.5 * (p[0] / (1 + p[1] * X**2) - f), [1, 25], **tight)
    assert [model.numerator[0,], model.denominator[2,]] == pytest.approx(best.x, rel=1e-4)
    assert model.refinement[0] > model.refinement[-1] == pytest.approx(model.errors.relative)


@both
def test_a_zero_weight_removes_a_sample(learner):
    weights = np.arange(80) != 9
    model = learner(X, np.where(weights, 5 + X, 1e6), weights=weights)
    assert model.numerator == pytest.approx({(0,): 5, (1,): 1})


@both
@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
@pytest.mark.parametrize("pinned", [{0.0: 1.1}, {-0.1: 0.9 + 0.1j, 0.5: 1.6, 1.0: 2.7}])
def test_pins_are_met(learner, basis, pinned):
    model = learner(X, np.exp(X) + 0.01 * NOISE, pinned=pinned, basis=basis)
    assert model(list(pinned)) == pytest.approx(list(pinned.values()), abs=1e-10)
    assert model.errors.rms < 0.1


def test_a_pin_at_zero_is_exact_and_the_rest_is_least_squares():
    f = 1 + X - X**2 + 1e-3 * NOISE
    model = gmvp(X[5:], f[5:], pinned={0: 1.0}, max_degree=2)
    slope, curvature = np.linalg.lstsq(np.c_[X, X**2][5:], f[5:] - 1, rcond=None)[0]
    assert model(0) == 1
    assert model.numerator == pytest.approx({(0,): 1, (1,): slope, (2,): curvature})


@both
@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
def test_terms_that_vanish_at_every_sample_fit_no_noise(learner, basis):
    x = np.column_stack([X, 10 + np.arange(80) % 2 / 3])
    f = X + x[:, 1] + 0.1 * NOISE * (1 + np.arange(80) % 2)
    pinned = {(0, 10): 12, (0, 10 + 1 / 3): 9}
    model = learner(x, f, pinned=pinned, basis=basis, max_degree=3)
    assert model(list(pinned)) == pytest.approx([12, 9])
    assert np.linalg.norm(model(x) - f) / np.linalg.norm(f) == pytest.approx(model.errors.relative)


def test_a_pin_in_two_variables_adds_no_false_constant():
    x = np.random.default_rng(1).random((60, 2))
    assert gmvp(x, x.prod(axis=1), pinned={(1, 2): 2}).numerator == pytest.approx({(1, 1): 1})


@both
@pytest.mark.parametrize("noise", [0, 0.01])
def test_forced_terms_stay(learner, noise):
    model = learner(X, 2 * X + noise * NOISE, forced=[0, (3,)])
    assert set(model.numerator) == {(0,), (1,), (3,)}


def test_forced_denominator_terms_stay():
    model = gmvr(X, 1 / (1 + X) + 1e-3 * NOISE, forced_denominator=[0, 4])
    assert set(model.denominator) == {(0,), (1,), (4,)}
    with pytest.raises(ValueError, match="forced denominator"):
        gmvr(X - 0.5, 1 / (X - 0.5), forced_denominator=[1], max_degree=1, max_terms=1)


@both
def test_a_looser_accuracy_gives_a_shorter_formula(learner):
    models = [learner(X, np.exp(X), accuracy=goal) for goal in (1e-2, 1e-6)]
    assert 1e-4 < models[0].errors.relative <= 1e-2
    assert 1e-9 < models[1].errors.relative <= 1e-6
    assert models[0].history[-1].terms < models[1].history[-1].terms


@both
def test_a_missed_accuracy_warns_at_the_caller(learner):
    with pytest.warns(AccuracyWarning, match="short of the requested accuracy 1e-06") as caught:
        model = learner(X, 1 + X + 0.01 * NOISE, accuracy=1e-6)
    assert caught[0].filename == __file__
    assert set(model.numerator) == {(0,), (1,)}


@both
def test_max_terms(learner):
    model = learner(X, np.exp(X), max_terms=3)
    assert len(model.numerator) + len(model.denominator) - 1 == 3
    assert model.errors.relative < 0.01


@both
def test_the_chebyshev_basis_reaches_high_accuracy(learner):
    def function(x):
        return np.exp(4j * x) * np.sqrt(1.2 + 0.1j - x)

    x = np.sin(np.linspace(0, np.pi / 2, 150)) ** 2
    options = {"basis": "chebyshev", "max_degree": 40, "accuracy": 1e-11}
    model = learner(x, function(x), pinned={1.0: function(1.0)}, **options)
    top, bottom = (
        sum(c * np.cos(k * np.arccos(2 * FINE - 1)) for (k,), c in series.items())
        for series in (model.basis_numerator, model.basis_denominator)
    )
    assert np.abs(top / bottom - function(FINE)).max() < 1e-9


def test_a_pole_in_the_domain_needs_permission():
    f = 1 / (X - 0.3123)
    assert gmvr(X, f, allow_poles=True).poles() == pytest.approx([0.3123])
    with pytest.warns(AccuracyWarning, match="refused for a pole"):
        poles = gmvr(X, f).poles()
    assert not ((np.abs(poles.imag) < 1e-3) & (np.abs(poles.real - 0.5) <= 0.5)).any()


def test_a_wider_domain_is_kept_free_of_poles():
    with pytest.warns(AccuracyWarning, match="refused for a pole"):
        model = gmvr(X, 1 / (1.5 - X), domain=(0, 2))
    assert np.abs(model(2 * FINE)).max() < 1e4


def test_a_hole_in_the_samples_hides_no_pole():
    x = np.random.default_rng(2).uniform(-1, 1, (300, 2))
    x = x[(x**2).sum(axis=1) > 0.1]
    with pytest.warns(AccuracyWarning, match="refused for a pole"):
        model = gmvr(x, 1 / ((x**2).sum(axis=1) - 0.01), max_degree=2)
    assert np.abs(model(np.c_[FINE, 0 * FINE])).max() < 1e3


@both
def test_cross_validation_measures_the_noise(learner):
    f = 1 + X**2 + 0.01 * NOISE
    model = learner(X, f, folds=4, max_degree=3)
    assert 1 < model.errors.cross_validation / model.errors.relative < 1.3
    assert learner(X, f, max_degree=3).errors.cross_validation is None


def test_cross_validation_drops_a_degree_that_fits_one_outlier():
    f = 1 + X + 0.05 * NOISE + 2 * (X == 0)
    assert max(gmvp(X, f).numerator) > (1,)
    assert max(gmvp(X, f, folds=5).numerator) == (1,)


@both
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"f": np.where(np.arange(80) == 7, np.nan, X)}, r"f\[7\] is NaN"),
        ({"x": np.c_[X, np.where(X > 0, X, np.inf)]}, r"x\[0, 1\] is infinite"),
        ({"f": np.ma.masked_less(X, 0.1)}, "masked"),
        ({"f": X[1:]}, "mismatched shapes"),
        ({"x": np.array([X, X])}, "mismatched shapes"),
        ({"x": X.reshape(-1, 1, 1)}, "x must have shape"),
        ({"x": X + 1j}, "must be real"),
        ({"f": ["a"] * 80}, "must hold numbers"),
        ({"x": [[1, 2], [3]]}, "rectangular"),
        ({"x": [], "f": []}, "too few samples"),
        ({"x": [1, 2], "f": [1, 2]}, "too few samples"),
        ({"x": np.eye(3), "f": [1, 2, 3]}, "too few samples"),
        ({"weights": X - 0.5}, r"negative.*weights\[0\]"),
        ({"weights": 0 * X}, "all weights are zero"),
        ({"weights": [1, 2]}, "weights must have shape"),
        ({"x": np.outer(X, np.arange(1, 21)), "max_degree": 6}, "too many candidate terms.*2000"),
        ({"max_degree": 10**9}, "too many candidate terms"),
        ({"max_degree": -1}, "max_degree"),
        ({"max_degree": 2.5}, "max_degree"),
        ({"max_terms": 1, "forced": [0, 1]}, "max_terms"),
        ({"accuracy": 0}, "accuracy"),
        ({"basis": "legendre"}, "basis"),
        ({"domain": (0, 0.5)}, "must contain"),
        ({"forced": [7]}, "beyond max_degree"),
        ({"forced": [(1, 1)]}, "needs 1 exponents"),
        ({"pinned": (0, 1)}, "must map points to values"),
        ({"pinned": {(0, 0): 1}}, "1 coordinate"),
        ({"pinned": {0: 1, 1: 2}, "max_degree": 0}, "cannot meet"),
        ({"folds": 1}, "folds"),
        ({"folds": 81}, "too few samples"),
        ({"names": ["a", "b"]}, "names"),
    ],
)
def test_bad_input_names_its_cause(learner, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        learner(**{"x": X, "f": X, **arguments})
