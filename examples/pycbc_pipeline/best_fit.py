"""Print the posterior of a pycbc_inference run, and climb from its best sample to the best fit.

Run it in the folder of the run, where the ini finds its frames.
"""

import sys

import numpy as np
from pycbc.inference import io, models
from scipy.optimize import minimize

if len(sys.argv) != 2:
    sys.exit("usage: best_fit.py RESULT.hdf")
with io.loadfile(sys.argv[1], "r") as result:
    model = models.read_from_config(result.read_config_file())
    names = list(model.variable_params)
    samples = result.read_samples([*names, "loglikelihood"])

points = np.transpose([samples[name] for name in names])
first = points[np.argmax(samples["loglikelihood"])]
# Differences over this step stand well above the gated likelihood's round-off, of about 1e-5.
step = 2e-3 * np.median(np.abs(points), axis=0)


def cost(steps):
    model.update(**dict(zip(names, first + steps * step, strict=True)))
    return -model.loglikelihood if np.isfinite(model.logprior) else 1e30


def slope(steps):
    return np.array([cost(steps + axis) - cost(steps - axis) for axis in np.eye(len(names))]) / 2


options = {"gtol": 1e-4, "maxiter": 40, "hess_inv0": 100 * np.eye(len(names))}
cost(minimize(cost, np.zeros(len(names)), jac=slope, method="BFGS", options=options).x)
print(f"{'':12}{'best fit':>12}{'5 %':>12}{'50 %':>12}{'95 %':>12}")
for name, column in zip(names, points.T, strict=True):
    row = [model.current_params[name], *np.percentile(column, [5, 50, 95])]
    print(f"{name:12}" + "".join(f"{value:12.4g}" for value in row))
print(f"{'loglr':12}{model.loglr:12.3f}")
