"""What an analysis saves and draws, against dense algebra on the same data."""

import inspect
import json
import shutil

import bilby
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.special import logsumexp

from kerr_ringdown_plugins.analysis import analyze, inject, load, plot, scan
from kerr_ringdown_plugins.bilby import MarginalizedLikelihood
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.result_file import content_of, encoded
from kerr_ringdown_plugins.strain import detector_response

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
RANGES = {"final_mass": (40, 140), "final_spin": (0, 0.99), "amplitude_scale_220": (0, 2e-20)}
OPTIONS = {**SKY, "mass_range": (40, 140), "amplitude_scale_max": 2e-20, "samples": 3000}
OPTIONS["spin_range"] = RANGES["final_spin"]


@pytest.fixture(scope="module")
def folder(simulated_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    analyze(simulated_files, outdir=folder, plots=False, **OPTIONS)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return bilby.read_in_result(folder / "result.json")


@pytest.fixture(scope="module")
def figures(folder):
    return plot(folder)


def whitened(segment, values):
    return solve_triangular(cholesky(toeplitz(segment.acf), lower=True), values, lower=True)


def test_the_saved_evidences_and_information(result, simulated_segments):
    axes = [low + (high - low) * (np.arange(48) + 0.5) / 48 for low, high in RANGES.values()]
    grid = dict(zip(RANGES, np.meshgrid(*axes, sparse=True), strict=True))
    likelihood = MarginalizedLikelihood(simulated_segments, modes="220", **SKY)
    logs = likelihood.log_likelihood_ratio(grid)
    log_bayes_factor = logsumexp(logs) - np.log(logs.size)
    noise = -sum(np.sum(whitened(each, each.strain) ** 2) for each in simulated_segments) / 2
    information = np.average(logs - log_bayes_factor, weights=np.exp(logs - logs.max()))

    assert result.log_bayes_factor == pytest.approx(log_bayes_factor, abs=0.05)
    assert result.log_noise_evidence == pytest.approx(noise, rel=1e-9)
    assert result.log_evidence == pytest.approx(noise + log_bayes_factor, abs=0.05)
    assert result.information_gain == pytest.approx(information, abs=0.15) and information > 3
    samples = result.posterior
    np.testing.assert_allclose(samples["log_prior"], -np.log(100 * 0.99 * 2e-20))
    points = {name: samples[name].to_numpy() for name in RANGES}
    np.testing.assert_allclose(samples["log_likelihood"], likelihood.log_likelihood_ratio(points))
    np.testing.assert_array_equal(result.samples, samples[list(RANGES)])
    assert {k: (result.priors[k].minimum, result.priors[k].maximum) for k in RANGES} == RANGES


def test_the_contours_hold_their_share_of_mass_and_spin(result, figures):
    (main_panel,) = [axes for axes in figures["mass_spin"].axes if axes.get_xlabel()]
    assert "mass" in main_panel.get_xlabel() and "spin" in main_panel.get_ylabel()
    points = result.posterior[["final_mass", "final_spin"]].to_numpy()
    regions = [c for c in main_panel.collections if isinstance(c, ContourSet) and c.filled]
    shares = [region.get_paths()[0].contains_points(points).mean() for region in regions]
    assert shares == pytest.approx([0.9, 0.5], abs=0.02)


def test_the_waveform_and_residual_are_those_of_the_samples(result, figures, simulated_segments):
    s = {name[:-4]: result.posterior[name].to_numpy()[:500] for name in result.posterior}
    panels = np.reshape(figures["waveform"].axes, (2, 2))
    for segment, (left, right) in zip(simulated_segments, panels, strict=True):
        times = segment.times[:, None]
        turn = 2 * np.pi * s["frequency"] * times + s["phase"]
        strain = s["amplitude"] * np.exp(1j * s["angle"] - times / s["damping_time"])
        strain *= np.cos(turn) + 1j * s["ellipticity"] * np.sin(turn)
        plus, cross, _ = detector_response(segment.detector, **SKY)
        signal = np.median(whitened(segment, plus * strain.real + cross * strain.imag), axis=1)
        data = whitened(segment, segment.strain)
        for line, expected in zip(
            [*left.lines, *right.lines], [data, signal, data - signal], strict=True
        ):
            x, y = line.get_data()
            np.testing.assert_allclose(x, 1e3 * segment.times[: len(x)], atol=1e-9)
            np.testing.assert_allclose(y, expected[: len(y)], atol=1e-6)


def test_the_amplitudes_are_drawn_in_their_labelled_unit(result, figures):
    (axes,) = figures["amplitudes"].axes
    bars = [(bar.get_center()[0], bar.get_height()) for bar in axes.patches]
    mean = np.average(*np.transpose(bars)[:1], weights=np.transpose(bars)[1])
    assert "10^{-21}" in axes.get_xlabel()
    assert mean == pytest.approx(1e21 * result.posterior["amplitude_220"].mean(), rel=0.01)


def test_load_gives_what_bilby_reads(folder, result):
    loaded = load(folder)
    assert loaded.posterior.equals(result.posterior) and loaded.priors == result.priors
    for name in ("log_evidence", "log_bayes_factor", "sampling_time", "search_parameter_keys"):
        assert getattr(loaded, name) == getattr(result, name)
    assert loaded.meta_data["kerr_ringdown"] == result.meta_data["kerr_ringdown"]
    by_label = bilby.read_in_result(outdir=result.outdir, label=result.label)
    assert by_label.posterior.equals(result.posterior)


def test_every_number_is_saved_exactly(folder):
    changed = load(folder)
    values = np.random.default_rng(0).standard_normal(3600) * 10.0 ** np.linspace(-300, 300, 3600)
    for last in (1.0, np.inf):
        changed.posterior["damping_time_220"] = values = np.r_[values[:-1], last]
        saved = json.loads(encoded(content_of(changed)))["posterior"]["content"]
        assert saved["damping_time_220"] == values.tolist()


def test_bilby_reweights_to_another_prior(simulated_files):
    found = analyze(simulated_files, **OPTIONS | {"samples": 300})
    masses, before = found.posterior["final_mass"].copy(), found.log_evidence
    priors = bilby.core.prior.PriorDict(dict(found.priors))
    priors["final_mass"] = bilby.core.prior.Uniform(40, edge := masses.median())
    narrower = bilby.core.result.reweight(found, new_prior=priors)
    assert narrower.posterior["final_mass"].max() <= edge
    assert narrower.log_evidence - before == pytest.approx(np.log(50 / (edge - 40)), abs=0.02)


def test_pesummary_keeps_the_evidence(folder, result):
    read = pytest.importorskip("pesummary.gw.file.read").read
    sampler = read(str(folder / "result.json"), disable_prior=True).extra_kwargs["sampler"]
    assert sampler["ln_bayes_factor"] == pytest.approx(result.log_bayes_factor, abs=0.01)


def test_segments_give_the_posterior_of_their_files(simulated_segments, result):
    for given in (simulated_segments, {each.detector: each for each in simulated_segments}):
        assert analyze(given, **OPTIONS).posterior.equals(result.posterior)
    with pytest.raises(ValueError, match="f_min applies to strain"):
        analyze(simulated_segments, f_min=30, **OPTIONS)
    with pytest.raises(ValueError, match="a Segment of its own name, or none"):
        analyze({"H1": simulated_segments[0], "L1": "L1.hdf5"}, **OPTIONS)
    with pytest.raises(ValueError, match="only analyze takes them"):
        scan(simulated_segments, starts="0 ms", **OPTIONS)


def test_a_result_without_data_is_drawn_from_its_files(folder, figures, tmp_path):
    content = json.loads((folder / "result.json").read_text())
    record = content["meta_data"]["kerr_ringdown"]
    del record["segments"]
    (tmp_path / "result.json").write_text(json.dumps(content))
    lines = [each["waveform"].axes[1].lines[0].get_ydata() for each in (plot(tmp_path), figures)]
    np.testing.assert_allclose(*lines, atol=1e-9)
    record["inputs"]["L1"]["samples_sha256"] = "other data"
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.warns(UserWarning, match="waveform is not drawn"):
        assert list(plot(tmp_path)) == ["mass_spin", "amplitudes"]


def test_the_plot_command_keeps_what_is_there(folder, tmp_path):
    shutil.copy(folder / "result.json", tmp_path)
    (tmp_path / "waveform.pdf").write_text("mine")
    assert main(["plot", str(tmp_path), "--pdf"]) == 0
    assert (tmp_path / "mass_spin.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "waveform.pdf").read_text() == "mine"
    assert main(["plot", str(tmp_path / "absent")]) == 1


@pytest.mark.parametrize("verb", [analyze, scan, inject])
def test_every_keyword_is_named_and_described(verb):
    parameters = inspect.signature(verb).parameters
    assert {"strain", "f_min", "priors", "outdir"} <= set(parameters)
    assert all(f"\n{name} : " in verb.__doc__ for name in parameters)


def test_the_saved_request_repeats_the_analysis(folder, result):
    assert analyze(config=folder / "request.ini").posterior.equals(result.posterior)
