"""Combinations against the closed form for Gaussian events, and on injected catalogues."""

import json
import pickle

import bilby
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kerr_ringdown.statistics.event_likelihoods import Samples, fit_events
from kerr_ringdown.statistics.population import log_likelihoods
from kerr_ringdown_plugins.analysis import analyze, combine, load, scan
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.posteriors import read_posterior
from kerr_ringdown_plugins.strain import Segment

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAME, OTHER, RECORD = "delta_f_221", "delta_tau_221", "kerr_ringdown_combination"
MEANS, WIDTHS = np.linspace(-0.5, 0.5, 1001)[:, None], (np.arange(500) + 0.5) / 1000
CENTRES = np.array([0.02, -0.05, 0.11, 0.04, 0.0, 0.3, -0.1, 0.06])
ERRORS = np.array([0.03, 0.05, 0.08, 0.02, 0.1, 0.25, 0.4, 0.04])


def cut_gaussian(centre, error, rng, count=3000):
    ends = (np.array([-0.5, 0.5]) - centre) / error
    return stats.truncnorm.ppf(
        (rng.permutation(count) + rng.random(count)) / count, *ends, centre, error
    )


@pytest.fixture(scope="module")
def events():
    """Gaussian likelihoods, some of which the prior's edges cut off."""
    rng = np.random.default_rng(0)
    return [{NAME: cut_gaussian(*each, rng)} for each in zip(CENTRES, ERRORS, strict=True)]


def closed_form(centres, errors):
    """The mean's and the width's first two moments, Kerr's level, and ln B against Kerr."""
    logs = sum(
        stats.norm.logpdf(centre, MEANS, np.hypot(error, WIDTHS))
        - stats.norm.logpdf(centre, 0, error)
        for centre, error in zip(centres, errors, strict=True)
    )
    weights = np.exp(logs) / np.exp(logs).sum()
    means = np.array([(weights * x).sum() for x in (MEANS, WIDTHS)])
    spreads = np.sqrt([(weights * x**2).sum() for x in (MEANS, WIDTHS)] - means**2)
    return means, spreads, weights[logs > 0].sum(), np.log(np.exp(logs).mean())


def test_gaussian_events_give_the_closed_form(events):
    result = combine(events, parameters=NAME, prior_range=(-0.5, 0.5))
    record, found = result.meta_data[RECORD], result.posterior[[f"mean_{NAME}", f"width_{NAME}"]]
    means, spreads, level, log_bayes_factor = closed_form(CENTRES, ERRORS)
    assert (abs(found.mean() - means) < 0.06 * spreads).all()
    np.testing.assert_allclose(found.std(), spreads, rtol=0.06)
    assert record["kerr_level"] == pytest.approx(level, abs=0.02)
    assert result.log_bayes_factor == pytest.approx(log_bayes_factor, abs=0.05)

    error, common = (ERRORS**-2).sum() ** -0.5, result.posterior[f"common_{NAME}"]
    centre = (CENTRES / ERRORS**2).sum() * error**2
    assert [common.mean(), common.std()] == pytest.approx([centre, error], abs=0.05 * error)
    assert record["common_kerr_level"] == pytest.approx(
        2 * stats.norm.cdf(centre / error) - 1, abs=0.01
    )
    each = stats.norm(CENTRES, ERRORS)
    own = np.log(each.cdf(0.5) - each.cdf(-0.5)) - each.logpdf(0)
    assert record["log_bayes_factors"]["summed"] == pytest.approx(own.sum(), abs=0.05)

    for left_out in (0, 3, 6):
        others = closed_form(np.delete(CENTRES, left_out), np.delete(ERRORS, left_out))
        event = record["events"][left_out]
        assert event["shift"] == pytest.approx((abs(others[0] - means) / spreads).max(), abs=0.1)
        assert event["kerr_level_without"] == pytest.approx(others[2], abs=0.04)


@pytest.mark.parametrize(
    "likelihood",
    [
        stats.skewnorm(5, -0.1, 0.15).pdf,
        stats.t(3, 0, 0.03).pdf,
        stats.norm(0.6, 0.25).pdf,
        lambda x: stats.norm.pdf(x, -0.3, 0.02) + 0.4 * stats.norm.pdf(x, 0.2, 0.05),
        np.ones_like,
    ],
)
def test_any_shape_is_right_at_any_width_under_a_peaked_prior(likelihood):
    grid, prior = np.linspace(-3, 3, 12_001), stats.norm(0.1, 0.4).pdf
    cumulative = np.cumsum(likelihood(grid) * prior(grid) * (abs(grid) < 0.5)) * 5e-4
    evidence, inside = cumulative[-1], abs(grid) <= 0.5
    samples = np.interp(
        np.random.default_rng(0).random(20_000) * evidence, cumulative[inside], grid[inside]
    )
    terms = fit_events([Samples(samples[None], np.ones(20_000), lambda at: prior(at[0]))])
    means = np.quantile(samples, [0.05, 0.3, 0.6, 0.95])
    for width in (0, 1e-6, 0.02, 0.2):
        expected = likelihood(means)
        if width > 1e-3:
            expected = stats.norm.pdf(grid, means[:, None], width) @ likelihood(grid) * 5e-4
        found = log_likelihoods(terms, np.array([means, width + 0 * means]))[0]
        np.testing.assert_allclose(found, np.log(expected / evidence), atol=0.12)


def test_two_deviations_are_convolved_with_their_correlation():
    rng, centre = np.random.default_rng(0), np.array([0.03, 0.3])
    own = np.array([[0.05**2, -0.8 * 0.05 * 0.25], [-0.8 * 0.05 * 0.25, 0.25**2]])
    drawn = rng.multivariate_normal(centre, own, 40_000)
    kept = drawn[(abs(drawn) < 0.5).all(1)].T
    terms = fit_events([Samples(kept, np.ones(kept.shape[1]), lambda at: np.ones(at.shape[1]))])
    for *mean, first, second, rho in [
        (0, 0, 0, 0, 0),
        (0.1, 0.1, 0.1, 0.2, 0.7),
        (0, 0.2, 0.2, 0.1, -1),
    ]:
        spread = np.array([[first**2, rho * first * second], [rho * first * second, second**2]])
        expected = stats.multivariate_normal(centre, own + spread).logpdf(mean)
        found = log_likelihoods(terms, np.array([[*mean, first, second, rho]], float).T).item()
        assert found == pytest.approx(expected - np.log(kept.shape[1] / 40_000), abs=0.05)


def test_a_joint_population_is_recovered():
    rng, truth = np.random.default_rng(1), [0.05, -0.1, 0.05, 0.1, 0.8]
    spread = np.outer(truth[2:4], truth[2:4]) * [[1, 0.8], [0.8, 1]]
    centres = rng.multivariate_normal(truth[:2], spread + 0.02**2 * np.eye(2), 40)
    events = [
        dict(zip((NAME, OTHER), rng.normal(c, 0.02, (500, 2)).T, strict=True)) for c in centres
    ]
    result = combine(events, samples=500)
    found = result.posterior[result.search_parameter_keys]
    assert list(found)[2:] == [f"width_{NAME}", f"width_{OTHER}", "correlation"]
    assert (abs(found.mean() - truth) < 3 * found.std()).all()
    assert (found.std() < [0.012, 0.024, 0.012, 0.024, 0.15]).all()
    assert result.meta_data[RECORD]["log_bayes_factors"]["summed"] is None


def ringdown(deviation, seed, **options):
    """220 of a known black hole, whose frequency is off by this fraction."""
    times = np.arange(40) / 2048
    wave = (
        4e-21 * np.exp(-times / 4.12671e-3) * np.cos(2 * np.pi * 251.002 * (1 + deviation) * times)
    )
    strain = wave + 3e-22 * np.random.default_rng(seed).standard_normal(40)
    known = {"mass_range": (68, 68), "spin_range": (0.69, 0.69), "delta_tau_range": (0, 0)}
    place = {"t0": 1126259462.4, "ra": 1.95, "dec": -1.27, "inclination": 0, "psi": 0}
    segment = Segment("H1", strain, times, 9e-44 * (times == 0))
    return analyze([segment], **known, **place, deviations="220", samples=300, **options)


@pytest.mark.parametrize("deviation", [0, 0.04])
def test_an_injected_catalogue(deviation):
    # Kept in, this prior would pull every event 1σ below the truth.
    prior = "delta_f_220=normal:-0.15:0.04:-0.5:0.5"
    result = combine([ringdown(deviation, seed, priors=prior) for seed in range(8)], samples=500)
    mean, level = result.posterior["mean_delta_f_220"], result.meta_data[RECORD]["kerr_level"]
    assert abs(mean.mean() - deviation) < 2.5 * mean.std() < 0.025
    assert level > 0.99 if deviation else level < 0.95
    assert result.meta_data[RECORD]["verdicts"]["population"] == (
        "tension" if deviation else "agrees"
    )


def test_one_event_twice_is_refused(events):
    first = events[0][NAME]
    for again in (first, first[::-1], first[::3]):
        with pytest.raises(ValueError, match="event 1 and event 3 are the same event"):
            combine([*events[:2], {NAME: again}])
    with pytest.raises(ValueError, match="the same data"):
        combine([ringdown(0, 0), ringdown(0, 0, delta_f_range=(-0.3, 0.3))])


@pytest.mark.parametrize(
    ("third", "options", "message"),
    [
        ({OTHER: np.linspace(0, 1, 200)}, {}, "different parameters"),
        ({OTHER: np.linspace(0, 1, 200)}, {"parameters": NAME}, "event 3: it has no samples of"),
        ({NAME: np.zeros(200)}, {"parameters": NAME}, "is fixed"),
        ({NAME: np.r_[np.linspace(0, 1, 25), np.zeros(5000)]}, {}, "is fixed"),
        ({NAME: np.linspace(0, 1, 30)}, {}, "fewer than 100"),
        ({NAME: np.r_[np.linspace(0, 1, 200), np.nan]}, {}, "must be finite"),
        ({NAME: np.linspace(0, 1, 200)}, {"prior_range": "-0.5 0.5"}, "outside prior_range"),
        ({NAME: np.linspace(0, 1, 200)}, {"width_range": (-1, 1)}, "width_range"),
        ({NAME: np.linspace(0, 1, 200)}, {"parameters": "final_mass"}, "no deviation"),
        ({NAME: np.linspace(0, 1, 200), "logwt": -np.arange(200.0)}, {}, "collapse to 2.2"),
        (7, {}, "an event is a result"),
    ],
)
def test_bad_events_are_refused(events, third, options, message):
    with pytest.raises(ValueError, match=message):
        combine([*events[:2], third], **options)


def test_a_scan_gives_its_one_test_of_kerr(events, simulated_files):
    place = {"t0": 1126259462.408, "ra": 1.95, "dec": -1.27, "mode_sets": "220", "samples": 200}
    known = {"mass_range": (68, 68), "spin_range": (0.69, 0.69), "deviations": "220"}
    one, two = (scan(simulated_files, starts=s, **place, **known) for s in ("0 ms", "0 1 ms"))
    other = {"delta_f_220": events[0][NAME]}
    record = combine([one, other], parameters="delta_f_220", samples=100).meta_data[RECORD]
    median = record["events"][0]["intervals"]["delta_f_220"][1]
    assert median == pytest.approx(one.table["delta_f_220_q50"].item())
    with pytest.raises(ValueError, match="has several"):
        combine([two, other], parameters="delta_f_220")
    with pytest.raises(ValueError, match="one strain at one time"):
        combine(two.results)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *[(name, np.log) for name in ("log_weight", "logwt", "LnW", "log(weight)")],
        *[(name, np.array) for name in ("Weight", "importance_weights")],
        ("log10_weight", np.log10),
    ],
)
def test_weights_count_as_they_do_in_a_posterior(events, tmp_path, name, form):
    grid = np.linspace(-0.5, 0.5, 4001)
    with np.errstate(divide="ignore"):
        weights = form(np.exp(-(((grid - 0.2) / 0.02) ** 2) / 2) * (grid > 0))
    frame = pd.DataFrame({NAME.upper(): grid, "mf": 60 + grid, name: weights})
    frame.to_csv(path := tmp_path / "a.csv.gz", index=False)
    for weighted in (frame, path):
        common = combine([events[6], weighted], samples=300).posterior[f"common_{NAME}"]
        assert [common.mean(), common.std()] == pytest.approx([0.2, 0.02], abs=0.003)
    mass = read_posterior(path)["final_mass"]
    assert [mass.mean(), mass.std()] == pytest.approx([60.2, 0.02], abs=0.001)


@pytest.mark.parametrize("options", [{"extension": "json", "gzip": True}, {"extension": "hdf5"}])
def test_a_result_s_prior_is_divided_out_in_any_format(events, tmp_path, options):
    priors = {NAME: bilby.core.prior.Gaussian(0.1, 0.05)}
    posterior = pd.DataFrame(events[0]).assign(weights=events[0][NAME] ** 2)
    result = bilby.core.result.Result(
        "a", str(tmp_path), search_parameter_keys=[NAME], priors=priors, posterior=posterior
    )
    result.save_to_file(**options)
    saved, given = (combine([e, events[1]], samples=100) for e in (*tmp_path.iterdir(), result))
    assert saved.posterior.equals(given.posterior)


def test_the_command_reads_folders_files_and_tables_and_load_gives_it_back(tmp_path, capsys):
    paths = [tmp_path / "first", tmp_path / "second_result.json", tmp_path / "<b>$third.csv"]
    ringdown(0, 0, outdir=paths[0], plots=False)
    second, third = (ringdown(0, seed).posterior[["delta_f_220"]] for seed in (1, 2))
    priors = {"delta_f_220": bilby.core.prior.Uniform(-0.5, 0.5)}
    other = {"search_parameter_keys": list(priors), "priors": priors, "posterior": second}
    bilby.core.result.Result("second", str(tmp_path), **other).save_to_file(extension="json")
    third.to_csv(paths[2])
    out = tmp_path / "out"
    words = ["combine", *map(str, paths), "--samples", "500", "--outdir", str(out)]
    assert main(words) == 0
    assert "Over 3 events, delta_f_220 has a mean of" in capsys.readouterr().out
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;$third" in page
    assert "kerr-ringdown combine" in page
    assert len((out / "events.csv").read_text().splitlines()) == 4

    expected = combine(paths, samples=500)
    for found in (load(out), bilby.read_in_result(str(out / "result.json"))):
        assert found.posterior.equals(expected.posterior)
        assert found.meta_data[RECORD]["events"] == expected.meta_data[RECORD]["events"]
    assert main(words) == 1
    assert "already holds a result" in capsys.readouterr().err
    content = json.loads((out / "result.json").read_text())
    content["meta_data"][RECORD]["format_version"] = 3
    (out / "result.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="format version 3"):
        load(out)


def test_a_settings_file_names_events_beside_it_and_flags_override_it(events, tmp_path):
    for name, event in zip(("a b", "=c"), events, strict=False):
        rows = (f"text;{value!r}".replace(".", ",") for value in event[NAME].tolist())
        (tmp_path / f"{name}.csv").write_text("\n".join([f"remark;{NAME}", *rows]), "utf-16")
    (config := tmp_path / "all.ini").write_text(
        "events = =c.csv, 'a b.csv'\nsamples = 200\nseed = 1"
    )
    found = combine(config=config, seed=2, outdir=tmp_path / "out", plots=False)
    assert found.posterior.equals(combine(events[1::-1], samples=200, seed=2).posterior)
    assert (tmp_path / "out" / "events.csv").read_text().splitlines()[1].startswith("'=c,")
    assert combine(config=tmp_path / "out" / "result.json").posterior.equals(found.posterior)
    with pytest.raises(ValueError, match="did you mean seed"):
        combine(events, sead=1)


@pytest.mark.parametrize(
    "prior",
    [
        "Uniform(minimum=-0.5, maximum={print('ran'):0.5}[None])",
        {"__prior__": True, "__module__": "this", "__name__": "Uniform", "kwargs": {}},
    ],
)
def test_nothing_in_a_file_is_run(events, tmp_path, capsys, prior):
    posterior = {"__dataframe__": True, "content": {NAME: events[0][NAME].tolist()}}
    (tmp_path / "a.json").write_text(json.dumps({"posterior": posterior, "priors": {NAME: prior}}))
    with pytest.raises(ValueError, match="cannot be divided out"):
        combine([tmp_path / "a.json", events[1]])
    (tmp_path / "b.dat").write_bytes(pickle.dumps(events[0]))
    with pytest.raises(ValueError, match="is a pickle"):
        combine([tmp_path / "b.dat", events[1]])
    assert not capsys.readouterr().out


def test_a_released_combination_opens_whole(data_dir):
    path = data_dir.parent / "released" / "e78d5d0" / "combination" / "result.json"
    stored, found = json.loads(path.read_text()), load(path.parent)
    assert found.meta_data == stored["meta_data"]
    assert found.posterior.to_dict("list") == stored["posterior"]["content"]
    assert found.log_bayes_factor == stored["log_bayes_factor"]
    with pytest.raises(ValueError, match="given in Python"):
        combine(config=path)


def test_an_event_that_measured_nothing_is_left_out():
    fits = [ringdown(0.04, seed) for seed in range(3)]
    fits[1].meta_data["kerr_ringdown"]["converged"] = False
    with pytest.warns(UserWarning, match="event 2 measured nothing"):
        record = combine(fits, samples=100).meta_data[RECORD]
    assert [each["name"] for each in record["events"]] == ["event 1", "event 3"]
    with pytest.warns(UserWarning, match="fewer than two events and no test"):
        record = combine(fits[:2], samples=100).meta_data[RECORD]
    assert record["verdicts"] == {"population": "no test", "common": "no test"}


def test_the_events_biases_add_up():
    fits = [ringdown(0.1, seed) for seed in range(4)]
    assert combine(fits, samples=300).meta_data[RECORD]["verdicts"]["common"] == "tension"
    for fit in fits:
        samples = fit.posterior["delta_f_220"]
        shift = 0.1 / samples.std()
        bias = {"remnant": 0.0, "deviations": shift, "shifts": {"delta_f_220": shift}}
        fit.meta_data["kerr_ringdown"]["predicted_bias"] = bias
    with pytest.warns(UserWarning, match="biases add up"):
        found = combine(fits, samples=300)
    record = found.meta_data[RECORD]
    assert record["predicted_bias"] > 0.95 * 0.1 / found.posterior["common_delta_f_220"].std()
    assert record["verdicts"] == {"population": "no test", "common": "no test"}


def test_one_wide_table_leaves_the_prior_alone_and_a_range_without_zero_gives_no_level():
    rng = np.random.default_rng(0)
    events = [{"delta_f_221": rng.normal(0, 0.05, 2000)} for _ in range(6)]
    wide = {"delta_f_221": rng.normal(0, 1.0, 20_000)}
    before, after = (combine(each, samples=500) for each in (events, [*events, wide]))
    assert after.log_bayes_factor == pytest.approx(before.log_bayes_factor, abs=0.1)
    record = combine(events, mean_range=(0.01, 0.5), samples=100).meta_data[RECORD]
    assert record["kerr_level"] is None and set(record["verdicts"].values()) == {"no test"}
