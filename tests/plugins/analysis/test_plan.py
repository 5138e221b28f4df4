"""The defaults, on events that differ from GW150914. The binaries are of other families."""

import numpy as np
import pandas
import pytest

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.analysis import analyze, combine, event, inject, load, plot, scan
from kerr_ringdown_plugins.fitting.design import kerr_design
from kerr_ringdown_plugins.fitting.plan import plan
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.report.contents import contents_of
from kerr_ringdown_plugins.statistics import remnant_level, theory_test
from kerr_ringdown_plugins.studies.simulated import GaussianNoise, with_binary

PLACE = {"t0": 1400000016.4, "ra": 1.95, "dec": -1.27, "psi": 0.82}
EQUAL = {"mass1": 37.0, "mass2": 34.0, "distance": 400.0, "inclination": 0.5}
UNEQUAL = {"mass1": 75.0, "mass2": 25.0, "distance": 200.0, "inclination": 1.0}
QUICK = {"samples": 300}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def record(result):
    return result.meta_data["kerr_ringdown"]


def noise(seed=None):
    request = Request.parse({**PLACE, "f_min": 6})
    rng = None if seed is None else np.random.default_rng(seed)
    return GaussianNoise.of(request).recordings(request, rng), request


def binary_data(values, seed=None):
    binary, (silence, request) = Binary("SEOBNRv4HM_PA", values), noise(seed)
    found = with_binary(silence, binary, request)
    return {"strain": found.series, "psd": found.spectra}, binary.remnant()


def posterior_of(values, folder):
    rng = np.random.default_rng(0)
    centres = {"mass_1": values["mass1"], "mass_2": values["mass2"], **PLACE}
    centres |= {"theta_jn": values["inclination"], "luminosity_distance": values["distance"]}
    samples = {name: centres[name] * rng.normal(1, 0.002, 100) for name in centres if name != "t0"}
    samples |= {name: rng.normal(0, 0.01, 100) for name in ("spin_1z", "spin_2z")}
    pandas.DataFrame(samples | {"geocent_time": PLACE["t0"]}).to_csv(folder / "p.csv", index=False)
    return folder / "p.csv"


def ringdown_data(mass, spin, snr=60):
    """A mode that begins abruptly, three M before t0."""
    (found, request), unit = noise(1), mass * SOLAR_MASS_SECONDS
    series, omega = dict(found.series), kr.frequency(2, 2, 0, spin) / unit
    for name, raw in series.items():
        times = raw.times.value - PLACE["t0"] - request.target.delay(name)
        wave = np.exp(1j * omega * np.maximum(times, -3 * unit)).real * (times > -3 * unit)
        level = np.interp(
            omega.real / 2 / np.pi,
            *map(np.array, (found.spectra[name].frequencies, found.spectra[name])),
        )
        series[name] = raw + wave * snr * np.sqrt(level * omega.imag)
    return {"strain": series, "psd": found.spectra}


@pytest.mark.parametrize(("mass", "spin"), [(21, 0.69), (257, 0.69), (514, 0.8), (68, -0.5)])
def test_any_remnant_is_found_with_no_flags(mass, spin):
    result = analyze(**ringdown_data(mass, spin), **PLACE, **QUICK)
    assert remnant_level(result, {"final_mass": [mass], "final_spin": [spin]}) < 0.99
    assert result.posterior["final_mass"].std() < 0.15 * mass
    assert record(result)["settings"]["modes"] == ["220"] and not record(result)["warnings"]


def test_the_predicted_bias_is_that_of_a_fit_without_noise(tmp_path):
    values = EQUAL | {"distance": 130.0, "inclination": 0.1}
    data, truth = binary_data(values)
    given = {"posterior": posterior_of(values, tmp_path), "processes": 1, "samples": 1000}
    found = scan(**data, **given, starts="12 18 30 M")
    for name, result in found.results.items():
        samples = result.posterior[list(truth)].to_numpy() - list(truth.values())
        offset = np.sqrt(samples.mean(0) @ np.linalg.solve(np.cov(samples.T), samples.mean(0)))
        predicted = found.table.set_index("job")["predicted_bias"][name]
        assert predicted / 3 - 0.2 < offset < 1.3 * predicted + 0.5
    assert found.trusted_from("220") == 30 and not found.warnings
    labels = plot(found)["scan"].axes[0].get_legend_handles_labels()[1]
    assert "too early for 220" in labels


@pytest.mark.parametrize("has_posterior", [True, False])
def test_unequal_masses_get_their_330_and_free_it(tmp_path, has_posterior):
    data, truth = binary_data(UNEQUAL, seed=2)
    where = (
        {"posterior": posterior_of(UNEQUAL, tmp_path)}
        if has_posterior
        else {**PLACE, "start": "0M"}
    )
    found = plan(Request.parse(data | where))
    design = kerr_design(found.expected, found.request)
    assert design.deviations == ("330",) and design.bias <= 0.5
    if has_posterior:
        result = analyze(**data, **where, **QUICK)
        assert "330" in record(result)["settings"]["modes"]
        assert remnant_level(result, {name: [value] for name, value in truth.items()}) < 0.99


def test_a_bare_t0_at_the_peak_is_the_start_and_supports_no_claim(tmp_path):
    data, _ = binary_data(EQUAL | {"distance": 130.0}, seed=3)
    result = analyze(**data, **PLACE, modes="220 221", deviations="221", **QUICK)
    assert record(result)["settings"]["t0"] == PLACE["t0"]
    assert record(result)["predicted_bias"]["deviations"] > 3
    text = " ".join(contents_of(result).findings)
    assert "in tension with" not in text and "M☉" not in text and "gives no test of Kerr" in text


def test_a_slower_ringdown_is_a_tension(tmp_path):
    values = EQUAL | {"distance": 110.0}
    data, _ = binary_data(values, seed=4)
    binary, (found, request) = Binary("SEOBNRv4HM_PA", values), noise(4)
    clean = with_binary(noise()[0], binary, request)
    series = {}
    for name, raw in clean.series.items():
        times = raw.times.value - PLACE["t0"] - request.target.delay(name)
        slower = np.interp(np.where(times > 0, times / 1.2, times), times, raw.value)
        series[name] = found.series[name] + slower
    given = {"posterior": posterior_of(values, tmp_path), "psd": data["psd"], **QUICK}
    for strain, is_slower in ((series, True), (data["strain"], False)):
        text = contents_of(analyze(strain, **given)).findings[0]
        assert ("is in tension with the remnant" in text) is is_slower


def test_gw231123_is_heavy(data_dir):
    strain = {path.name[2:4]: path for path in data_dir.glob("strain/*-1384782872-32.txt.gz")}
    place = {"t0": 1384782888.6153731, "ra": 3.24, "dec": 0.25, "sample_rate": 512}
    summary = event(
        strain, **place, mode_sets="220", starts="14 22 M", processes=1, **QUICK
    ).summary
    # The whole signal gives 298 M☉, and the earlier default range ended at 200.
    assert 210 < summary["late"]["intervals"]["final_mass"][1] < 330
    assert not any("bound" in each for each in summary["warnings"])


def test_a_binary_in_lisa_gets_a_study():
    binary = "mass1=6e5 mass2=4.5e5 distance=1e5 inclination=0.3"
    found = inject(
        imr="IMRPhenomXHM", binary=binary, detectors="LISA", modes="220", processes=1, **QUICK
    )
    low, _, high = found.summary["late"]["intervals"]["final_mass"]
    assert abs(found.truth["final_mass"] - (low + high) / 2) < high - low < 5e5
    assert found.summary["verdicts"]["remnant"] in ("agrees", "unclear")


def test_an_envelope_absorbs_a_wrong_gain_and_is_stored(tmp_path):
    data, _ = binary_data(EQUAL | {"distance": 100.0}, seed=6)
    given = {**PLACE, **QUICK, "start": "20M", "modes": "220 221", "inclination": 0.5}
    right = analyze(**data, **given)
    data["strain"]["L1"] = 1.25 * data["strain"]["L1"]
    data["psd"] = {"H1": data["psd"]["H1"], "L1": 1.25**2 * data["psd"]["L1"]}
    np.savetxt(tmp_path / "envelope.txt", [[f, 1, 0, 0.8, -0.05, 1.25, 0.05] for f in (10, 2000)])
    calibration = {"L1": tmp_path / "envelope.txt"}
    mended = analyze(**data, **given, calibration=calibration, outdir=tmp_path / "fit", plots=False)
    assert analyze(**data, **given).log_bayes_factor + 2 < mended.log_bayes_factor
    assert mended.log_bayes_factor == pytest.approx(right.log_bayes_factor, abs=3)
    (tmp_path / "envelope.txt").unlink()
    assert "waveform" in plot(load(tmp_path / "fit"))


def test_a_sampled_sky_finds_the_delay():
    data, _ = binary_data(EQUAL | {"distance": 200.0}, seed=5)
    given = {**PLACE, "start": "14M", "modes": "220", "inclination": 0.5, **QUICK}
    result = analyze(**data, **given, priors="ra=uniform:1.2:2.9")
    assert np.mean(abs(result.posterior["ra"] - 1.95) < 0.17) > 0.6  # a fifth of the prior
    assert (result.posterior["dec"] == -1.27).all()


def test_a_theory_is_bounded_stored_and_combined(tmp_path):
    def stiffer(mode, spin, alpha):
        return kr.frequency(*map(int, mode), spin) * (1 + alpha / 4)

    kr.learn_spectrum(stiffer, modes="220", ranges={"alpha": (-1, 1)}).save(tmp_path / "t.json")
    priors, folders = {"final_mass": 68, "final_spin": 0.69}, [tmp_path / name for name in "ab"]
    for seconds, folder in enumerate(folders):
        # A remnant 2 % lighter rings as alpha = 0.08 does.
        data = ringdown_data(68 / 1.02, 0.69, snr=100 + seconds)
        given = {
            **PLACE,
            **QUICK,
            "spectrum": tmp_path / "t.json",
            "priors": priors,
            "seed": seconds,
        }
        analyze(**data, **given, outdir=folder, plots=False)
    (tmp_path / "t.json").unlink()
    found = theory_test(load(folders[0]))
    assert found["alpha_q50"] == pytest.approx(0.08, abs=0.02) and found["alpha_is_measured"]
    assert found["theory_log_bayes_factor"] > 5
    common = combine(folders, samples=200).posterior["common_alpha"]
    assert common.median() == pytest.approx(0.08, abs=0.02)
