"""Print the posterior of a run on 220, and climb from its best sample to the best fit.

Run it in the folder of the run, where the ini finds its frames.
"""

import sys

import numpy as np
from pycbc.inference import io, models
from scipy.optimize import minimize

NAMES = ["final_mass", "final_spin", "amp220", "phi220"]

if len(sys.argv) != 2:
    sys.exit("usage: best_fit.py RESULT.hdf")
with io.loadfile(sys.argv[1], "r") as result:
    model = models.read_from_config(result.read_config_file())
    samples = result.read_samples([*NAMES, "loglikelihood"])
if sorted(model.variable_params) != sorted(NAMES):
    sys.exit(f"best_fit.py needs a run that samples just {', '.join(NAMES)}")
first = samples[np.argmax(samples["loglikelihood"])]
unit = np.median(samples["amp220"])


def log_likelihood(mass, spin, amplitude):
    phase = np.angle(amplitude) % (2 * np.pi)
    model.update(final_mass=mass, final_spin=spin, amp220=unit * abs(amplitude), phi220=phase)
    return model.loglikelihood


noise = log_likelihood(first["final_mass"], first["final_spin"], 0)


def best_amplitude(mass, spin):
    """The log likelihood is a quadratic in the complex amplitude, so five values give its peak."""
    trials = np.exp(2j * np.pi * np.arange(5) / 5)
    x, y = trials.real, trials.imag
    values = [log_likelihood(mass, spin, each) - noise for each in trials]
    bx, by, xx, xy, yy = np.linalg.solve(np.c_[x, y, -x * x / 2, -x * y, -y * y / 2], values)
    peak = np.linalg.solve([[xx, xy], [xy, yy]], [bx, by])
    return complex(*peak), peak @ [bx, by] / 2


def depth(remnant):
    """Infinite outside the prior: scipy's own bounds would flatten the simplex against an edge."""
    mass, spin = remnant
    return -best_amplitude(mass, spin)[1] if 35 <= mass <= 140 and 0 <= spin <= 0.99 else np.inf


# A short run's best sample may lie on a lesser peak, so a line across the prior competes with it.
line = [(mass, 0.5) for mass in range(40, 140, 10)]
start = np.array(min([(first["final_mass"], first["final_spin"]), *line], key=depth))
# Mass and spin trade off along a flat ridge, and round-off there defeats finite differences.
simplex = start + np.array([[0, 0], [3, 0], [3, 0.05]])
mass, spin = minimize(
    depth,
    start,
    method="Nelder-Mead",
    options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-4},
).x
ratio = log_likelihood(mass, spin, best_amplitude(mass, spin)[0]) - noise

print(f"{'':12}{'best fit':>12}{'5 %':>12}{'50 %':>12}{'95 %':>12}")
for name in NAMES:
    row = [model.current_params[name], *np.percentile(samples[name], [5, 50, 95])]
    print(f"{name:12}" + "".join(f"{value:12.4g}" for value in row))
print(f"{'loglr':12}{ratio:12.3f}")
