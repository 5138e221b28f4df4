"""What real tables need: outliers, phases, uncertainty, known structure and named columns."""

import json

import numpy as np
import pandas as pd
import pytest

import kerr_ringdown as kr
from kerr_ringdown.learn import gmvp, gmvr, load_model
from kerr_ringdown.learn._expression import evaluate

TURN = 2 * np.pi
BOTH = pytest.mark.parametrize("learner", [gmvp, gmvr])


def cloud(count, dimensions=2, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, (count, dimensions)), rng


def bowl(x):
    return 1 + 2 * x[:, 0] * x[:, 1] - x[:, 1] ** 2


@pytest.mark.parametrize(
    ("learner", "noise", "size", "count"),
    [
        (gmvp, 0.01, 0.3, 5),
        (gmvp, 0.01, 1e6, 40),
        (gmvp, 0, 0.3, 9),
        (gmvp, 0.01, 2j, 9),
        (gmvr, 0.01, 2, 9),
    ],
)
def test_robust_names_exactly_the_bad_rows(learner, noise, size, count):
    x, rng = cloud(200)
    bad = np.sort(rng.choice(np.arange(3, 200), count, replace=False))
    f = (
        bowl(x)
        + rng.normal(0, noise, 200)
        + size * np.isin(range(200), bad) * rng.uniform(1, 2, 200)
    )
    model = learner(x, f, robust=True, max_degree=2, weights=np.arange(200) > 2)
    assert model.outliers == tuple(bad)
    assert np.abs(model(x) - bowl(x)).max() < noise + 1e-12


@pytest.mark.parametrize("count", [15, 60, 400])
def test_robust_leaves_clean_data_alone(count):
    x, rng = cloud(count)
    f = bowl(x) + rng.normal(0, 0.01, count)
    assert gmvp(x, f, robust=True, max_degree=3) == gmvp(x, f, max_degree=3)


@pytest.mark.parametrize(("period", "turns"), [(TURN, 0.2), (360, 2.5)])
def test_a_wrapped_phase_has_its_continuous_formula(period, turns):
    x, rng = cloud(300)
    phase = period * (0.02 + turns * (x[:, 0] + x[:, 1] ** 2))
    f = phase + rng.normal(0, 0.005 * period, 300)
    f[[7, 70, 170]] += np.array([0.5, 0.3, -0.4]) * period
    model = gmvp(x, f % period, period=period, robust=True, max_degree=3)
    assert model.outliers == (7, 70, 170)
    assert np.ptp(model(x) - phase) < 0.01 * period
    assert abs((model(x[0]) - phase[0] + period / 2) % period - period / 2) < 0.005 * period


@pytest.mark.parametrize("known", [{"symmetry": {"x": "odd"}}, {"pinned": {0: 0}}, {"factor": "x"}])
def test_what_is_known_chooses_the_branch(known):
    x = np.linspace(0.1, 2, 60)
    assert str(gmvp(x, 20 * x % TURN, period=TURN, **known)) == "f = 20*x"


def test_the_uncertainty_of_a_line_is_the_textbook_one():
    x, rng = cloud(200, 1)
    weights = rng.uniform(1, 9, 200)
    model = gmvp(x, 3 + x[:, 0] + rng.normal(0, weights**-0.5), weights=weights, max_degree=1)
    matrix, new = np.column_stack([np.ones(200), x]), np.array([[1, 0], [1, 30]])
    variances = 1 / 4 + np.diag(new @ np.linalg.inv(matrix.T * weights @ matrix) @ new.T)
    ratios = model.uncertainty(new[:, 1], weights=4) / np.sqrt(variances)
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-9)
    assert ratios[0] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("learner", "folds"), [(gmvp, None), (gmvp, 3), (gmvr, None)])
def test_the_uncertainty_covers_new_observations(learner, folds):
    x, rng = cloud(3300)
    f = 1e-20 * (bowl(x) / (2 + x[:, 0]) + rng.normal(0, 0.05, 3300))
    model = learner(x[:300], f[:300], folds=folds, max_degree=3)
    assert np.std((f - model(x))[300:] / model.uncertainty(x[300:])) == pytest.approx(1, abs=0.12)


def test_the_formula_has_no_error_of_its_own_where_it_is_known():
    x, rng = cloud(60, 1)
    f = (2 + (1 - x) / (2 + x))[:, 0] + rng.normal(0, 0.01, 60)
    model = gmvr(x, f, factor="1 - x", offset=2, pinned={0: 2.5}, max_degree=2)
    own = model.uncertainty([1, 0, -1], weights=1e30)
    assert own[:2].max() < 1e-12
    assert 1e-3 < own[2] < 2e-2


def test_outside_follows_a_slanted_cloud_in_any_units():
    x, _ = cloud(2000)
    x = x[x.sum(axis=1) < 0]
    units = np.array([1e-8, 1e5])
    model = gmvp(x * units, bowl(x), max_degree=2)
    assert not model.is_outside(x * units).any()
    points = np.array([[-0.3, -0.3], [0.1, 0.1], [-1.1, 0]]) * units
    assert model.is_outside(points).tolist() == [False, True, True]


@BOTH
@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
def test_a_factor_an_offset_and_a_symmetry_hold_exactly(learner, basis):
    x, rng = cloud(150, 3)
    x = x * [0.4, 1, 1] + [0.4, 5, 0]
    d, p, m = x.T
    truth = d * p + (1 - d**2) * (d + 0.3 * m * p)
    model = learner(
        x,
        truth + rng.normal(0, 0.01, 150),
        names=["d", "p", "m"],
        factor="(1 - d^2)/4",
        offset="d*p",
        symmetry={("d", "m"): "odd"},
        basis=basis,
        max_degree=2,
    )
    assert np.abs(model(x) - truth).max() < 0.015
    assert model.errors.rms == pytest.approx(0.01, rel=0.2)
    assert model(x * [-1, 1, -1]) == pytest.approx(-model(x), abs=1e-12)
    assert model([[0, 4.5, 0], [1, 4.5, 0.3]]) == pytest.approx([0, 4.5], abs=1e-12)
    assert not model.is_outside(x * [-1, 1, -1]).any()


@BOTH
def test_many_consistent_pins_are_met(learner):
    x, rng = cloud(100)
    f = x[:, 1] + (1 - x[:, 0]) / (2 + x[:, 1]) + rng.normal(0, 0.01, 100)
    pins = {(1.0, spin): spin for spin in np.linspace(-1, 1, 12)}
    model = learner(x, f, pinned=pins, max_degree=4)
    assert model([[1, 0.123], [1, -0.9]]) == pytest.approx([0.123, -0.9], abs=1e-10)
    assert model.errors.rms < 0.02
    with pytest.raises(ValueError, match="contradict"):
        learner(x, f, pinned=pins | {(1.0, 0.5): 0.6}, max_degree=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"factor": "sqrt(x)"}, "must be a polynomial"),
        ({"factor": "1/x"}, "must be a polynomial"),
        ({"offset": "x^0.5"}, "must be a polynomial"),
        ({"offset": "x/0"}, "not finite"),
        ({"factor": "y"}, "none of the variables"),
        ({"factor": "x - x"}, "zero"),
        ({"factor": "1 + x", "symmetry": {"x": "odd"}}, "neither even nor odd"),
        ({"offset": 1, "symmetry": {"x": "odd"}}, "not odd"),
        ({"forced": [2], "symmetry": {"x": "odd"}}, "break the symmetry"),
        ({"pinned": {0: 1}, "symmetry": {"x": "odd"}}, "contradict"),
        ({"symmetry": {"y": "odd"}}, "among the variables"),
        ({"symmetry": {"x": -1}}, "'even' or 'odd'"),
        ({"period": 0}, "period must be positive"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        gmvp(range(9), range(9), **options)


def test_columns_are_read_by_name():
    x, _ = cloud(30)
    table = pd.DataFrame({"q": x[:, 0], "chi": x[:, 1]})
    swapped = table[["chi", "q"]].assign(note="text")
    for model in gmvp(table, bowl(x)), gmvp(swapped, bowl(x), names=["q", "chi"]):
        assert model.names == ("q", "chi")
        for points in swapped, swapped.to_dict("list"), swapped.to_records():
            assert model(points) == pytest.approx(bowl(x))
        assert model(swapped.iloc[3]) == pytest.approx(bowl(x)[3])
    assert model.gradient(swapped) == pytest.approx(model.gradient(x))
    with pytest.raises(ValueError, match="lacks the column 'q'"):
        model(table.set_axis(["chi", "ratio"], axis=1))
    with pytest.warns(UserWarning, match="read in that order"):
        assert model(table.set_axis(["a", "b"], axis=1)) == pytest.approx(bowl(x))
    assert gmvp(x, bowl(x))(table) == pytest.approx(bowl(x))


def test_all_of_it_is_saved_and_none_of_it_is_needed(tmp_path):
    x, rng = cloud(80)
    f = 3 * bowl(x) + rng.normal(0, 0.01, 80) + (np.arange(80) == 4)
    model, path = gmvp(x, f % TURN, period=TURN, robust=True, max_degree=2), tmp_path / "a.json"
    model.save(path)
    loaded = load_model(path)
    assert (loaded, loaded.outliers, loaded.period) == (model, (4,), TURN)
    assert (loaded.uncertainty(x) == model.uncertainty(x)).all()
    assert (loaded.is_outside(1.1 * x) == model.is_outside(1.1 * x)).all()
    content = json.loads(path.read_text())
    path.write_text(
        json.dumps({k: v for k, v in content.items() if k not in ("scatter", "region")})
    )
    assert load_model(path).is_outside([[0, 0], [2, 0]]).tolist() == [False, True]
    with pytest.raises(ValueError, match="learn it again"):
        load_model(path).uncertainty(x)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2 + 2**-1", -8.5),
        ("2^a^2 / 4 / 2 - 1 - 1", 62),
        ("sqrt(`b c`)^3 * cos(pi)", -8),
        ("abs(a * exp(1j * .5e1))", 3),
        ("1 < a < 2 or not a == 3", False),
        ("a > 2 and tag != 'x y'", True),
    ],
)
def test_expressions_read_as_on_paper(text, value):
    assert evaluate(text, _lookup) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    ["", "a +", "(a", "a b", "a = 3", "a.real", "open('f')", "tag + 1", "a and a", "(" * 999],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="cannot work out"):
        evaluate(text, _lookup)


def _lookup(name):
    values = {"a": np.float64(3), "b c": np.float64(4), "tag": "x"}
    if name not in values:
        raise ValueError(name)
    return values[name]


@pytest.mark.filterwarnings("ignore:a binary lies outside")
@pytest.mark.parametrize(("seed", "far", "top"), [(0, 3, 20), (1, 6, 20), (2, 10, 32), (5, 2, 15)])
def test_few_rows_at_large_mass_ratio_leave_no_wild_gap(data_dir, seed, far, top):
    table, rng = pd.read_csv(data_dir / "nr/tables/sxs_remnants_aligned.csv"), cloud(0, 1, seed)[1]
    beyond = rng.uniform([11, -0.8, -0.8], [top, 0.8, 0.8], (far, 3))
    x = np.vstack([table[["q", "chi1z", "chi2z"]], beyond])
    corners = x[rng.integers([324, 0, 0], len(x), (2000, 3))]
    between = np.einsum("pk,pkv->pv", rng.dirichlet([0.5] * 3, 2000), corners)
    f, truth = (kr.remnant(each[:, 0], 1, *each.T[1:])[1] for each in (x, between))
    model, plain = gmvp(x, f), gmvp(x, f, folds=0)
    error = abs(model(between) - truth)
    assert error.max() < abs(plain(between) - truth).max() / 2
    assert np.mean(error < 3 * model.uncertainty(between)) > 0.99
    assert model.errors.rms == pytest.approx(np.std(model(x) - f), rel=0.01)
    held_out = model.errors.cross_validation * model.errors.rms / model.errors.relative
    assert model.errors.rms < held_out < 0.05
    assert np.sqrt(np.mean(error**2)) < 3 * held_out


@BOTH
def test_in_many_variables_the_degree_rises_only_while_it_helps(learner):
    x, rng = cloud(300, 7)
    model = learner(x, bowl(x) + x[:, 6] + rng.normal(0, 0.01, 300))
    assert np.abs(model(x) - bowl(x) - x[:, 6]).max() < 0.01
    assert max(step.degree for step in model.history) <= 3


def test_it_rises_past_a_degree_that_gains_nothing():
    x, _ = cloud(700, 5)
    model = gmvp(x, 1 + x[:, 0] ** 3 * x[:, 1] * x[:, 4] ** 2)
    assert model.numerator == pytest.approx({(0, 0, 0, 0, 0): 1, (3, 1, 0, 0, 2): 1})
