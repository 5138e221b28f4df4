"""Inject a ringdown into simulated noise with bilby, and recover it with dynesty.

bilby's usual frequency-domain likelihood is right here only because the data hold no inspiral or
merger. For real data, see gw150914.py.
"""

import argparse

import bilby

from kerr_ringdown_plugins.bilby import default_priors, source_model

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--outdir", default="outdir_injection")
parser.add_argument("--nlive", type=int, default=300)
arguments = parser.parse_args()
bilby.core.utils.random.seed(1)

truth = {
    "final_mass": 68.0,
    "final_spin": 0.69,
    "amplitude_220": 4e-21,
    "phase_220": 1.0,
    "theta_jn": 2.6,
    "geocent_time": 1400000000.0,
    "ra": 1.95,
    "dec": -1.27,
    "psi": 0.82,
}
grid = {"duration": 1, "sampling_frequency": 2048, "start_time": truth["geocent_time"] - 0.5}
generator = bilby.gw.WaveformGenerator(frequency_domain_source_model=source_model("220"), **grid)
detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
detectors.set_strain_data_from_power_spectral_densities(**grid)
# bilby's check of a signal's duration needs the masses of a binary.
detectors.inject_signal(parameters=truth, waveform_generator=generator, raise_error=False)

priors = default_priors("220")
for name in ("theta_jn", "geocent_time", "ra", "dec", "psi"):
    priors[name] = truth[name]

result = bilby.run_sampler(
    bilby.gw.GravitationalWaveTransient(detectors, generator),
    priors,
    sampler="dynesty",
    seed=1,
    sample="unif",
    bound="multi",
    bootstrap=0,
    enlarge=1.5,
    nlive=arguments.nlive,
    injection_parameters=truth,
    outdir=arguments.outdir,
    label="injection",
    check_point_plot=False,
)
for name in ("final_mass", "final_spin"):
    low, median, high = result.posterior[name].quantile([0.05, 0.5, 0.95])
    print(f"{name}: {median:.3g} ({low:.3g} to {high:.3g}); truth {truth[name]}")
