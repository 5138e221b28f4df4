"""Every test's outcomes and their words, from one table."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from kerr_ringdown_plugins.analysis import analyze, combine, load, report
from kerr_ringdown_plugins.cautions import Caution
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.expectation import Bias
from kerr_ringdown_plugins.report import combination, event, fit
from kerr_ringdown_plugins.statistics import verdicts
from kerr_ringdown_plugins.statistics.combination import combination_in
from kerr_ringdown_plugins.statistics.events import Source
from kerr_ringdown_plugins.statistics.selection import selected
from kerr_ringdown_plugins.studies.event_results import Growth

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

UNCONVERGED, SILENT = {"converged": False}, {"log_bayes_factor": -1.0}
PAIR = ("delta_f_220", "delta_tau_220")
VAGUE = {"cautions": [Caution("degenerate", PAIR)]}
WIDE = {"prior_ranges": dict.fromkeys(PAIR, (-0.11, 0.11))}
DOUBTED = {"cautions": [Caution("measured nothing", ("one",))]}
PRESSED = {"cautions": [Caution("bound", ("final_mass",), {"bound": 200, "setting": "mass_range"})]}
SMALL, LARGE, RUINOUS = ({"bias": Bias(b, b, dict.fromkeys(PAIR, b))} for b in (0.5, 1.5, 4.0))
FLAT = [-0.45, 0, 0.45]
UNINFORMED = {"intervals": {f"{kind}_delta_f_221": FLAT for kind in ("mean", "width", "common")}}
REMNANT, NEITHER = "the remnant of the whole binary", "neither agrees with nor contradicts"
# The test, its number (a credible level; σ of growth; a p-value), what else is so, and the answer.
TABLE = [
    ("remnant", 0.3, {}, "agrees", f"This agrees with {REMNANT}, which lies within the 30 %"),
    ("remnant", 0.95, {}, "agrees", f"This agrees with {REMNANT}"),
    ("remnant", 0.96, {}, "unclear", f"This {NEITHER} {REMNANT}"),
    ("remnant", 0.991, {}, "tension", f"in tension with {REMNANT}, which lies outside the 99 %"),
    ("remnant", 0.991, SMALL, "unclear", "as the predicted bias could bring it within"),
    ("remnant", 1.0, SMALL, "tension", f"in tension with {REMNANT}"),
    ("remnant", 1.0, LARGE, "no test", "Its remnant is not quoted"),
    ("remnant", 0.3, LARGE, "agrees", "It gives a detector-frame mass of"),
    ("remnant", 0.3, RUINOUS, "no test", "a bias of 4.0σ is predicted"),
    ("remnant", 1.0, PRESSED, "no test", "The mass and the spin could not be measured"),
    ("remnant", None, {}, "no test", "It gives a detector-frame mass of"),
    ("remnant", 1.0, UNCONVERGED, "no test", "has not converged"),
    ("remnant", 1.0, SILENT, "no test", "finds no ringdown"),
    ("kerr", 0.3, {}, "agrees", "220 agrees with Kerr, which lies within the 30 %"),
    ("kerr", 0.989, {}, "unclear", f"220 {NEITHER} Kerr"),
    ("kerr", 1.0, {}, "tension", "220 is in tension with Kerr, which lies outside the 99 %"),
    ("kerr", 0.3, VAGUE, "no test", "no test of Kerr, as the data hardly narrow"),
    ("kerr", 1.0, VAGUE, "no test", "no test of Kerr, as the data hardly narrow"),
    ("kerr", 0.3, WIDE, "no test", "no test of Kerr, as the data hardly narrow"),
    ("kerr", 1.0, WIDE, "tension", "220 is in tension with Kerr"),
    ("kerr", 1.0, UNCONVERGED, "no test", "no test of Kerr, as its fit has not converged"),
    ("kerr", 1.0, LARGE, "no test", "the bias that is predicted could explain any offset."),
    ("kerr", 1.0, PRESSED, "no test", "Beware: the posterior of final_mass presses"),
    ("kerr", 1.0, SILENT, "no test", "no test of Kerr"),
    *(
        (test, *row)
        for test in ("population", "common")
        for row in [
            (0.3, {}, "agrees", "This agrees with Kerr, which lies within the 30 %"),
            (0.97, {}, "unclear", f"This {NEITHER} Kerr"),
            (0.995, {}, "tension", "This is in tension with Kerr, which lies outside the 99 %"),
            (0.995, DOUBTED, "no test", "This gives no test of Kerr"),
            (0.995, {"predicted_bias": 1.5}, "no test", "This gives no test of Kerr"),
            (0.3, UNINFORMED, "no test", "This gives no test of Kerr"),
        ]
    ),
    ("area", 3.0, {}, "agrees", "favours growth by 3.0σ"),
    ("area", 3.0, {"is_bound": True}, "agrees", "favours growth by at least 3.0σ"),
    ("area", 1.9, {}, "unclear", "leaves open whether it grew"),
    ("area", -2.1, {}, "unclear", "leaves open whether it grew"),
    ("area", -3.0, {}, "tension", "favours a decrease by 3.0σ, which is in tension with the area"),
    ("residuals", 0.5, {}, "agrees", "are consistent with Gaussian noise (p > 0.1)"),
    ("residuals", 0.06, {}, "agrees", "are consistent with Gaussian noise (p = 0.06)"),
    ("residuals", 0.02, {}, "unclear", "may not be Gaussian noise (p = 0.02)"),
    ("residuals", 0.001, {}, "tension", "are not Gaussian noise (p = 0.001)"),
    ("residuals", None, {}, "no test", ""),
]


@pytest.fixture(scope="module")
def judges(deviating, data_dir):
    """For each test, what gives its verdict and its sentence."""
    study, rng = load(data_dir.parent / "released" / "e78d5d0" / "event"), np.random.default_rng(0)
    base = fit.summary_of(deviating)
    narrow = dict.fromkeys(PAIR, (-0.1, -0.04, 0, 0.04, 0.1))
    base = replace(base, cautions=[], bias=None, quantiles={**base.quantiles, **narrow})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        events = [{"delta_f_221": rng.normal(0, 0.05, 500)} for _ in range(4)]
        combined = combination_in(combine(events, samples=100))

    def of_fit(column, verdict, words):
        def judge(number, changes):
            found = replace(base, statistics={} if number is None else {column: number}, **changes)
            return verdict(found), words(found)

        return judge

    def of_events(model, level, place):
        def judge(number, changes):
            found = replace(combined, **{level: number}, **changes)
            assert found.record()["verdicts"][model] == found.verdicts[model].outcome
            return found.verdicts[model], list(combination.findings(found))[place]

        return judge

    def of_areas(sigma, changes):
        growth = Growth({}, [0.1, 0.2, 0.3], 0.5, sigma, False)._replace(**changes)
        (text,) = (each for each in event.findings(study, growth) if "horizon's area" in each)
        return verdicts.area_verdict(sigma, study.late), text

    return {
        "remnant": of_fit(
            "remnant_level", verdicts.remnant_verdict, lambda f: fit.measurement("220", f)
        ),
        "kerr": of_fit(
            "kerr_level_220",
            lambda f: verdicts.kerr_verdict(f, "220"),
            lambda f: fit.kerr_test("220", f, "220"),
        ),
        "residuals": of_fit(
            "residual_p_value", verdicts.residual_verdict, lambda f: "".join(fit.residuals(f))
        ),
        "population": of_events("population", "kerr_level", 0),
        "common": of_events("common", "common_kerr_level", 1),
        "area": of_areas,
    }


@pytest.mark.parametrize(("test", "number", "changes", "outcome", "words"), TABLE)
def test_each_outcome_and_its_words(judges, test, number, changes, outcome, words):
    verdict, text = judges[test](number, changes)
    assert verdict.outcome == outcome
    assert words in text if words else not text
    assert "in tension with" not in text or outcome == "tension"
    assert "agrees with" not in text.replace(NEITHER, "") or outcome == "agrees"


@pytest.mark.parametrize(
    ("mode", "ratio", "outcome"),
    [("330", 0.2, "tension"), ("330", 5.0, "no test"), ("221", 5.0, "tension")],
)
def test_a_freed_mode_that_takes_the_place_of_220_is_no_tension(deviating, mode, ratio, outcome):
    name, base = f"delta_f_{mode}", fit.summary_of(deviating)
    statistics = {f"kerr_level_{mode}": 1.0, f"amplitude_ratio_{mode}_q50": ratio}
    found = replace(
        base,
        cautions=[],
        bias=None,
        sampled=[name],
        quantiles={name: (-0.32, -0.31, -0.3, -0.29, -0.28)},
        prior_ranges={name: (-0.5, 0.5)},
        statistics=statistics,
    )
    assert verdicts.kerr_verdict(found, mode).outcome == outcome
    assert ("place of the loudest" in fit.kerr_test(mode, found, mode)) is (outcome == "no test")
    source = Source({}, record={"statistics": statistics})
    kept, _ = selected({"this": source, "a": Source({}), "b": Source({})}, [name])
    assert ("this" in kept) is (outcome == "tension")


@pytest.mark.parametrize(("level", "is_tension"), [(0.3, False), (0.98, False), (1.0, True)])
def test_a_page_says_tension_only_of_one(given, tmp_path, level, is_tension):
    result = analyze(**given, samples=100)
    result.meta_data["kerr_ringdown"]["statistics"] = {"remnant_level": level}
    assert ("in tension with" in report(result, tmp_path).read_text("utf-8")) is is_tension


def test_a_lone_mode_with_deviations_quotes_no_mass(simulated_files, tmp_path, capsys):
    strain = [f"{detector}={path}" for detector, path in simulated_files.items()]
    flags = "--t0 1126259462.4083147 --ra 1.95 --dec -1.27 --duration 0.1 --samples 200 --no-plots"
    words = [*flags.split(), "--modes", "220", "--deviations", "220", "--outdir", str(tmp_path)]
    assert main(["analyze", "--strain", *strain, *words]) == 0
    (line,) = (x for x in capsys.readouterr().out.splitlines() if x.startswith("final_mass"))
    assert line.split() == ["final_mass", "not", "measured"]
    page = fit.contents(load(tmp_path))
    assert "The mass and the spin could not be measured" in page.findings[0]
    assert not any("M☉" in each for each in page.findings)
    assert "The mode 220 gives no test of Kerr" in " ".join(page.findings)
    assert page.tables[0].rows[0][:2] == ["not measured"] * 2
