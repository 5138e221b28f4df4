"""A P-P test of signals with errors of calibration, analysed with their envelope and without.

    python benchmarks/calibration.py [INJECTIONS]

The envelope is 10 % and 0.1 rad wide in L1, and the signals have a known orientation. The exit
status is 1 unless the test passes with the envelope, and fails without it.
"""

import sys
import warnings

import numpy as np
from scipy.stats import combine_pvalues, kstest

from kerr_ringdown_plugins.fitting.fit import fit
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.studies.injections import add_ringdown
from kerr_ringdown_plugins.studies.simulated import PLACE, GaussianNoise

ENVELOPE = [[10, 2000], [0, 0], [0, 0], [0.1, 0.1], [0.1, 0.1]]
SETTINGS = {"inclination": 0.5, "psi": 0.8, "sample_rate": 2048, "mass_range": (50, 100)}
SETTINGS |= {"amplitude_scale_max": 3e-20, "samples": 200, **PLACE}
NAMES = ("final_mass", "final_spin", "amplitude_220", "phase_220")

warnings.simplefilter("ignore")
plain = Request.parse(SETTINGS)
requests = {"with": Request.parse(SETTINGS | {"calibration": {"L1": ENVELOPE}}), "without": plain}
noise, ranks, snrs = GaussianNoise.of(plain), {name: [] for name in requests}, []
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 100):
    data = add_ringdown(noise, requests["with"].replace(seed=seed))
    snrs.append(data.truth["network_optimal_snr"])
    for name, request in requests.items():
        columns = fit(data, request).posterior.columns
        ranks[name].append([np.mean(columns[n] < data.truth[n]) for n in NAMES])
p_values = {
    name: combine_pvalues([kstest(row, "uniform").pvalue for row in np.transpose(each)]).pvalue
    for name, each in ranks.items()
}
print(f"median SNR {np.median(snrs):.0f}:", *(f"p = {p:.2g} {n} it;" for n, p in p_values.items()))
sys.exit(not p_values["without"] < 0.01 < p_values["with"])
