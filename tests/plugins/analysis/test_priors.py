"""Users' priors through the verbs: flags, files, scans, injections, and the saved result."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, LogUniform, PriorDict
from scipy.special import logsumexp

from kerr_ringdown_plugins.analysis import analyze, inject, load, scan
from kerr_ringdown_plugins.bilby.remnant_prior import remnant_prior
from kerr_ringdown_plugins.cli import main

SKY = {"t0": 1126259462.4083147, "ra": 1.95, "dec": -1.27, "psi": 0.82}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_flags_files_and_python_agree_and_the_result_repeats(simulated_files, tmp_path):
    words = ["amplitude_220=loguniform:1e-24:1e-19", "final_spin=0.69"]
    strain = [f"{name}={path}" for name, path in simulated_files.items()]
    lines = [f"{name} = {value}" for name, value in SKY.items()] + ["samples = 300"]
    (tmp_path / "plain.ini").write_text("\n".join(lines))
    (tmp_path / "full.ini").write_text("\n".join([*lines, f"prior = {' '.join(words)}"]))
    flags = ["--config", str(tmp_path / "plain.ini"), "--no-plots", "--outdir", str(tmp_path)]
    assert main(["analyze", "--strain", *strain, "--prior", *words, *flags]) == 0
    saved = load(tmp_path)
    assert isinstance(saved.priors["amplitude_220"], LogUniform)
    assert (saved.posterior["final_spin"] == 0.69).all()
    priors = {"amplitude_220": LogUniform(1e-24, 1e-19), "final_spin": 0.69}
    for other in (
        analyze(simulated_files, config=tmp_path / "full.ini"),
        analyze(simulated_files, priors=priors, samples=300, **SKY),
        analyze(config=tmp_path / "result.json"),
    ):
        assert other.log_bayes_factor == pytest.approx(saved.log_bayes_factor, abs=1e-6)


def test_a_joint_prior_is_a_reweighting_and_is_saved(simulated_segments, tmp_path):
    mass, spin = np.random.default_rng(0).normal([70, 0.7], [4, 0.06], (1000, 2)).T
    priors = remnant_prior(mass, spin)
    flat = analyze(
        simulated_segments, samples=4000, mass_range=(30, 200), spin_range=(0, 0.99), **SKY
    )
    found = analyze(
        simulated_segments, priors=priors, samples=500, outdir=tmp_path, plots=False, **SKY
    )
    logs = priors["final_mass"].dist.ln_prob(
        flat.posterior[["final_mass", "final_spin"]].to_numpy()
    )
    expected = flat.log_bayes_factor + logsumexp(logs) - np.log(logs.size / (170 * 0.99))
    assert found.log_bayes_factor == pytest.approx(expected, abs=0.08)
    for result in (load(tmp_path), bilby.read_in_result(tmp_path / "result.json")):
        np.testing.assert_allclose(
            result.priors["final_mass"].dist.mus, priors["final_mass"].dist.mus
        )


def test_a_scan_gives_each_set_its_own_priors(simulated_files, tmp_path):
    def with_product(point):
        return {**point, "product": point["final_mass"] * point["final_spin"]}

    priors = PriorDict({"product": Constraint(0, 47)}, conversion_function=with_product)
    priors["amplitude_ratio_330"] = bilby.core.prior.Uniform(0, 0.3)
    options = {"starts": "0 ms", "mode_sets": "220 220+330", "inclination": 0.3, "samples": 200}
    options |= {"amplitude_prior": "uniform", "outdir": tmp_path, "plots": False, "processes": 1}
    found = scan(simulated_files, priors=priors, **options, **SKY)
    for result in found.results.values():
        assert with_product(result.posterior)["product"].max() <= 47
    both = found.results["220+330_at_0ms"].posterior
    assert (both["amplitude_330"] / both["amplitude_220"]).max() <= 0.3
    priors["amplitude_ratio_330"] = bilby.core.prior.Uniform(0, 0.4)
    with pytest.raises(FileExistsError, match="other priors"):
        scan(simulated_files, priors=priors, **options, **SKY)
    with pytest.raises(ValueError, match="440 is not among the modes"):
        scan(simulated_files, priors="amplitude_440=uniform:0:1e-20", **options, **SKY)


def test_inject_draws_from_the_users_priors():
    priors = "final_mass=uniform:60:61 amplitude_220=uniform:2e-21:3e-21"
    found = inject(priors=priors, injections=2, samples=100, duration=0.05, processes=1)
    assert found.table["final_mass_true"].between(60, 61).all()
    assert found.table["amplitude_220_true"].between(2e-21, 3e-21).all()
    assert "amplitude_220" in found.p_values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": "final_mas=uniform:1:2"}, "did you mean final_mass"),
        ({"priors": "final_mass=uniform:50:90", "mass_range": "40 140"}, "conflict"),
        ({"priors": "final_mass=__import__('os')"}, "must be uniform"),
        ({"priors": "final_mass=68 final_spin=0.7 amplitude_scale_220=1e-21"}, "fix every"),
        ({"amplitude_prior": "flat"}, "gaussian, uniform, orthonormal"),
        ({"order": "damping_time"}, "no effect"),
    ],
)
def test_bad_priors(simulated_segments, options, cause):
    with pytest.raises(ValueError, match=cause):
        analyze(simulated_segments, **options, **SKY)
