"""Runs through `bilby.run_sampler`, and the results that they leave."""

import json
from dataclasses import replace

import bilby
import h5py
import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, LogUniform, PriorDict, Uniform
from scipy.special import logsumexp

from kerr_ringdown_plugins.bilby import (
    MarginalizedLikelihood,
    TimeDomainLikelihood,
    default_priors,
    source_model,
)
from kerr_ringdown_plugins.strain import Segment, condition, detector_response, read_strain

SKY = {"t0": 1126259462.41, "ra": 1.95, "dec": -1.27, "psi": 0.82}
TRUTH = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.6, "amplitude_220": 6e-21}


@pytest.fixture(autouse=True)
def _skip_the_list_of_packages(monkeypatch):
    """bilby asks pip or conda for it in every run, which takes longer than the run."""
    monkeypatch.setattr("bilby.core.sampler.env_package_list", lambda **_: {})


def segments(seed=0):
    rng, times = np.random.default_rng(seed), np.arange(100) / 2048
    waves = source_model("220", "time")(times, **TRUTH, phase_220=1.0)
    made = []
    for name in ("H1", "L1"):
        plus, cross, _ = detector_response(name, **SKY)
        strain = plus * waves["plus"] + cross * waves["cross"] + 5e-22 * rng.standard_normal(100)
        made.append(Segment(name, strain, times, np.r_[25e-44, np.zeros(99)]))
    return made


def run(likelihood, priors, folder, **options):
    options = {"sampler": "kerr_ringdown", "samples": 2000, "seed": 3, "save": False, **options}
    return bilby.run_sampler(likelihood, priors, outdir=str(folder), **options)


def on_grid(likelihood, fixed, **axes):
    """ln B under uniform priors on the axes, by the midpoint rule, and each axis's mean."""
    grid = np.meshgrid(*(np.linspace(*ends, 241)[1::2] for ends in axes.values()))
    values = likelihood.log_likelihood_ratio({**fixed, **dict(zip(axes, grid, strict=True))})
    weights = np.exp(values - values.max())
    return logsumexp(values) - np.log(values.size), [np.average(x, weights=weights) for x in grid]


@pytest.mark.parametrize("use_ratio", [None, False])
@pytest.mark.parametrize("marginalized", [False, True])
def test_both_likelihoods_match_a_grid(marginalized, use_ratio, tmp_path):
    if marginalized:
        likelihood = MarginalizedLikelihood(segments(), modes="220", **SKY)
        fixed, axes = {"final_spin": 0.69}, {"amplitude_scale_220": (0, 2e-20)}
    else:
        likelihood = TimeDomainLikelihood(segments(), modes="220", **SKY)
        fixed = {"final_spin": 0.69, "theta_jn": 2.6, "phase_220": 1.0}
        axes = {"amplitude_220": (0, 2e-20)}
    axes["final_mass"] = (50, 90)
    priors = {**fixed, **{name: Uniform(*ends) for name, ends in axes.items()}}
    result = run(likelihood, priors, tmp_path, use_ratio=use_ratio)
    evidence, means = on_grid(likelihood, fixed, **axes)
    assert result.log_bayes_factor == pytest.approx(evidence, abs=0.06)
    noise = likelihood.noise_log_likelihood()
    assert result.log_evidence == pytest.approx(result.log_bayes_factor + noise)
    posterior = result.posterior
    for name, mean in zip(axes, means, strict=True):
        assert abs(posterior[name].mean() - mean) < 0.1 * posterior[name].std()
    ratios = likelihood.log_likelihood_ratio(dict(posterior))
    np.testing.assert_allclose(posterior["log_likelihood"], ratios + noise * (use_ratio is False))
    assert result.information_gain == pytest.approx(ratios.mean() - evidence, abs=0.06)


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_the_result_is_complete(extension, tmp_path):
    def add_radius(samples, *_, **__):
        return {**samples, "radius": 3.0} if isinstance(samples, dict) else samples.assign(radius=3)

    likelihood = TimeDomainLikelihood(segments(), modes="220", **SKY)
    options = {"save": extension, "conversion_function": add_radius, "nlive": 500, "seed": None}
    options |= {"samples": 200, "injection_parameters": TRUTH}
    made = run(likelihood, default_priors("220"), tmp_path, **options)
    result = bilby.read_in_result(outdir=str(tmp_path), label="label", extension=extension)
    assert result.sampler == "kerr_ringdown"
    assert result.log_bayes_factor == made.log_bayes_factor > 10 > 0.1 > result.log_evidence_err > 0
    assert result.samples.shape == (len(result.posterior), 5)
    assert result.meta_data["run_statistics"]["converged"]
    assert {"log_likelihood", "log_prior", "radius"} <= set(result.posterior)
    assert 0 < result.sampling_time.total_seconds() < 600
    assert 0 < result.get_injection_credible_level("final_mass") < 1
    again = run(likelihood, default_priors("220"), tmp_path, **result.sampler_kwargs)
    np.testing.assert_array_equal(again.samples, result.samples)
    narrow = PriorDict({**again.priors, "final_mass": LogUniform(68, 200)})
    assert bilby.core.result.reweight(again, new_prior=narrow).posterior["final_mass"].min() > 68


def test_pesummary_keeps_the_evidence(tmp_path):
    reader = pytest.importorskip("pesummary.gw.file.read")
    likelihood = MarginalizedLikelihood(segments(), modes="220", **SKY)
    result = run(likelihood, likelihood.default_priors(), tmp_path, samples=200, save="json")
    found = reader.read(str(tmp_path / "label_result.json"), disable_prior=True).extra_kwargs
    assert found["sampler"]["ln_bayes_factor"] == pytest.approx(result.log_bayes_factor, abs=0.01)
    assert found["meta_data"]["IFOs"] == "H1 L1"


def test_constraints_conversions_and_ratios(tmp_path, recwarn):
    def convert(sample):
        return {**sample, "product": sample["final_mass"] * sample["final_spin"]}

    priors = PriorDict(dict(default_priors("220 330")), conversion_function=convert)
    del priors["amplitude_330"]
    priors["amplitude_ratio_330"] = Uniform(0, 0.1)
    priors["amplitude_220"] = LogUniform(1e-22, 1e-19)
    priors["product"] = Constraint(0, 45)
    likelihood = TimeDomainLikelihood(segments(), modes="220 330", **SKY)
    posterior = run(likelihood, priors, tmp_path, samples=300).posterior
    assert 44 < convert(posterior)["product"].max() < 45
    assert posterior["amplitude_ratio_330"].max() < 0.1
    assert not [each for each in recwarn if "depend" in str(each.message)]


def test_what_it_cannot_do_is_said(tmp_path):
    likelihood = TimeDomainLikelihood(segments(), modes="220", **SKY)
    other = bilby.core.likelihood.AnalyticalMultidimensionalCovariantGaussian([0], [[1]])
    with pytest.raises(ValueError, match=r"cannot serve Analytical.*dynesty"):
        run(other, {"x0": Uniform(-1, 1)}, tmp_path)
    for changes, options, cause in [
        ({"ra": 2.0}, {}, "the data were cut for 1.95"),
        ({"t0": Uniform(SKY["t0"], SKY["t0"] + 1)}, {}, "t0 sets where the analysed data start"),
        ({"t0": SKY["t0"] + 1}, {}, "the data were cut for"),
        ({"delta_f_220": Uniform(0, 1)}, {}, "delta_f_220 is sampled.*deviations"),
        ({"recalib_H1_phase_0": Gaussian(0, 1)}, {}, "recalib_H1_phase_0 .*calibration_model"),
        ({"inclination": Uniform(0, 1)}, {}, "did you mean theta_jn"),
        ({"anything": Uniform(0, 1)}, {}, "anything is sampled"),
        ({}, {"samples": 10**9}, "samples must be in"),
        ({}, {"samples": 0}, "samples must be positive"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run(likelihood, {**default_priors("220"), **changes}, tmp_path, **options)
    priors = default_priors("220")
    with pytest.warns(UserWarning, match="not converged"):
        result = run(likelihood, priors, tmp_path, samples=10**5, max_evaluations=10**4)
    assert not result.meta_data["run_statistics"]["converged"]


@pytest.mark.parametrize("name", ["t0", "delta_f_220", "mass_1", "final_spn", "H1_time"])
@pytest.mark.filterwarnings("ignore:.*does not depend")
def test_dynesty_returns_no_prior_as_a_posterior(name, tmp_path):
    likelihood = TimeDomainLikelihood(segments(), modes="220", **SKY)
    with pytest.raises(ValueError, match=name):
        run(likelihood, {**default_priors("220"), name: Uniform(0, 1)}, tmp_path, sampler="dynesty")


@pytest.mark.filterwarnings("ignore:no signal")
def test_no_run_returns_an_earlier_one_of_other_data(tmp_path):
    priors = {**TRUTH, "phase_220": 1.0, "final_mass": Uniform(50, 90)}

    def evidence(data, **options):
        likelihood = TimeDomainLikelihood(data, modes="220", **SKY)
        return run(likelihood, dict(priors), tmp_path, save="json", **options).log_bayes_factor

    dynesty = {"sampler": "dynesty", "nlive": 20, "sample": "unif", "dlogz": 1, "bootstrap": 0}
    dynesty |= {"check_point_plot": False, "print_progress": False, "enlarge": 1.5}
    first = evidence(segments(), **dynesty)
    assert evidence(segments(), **{**dynesty, "seed": 4}) == first > 10
    silence = [replace(each, strain=0 * each.strain) for each in segments()]
    with pytest.warns(UserWarning, match="of other data"):
        assert evidence(silence, **dynesty) < -10
    ours = evidence(silence)
    priors["amplitude_220"] /= 2
    assert evidence(silence) == pytest.approx(ours / 4, rel=0.1)


@pytest.mark.parametrize("kind", ["json", "hdf5"])
def test_an_earlier_result_is_only_read_for_its_checksum(tmp_path, kind, capsys):
    likelihood = TimeDomainLikelihood(segments(), modes="220", **SKY)
    checkpoint, path = tmp_path / "a_resume.pickle", tmp_path / f"a_result.{kind}"
    checkpoint.write_text("a checkpoint")

    def meet(checksum):
        priors = {"final_spin": "Uniform(minimum=0, maximum={print('evaluated'):1}[None])"}
        stored = {"priors": priors, "meta_data": {"likelihood": {"checksum": checksum}}}
        if kind == "json":
            path.write_text(json.dumps(stored))
        else:
            with h5py.File(path, "w") as file:
                bilby.core.utils.recursively_save_dict_contents_to_group(file, "/", stored)
        likelihood.label, likelihood.outdir = "a", str(tmp_path)

    meet(likelihood.meta_data["checksum"])
    assert checkpoint.exists()
    with pytest.warns(UserWarning, match="of other data"):
        meet("another")
    assert not checkpoint.exists() and "evaluated" not in capsys.readouterr().out


def test_the_record_tells_bands_and_spectra_apart():
    def record(**attributes):
        detector = bilby.gw.detector.get_empty_interferometer("H1")
        detector.set_strain_data_from_zero_noise(2048, 4, 1126259460)
        for name, value in attributes.items():
            setattr(detector, name, value)
        return TimeDomainLikelihood([detector], modes="220", **SKY).meta_data["checksum"]

    virgo = bilby.gw.detector.get_empty_interferometer("V1").power_spectral_density
    changes = [{"minimum_frequency": 30}, {"maximum_frequency": 900}]
    changes += [{"power_spectral_density": virgo}, {}, {}]
    assert len({record(**each) for each in changes}) == 4


# The conditioning under which dynesty gave the values below.
AS_THE_REFERENCES = {"sample_rate": 2048, "first_sample": "nearest", "psd_windows": "all"}


@pytest.mark.parametrize(
    ("modes", "t0", "angles", "evidence", "masses"),
    [
        ("220", 1126259462.41002, {"theta_jn": np.pi}, 32.07, [57.2, 73.0, 88.3]),
        ("220 221", 1126259462.4083147, {"theta_jn": np.pi}, 65.26, [57.4, 70.6, 84.9]),
        ("220 221", 1126259462.4083147, {"psi": Uniform(0, np.pi)}, 65.785, [58.5, 72.2, 87.2]),
    ],
)
def test_gw150914_has_its_reference_values(
    gw150914_files, tmp_path, modes, t0, angles, evidence, masses
):
    sky, data = {**SKY, "t0": t0}, []
    for name, path in gw150914_files.items():
        delay = detector_response(name, **sky)[2]
        data.append(
            condition(read_strain(path, name, t0), name, t0, delay=delay, **AS_THE_REFERENCES)
        )
    priors = {**default_priors(modes), "final_mass": Uniform(35, 140), **angles}
    priors |= {f"amplitude_{label}": Uniform(0, 5e-20) for label in modes.split()}
    priors["final_spin"] = Uniform(0, 0.99)
    result = run(TimeDomainLikelihood(data, modes=modes, **sky), priors, tmp_path, samples=5000)
    assert result.log_bayes_factor == pytest.approx(evidence, abs=0.05)
    found = result.posterior["final_mass"].quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(found, masses, atol=1.0)
