"""GW150914 under flat and orthonormal amplitude priors: the answers, and what they cost.

Run: OMP_NUM_THREADS=1 python benchmarks/priors.py [--data DIR] [--seeds 10] [--nlive 100]

Costs are in the time of single calls to ``TimeDomainLikelihood``, measured beside each run.
``--nlive 0`` leaves dynesty out, and ``--seeds 0`` the table. The exit status is 1 if a target is
missed.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import bilby
import numpy as np

from kerr_ringdown.sampling.mixture import effective_size
from kerr_ringdown_plugins.analysis import analyze
from kerr_ringdown_plugins.bilby import TimeDomainLikelihood, default_priors
from kerr_ringdown_plugins.strain import condition, detector_response, read_strain

RA, DEC, PSI, PEAK = 1.95, -1.27, 0.82, 1126259462.4083147
# The conditioning of the `ringdown` package, under which the references below were computed.
DATA = {"sample_rate": 2048, "first_sample": "nearest", "psd_windows": "all"}
QUANTILES = [0.05, 0.5, 0.95]
# The modes, the start, whether the angles are free, and ln B as sampled by other means.
ROWS = [
    ("220", 1126259462.41002, False, 32.07),
    ("220 221", PEAK, False, 65.26),
    ("220 221", PEAK, True, 65.785),
    ("220 221 330", PEAK, True, None),
]
ORTHONORMAL = {"final_mass": [59.2, 73.3, 88.0], "final_spin": [0.349, 0.714, 0.879]}


def pose(files: dict[str, Path], modes: str, t0: float, free_angles: bool) -> tuple:
    """The likelihood and the priors of one row."""
    segments = []
    for detector, path in files.items():
        strain, delay = (
            read_strain(path, detector, t0),
            detector_response(detector, t0, RA, DEC, PSI)[2],
        )
        segments.append(condition(strain, detector, t0, delay=delay, **DATA))
    priors = default_priors(modes)
    priors["final_mass"] = bilby.core.prior.Uniform(35, 140)
    priors["final_spin"] = bilby.core.prior.Uniform(0, 0.99)
    priors.update({f"amplitude_{n}": bilby.core.prior.Uniform(0, 5e-20) for n in modes.split()})
    priors["psi"] = bilby.core.prior.Uniform(0, np.pi) if free_angles else PSI
    priors["theta_jn"] = priors["theta_jn"] if free_angles else np.pi
    return TimeDomainLikelihood(segments, modes=modes, t0=t0, ra=RA, dec=DEC), priors


def run(likelihood: TimeDomainLikelihood, priors: dict, **options: object) -> tuple:
    """bilby's result, its CPU seconds, and those of one likelihood call."""
    points = [priors.sample() for _ in range(1000)]
    likelihood.log_likelihood(points[0])
    start = time.process_time()
    for point in points:
        likelihood.log_likelihood(point)
    middle = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = bilby.run_sampler(likelihood, priors, outdir=folder, save=False, **options)
    return result, time.process_time() - middle, (middle - start) / len(points)


def main() -> int:
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=os.environ.get("KERR_RINGDOWN_DATA", beside))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--nlive", type=int, default=100)
    arguments = parser.parse_args()
    files = {
        name: arguments.data / "strain" / f"{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"
        for name in ("H1", "L1")
    }
    bilby.core.utils.logger.setLevel("ERROR")
    bilby.core.utils.random.seed(0)

    passed = True
    for modes, t0, free_angles, reference in ROWS if arguments.seeds else []:
        problem = pose(files, modes, t0, free_angles)
        runs = [
            run(*problem, sampler="kerr_ringdown", samples=5000, seed=seed)
            for seed in range(arguments.seeds if free_angles and reference else 3)
        ]
        values = np.array([result.log_bayes_factor for result, _, _ in runs])
        calls = np.array([seconds / call for _, seconds, call in runs])
        masses = runs[0][0].posterior["final_mass"].quantile(QUANTILES).to_numpy().round(1)
        print(
            f"{modes:12}{'free' if free_angles else 'fixed':6}ln B {values.min():.3f} to "
            f"{values.max():.3f} (reference {reference}), mass {masses}, "
            f"{calls.min():.0f} to {calls.max():.0f} calls",
            flush=True,
        )
        passed &= bool(abs(values - (reference or values.mean())).max() < 0.05)
        passed &= bool(calls.max() < 100_000)

    options = {"t0": PEAK, "ra": RA, "dec": DEC, "modes": "220 221", "mass_range": (40, 140)}
    posterior = analyze(files, amplitude_prior="orthonormal", **options, **DATA).posterior
    for name, reference in ORTHONORMAL.items():
        found = posterior[name].quantile(QUANTILES).to_numpy()
        print(f"orthonormal {name} {found.round(3)} (reference {reference})", flush=True)
        passed &= bool(abs(found - reference).max() < 0.1 * posterior[name].std())

    if arguments.nlive:
        problem = pose(files, *ROWS[1][:3])
        _, ours, _ = run(*problem, sampler="kerr_ringdown", samples=5000, seed=0)
        walks = {"sample": "acceptance-walk", "naccept": 10, "nlive": arguments.nlive}
        quiet = {"check_point": False, "print_progress": False}
        slow, theirs, _ = run(*problem, sampler="dynesty", seed=0, **walks, **quiet)
        effective = effective_size(slow.nested_samples["weights"].to_numpy())
        ratio = theirs / effective / (ours / 5000)
        print(
            f"dynesty: ln B {slow.log_bayes_factor:.2f} +/- {slow.log_evidence_err:.2f}, mass "
            f"{slow.posterior['final_mass'].quantile(QUANTILES).to_numpy().round(1)}, "
            f"{effective:.0f} effective samples in {theirs:.0f} s: {ratio:.0f} times our cost"
        )
        passed &= ratio > 300
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
