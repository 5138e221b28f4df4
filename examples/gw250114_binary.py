"""Estimate GW250114's binary from its ringdown alone, with bilby's dynesty on real strain.

The masses and spins fix the remnant and every mode's amplitude. No data before the start are used.
"""

import argparse
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PriorDict, Sine, Uniform

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.bilby import TimeDomainLikelihood, binary_ringdown
from kerr_ringdown_plugins.strain import condition, detector_response, read_strain

# The peak's time at the geocentre, and the sky, of the LVK's ringdown analysis.
PEAK = 1420878141.235932
SKY = {"ra": 2.333, "dec": 0.190, "psi": 1.329}
# The data begin 15 total masses after the peak, for a total of about 72 solar masses. The 10 % by
# which the total stays uncertain shifts the amplitudes, and so the distance, by about as much.
START = 15
T0 = PEAK + START * 72 * SOLAR_MASS_SECONDS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("h1", help="strain file of H1, or the word gwosc to download it")
parser.add_argument("l1", help="strain file of L1, likewise")
parser.add_argument("--outdir", default="outdir_gw250114")
parser.add_argument("--nlive", type=int, default=100)
arguments = parser.parse_args()
if any(Path(arguments.outdir).glob("binary_*")):
    parser.error(f"{arguments.outdir} already holds a result")
bilby.core.utils.random.seed(1)

segments = []
for detector, source in {"H1": arguments.h1, "L1": arguments.l1}.items():
    try:
        strain = read_strain(source, detector, T0)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    delay = detector_response(detector, T0, **SKY)[2]
    segments.append(condition(strain, detector, T0, delay=delay, sample_rate=4096))
generator = bilby.gw.WaveformGenerator(
    duration=1,
    sampling_frequency=4096,
    frequency_domain_source_model=binary_ringdown,
    waveform_arguments={"start": START},
)
likelihood = TimeDomainLikelihood(segments, generator, t0=T0, **SKY)

priors = PriorDict(
    {
        "total_mass": Uniform(40, 120, latex_label="total mass"),
        "mass_ratio": Uniform(1 / 8, 1, latex_label="mass ratio"),
        "chi_1": Uniform(-0.8, 0.8, latex_label=r"$\chi_1$"),
        "chi_2": Uniform(-0.8, 0.8, latex_label=r"$\chi_2$"),
        "luminosity_distance": Uniform(50, 1500, latex_label="distance"),
        "theta_jn": Sine(),
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
    }
)
result = bilby.run_sampler(
    likelihood,
    priors,
    sampler="dynesty",
    seed=1,
    sample="rwalk",
    nact=2,
    nlive=arguments.nlive,
    dlogz=0.5,
    use_ratio=True,
    outdir=arguments.outdir,
    label="binary",
    check_point_plot=False,
)
result.plot_corner(["total_mass", "mass_ratio", "chi_1", "luminosity_distance"], dpi=100)

samples = result.posterior
samples["mass_1"] = samples.total_mass / (1 + samples.mass_ratio)
samples["mass_2"] = samples.total_mass - samples.mass_1
samples["final_mass"], samples["final_spin"] = kr.remnant(
    samples.mass_1, samples.mass_2, samples.chi_1, samples.chi_2
)
print(f"\nln B = {result.log_bayes_factor:.1f}; masses are in the detector frame")
for name in (*list(priors)[:5], "final_mass", "final_spin"):
    low, median, high = samples[name].quantile([0.05, 0.5, 0.95])
    print(f"  {name}: {median:.3g} ({low:.3g} to {high:.3g})")
