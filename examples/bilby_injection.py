"""Inject a ringdown into simulated noise with bilby, and recover it with two samplers.

The likelihood and the priors are the same for ours and for dynesty, and so are the answers.
"""

import argparse

import bilby

from kerr_ringdown_plugins.bilby import TimeDomainLikelihood, default_priors, inject_ringdown

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--outdir", default="outdir_injection")
parser.add_argument("--nlive", type=int, default=100, help="dynesty's live points")
arguments = parser.parse_args()
bilby.core.utils.random.seed(1)

START = 1400000000.0
SKY = {"ra": 1.95, "dec": -1.27, "psi": 0.82}
truth = {"final_mass": 68.0, "final_spin": 0.69, "theta_jn": 2.6, "geocent_time": START, **SKY}
truth |= {"amplitude_220": 3e-21, "phase_220": 1.0}

detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
detectors.set_strain_data_from_power_spectral_densities(2048, duration=2, start_time=START - 1)
inject_ringdown(detectors, truth, modes="220")

likelihood = TimeDomainLikelihood(detectors, modes="220", t0=START, **SKY)
priors = default_priors("220")
# The defaults reach from 5 to 3,000 solar masses. These narrower ones only spare dynesty's time.
priors["final_mass"].minimum, priors["final_mass"].maximum = 50.0, 90.0
priors["amplitude_220"].minimum, priors["amplitude_220"].maximum = 1e-21, 1e-20
priors["theta_jn"] = truth["theta_jn"]

# In four dimensions, uniform draws from ellipsoids need far fewer evaluations than a walk.
ellipsoids = {"sample": "unif", "bound": "multi", "bootstrap": 0, "enlarge": 1.5}
runs = {
    "injection": {"sampler": "kerr_ringdown"},
    "dynesty": {"nlive": arguments.nlive, "check_point_plot": False, **ellipsoids},
}
shared = {"seed": 1, "injection_parameters": truth, "outdir": arguments.outdir}
results = [
    bilby.run_sampler(likelihood, priors.copy(), label=label, **shared, **options)
    for label, options in runs.items()
]

for result in results:
    print(f"\n{result.sampler}: ln B = {result.log_bayes_factor:.2f}", end=" ")
    print(f"+/- {result.log_evidence_err:.2f}, from {result.num_likelihood_evaluations} points")
    for name in ("final_mass", "final_spin", "amplitude_220", "phase_220"):
        low, median, high = result.posterior[name].quantile([0.05, 0.5, 0.95])
        print(f"  {name}: {median:.3g} ({low:.3g} to {high:.3g}); truth {truth[name]}")

results[0].plot_waveform_posterior(detectors[:1], n_samples=200, start_time=-0.01, end_time=0.04)
