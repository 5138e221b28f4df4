"""Does the sampler find every alias of a loud signal? Compare it with a grid around each.

Run: OMP_NUM_THREADS=1 python benchmarks/aliases.py [--cases 24] [--seeds 2]

Each case is a pure 220 of a random remnant in design noise, analysed with further modes, each of
which can take its place at another mass and spin. The exit status is 1 if any run is wrong.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
from dataclasses import replace

import bilby
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling.amplitudes import Integrand
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.sampling.sampler import Weighted
from kerr_ringdown_plugins.bilby import TimeDomainLikelihood
from kerr_ringdown_plugins.fitting.priors import AMPLITUDE_PRIORS, build_prior

SKY = {"t0": 1400000002.0, "ra": 1.95, "dec": -1.27, "psi": 0.82}
MODE_SETS = ["220 330", "220 210", "220 221", "220 440", "220 320", "220 330 210", "220 221 330"]
LOW, WIDTH = np.array([[30.0], [0.0]]), np.array([[170.0], [0.99]])  # the default mass and spin


def inject(mass: float, spin: float, snr: float, seed: int) -> tuple[Problem, float]:
    """The problem of a 220 alone, and that mode's amplitude."""
    bilby.core.utils.random.seed(seed)
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_power_spectral_densities(2048, 4, SKY["t0"] - 2)
    noise = TimeDomainLikelihood(detectors, modes="220", **SKY)._problem
    point = {"final_mass": [mass], "final_spin": [spin], "theta_jn": [1.0]}
    point |= {"amplitude_220": [1e-21], "phase_220": [1.0]}
    opposite = noise.log_likelihood_ratio({**point, "phase_220": [1 + np.pi]})
    factor = snr / np.sqrt(-(noise.log_likelihood_ratio(point) + opposite)[0])
    pairs = zip(noise.segments, noise.signals(point), strict=True)
    segments = [replace(each, strain=each.strain + factor * signal[0]) for each, signal in pairs]
    return Problem(
        segments, noise.response.base, noise.spectrum, free_polarization=True
    ), 1e-21 * factor


def frequency(label: str, mass: float, spin: float) -> complex:
    return spectrum_of(label)({"final_mass": mass, "final_spin": spin})[0][0]


def alias(label: str, omega: complex) -> np.ndarray | None:
    """The point of the unit square at which this mode has that frequency and damping time."""

    def mismatch(spin: float) -> float:
        return np.angle(frequency(label, 1.0, spin) / omega)

    if mismatch(0.0) * mismatch(0.99) > 0:
        return None
    spin = brentq(mismatch, 0.0, 0.99)
    point = ([[abs(frequency(label, 1.0, spin) / omega)], [spin]] - LOW) / WIDTH
    return point if 0 < point[0, 0] < 1 else None


def grid_evidence(
    problem: Problem, prior: Prior, label: str, centre: np.ndarray, snr: float
) -> float:
    """Sum over a grid in the mode's frequency and damping rate, and in the scales' logits."""
    integrand = Integrand(problem, prior, np.random.default_rng(0), draws=4)
    here = frequency(label, *(LOW + WIDTH * centre)[:, 0])
    slopes = [
        (frequency(label, *(LOW + WIDTH * (centre + 1e-6 * unit[:, None]))[:, 0]) - here) / 1e-6
        for unit in np.eye(2)
    ]
    # A sinusoid's complex frequency is measured to about 2/(τ·SNR). Other modes widen that.
    cell = np.linalg.inv([np.real(slopes), np.imag(slopes)]) * 2.4 * here.imag / snr

    def logs(offsets: np.ndarray, logits: np.ndarray) -> np.ndarray:
        places = np.repeat(centre + cell @ offsets, logits.shape[1], axis=1)
        logits = np.tile(logits, offsets.shape[1])
        values = integrand(np.vstack((places.clip(0, 1), expit(logits))))
        values = values[0] + values[1] if isinstance(values, Weighted) else values
        values += np.log(expit(logits) * expit(-logits)).sum(0)
        return np.where(abs(places - 0.5).max(0) < 0.5, values, -np.inf).reshape(
            offsets.shape[1], -1
        )

    def product(*axes: np.ndarray) -> np.ndarray:
        return np.array(list(itertools.product(*axes))).T

    # Keep the nodes that matter: those of the scales near the centre, then those of the remnant.
    scales, step = integrand.dimensions - 2, 0.8
    logits = product(*[np.arange(-14, 7, step)] * scales)
    trial = logs(np.array([[0, 2, -1, -1], [0, 0, 2, -2]]), logits)
    logits = logits[:, (trial > trial.max(1, keepdims=True) - 10).any(0)]
    offsets = product(*[np.arange(-24, 25)] * 2)
    trial = logs(offsets, logits[:, :: max(logits.shape[1] // 6, 1)])
    offsets = offsets[:, (trial > trial.max(0) - 8).any(1) & (trial.max(1) > trial.max() - 17)]
    return logsumexp(logs(offsets, logits)) + np.log(abs(np.linalg.det(cell)) * step**scales)


def compare(case: int, seeds: int) -> bool:
    rng = np.random.default_rng(case)
    mass, spin, snr = rng.uniform(45, 100), rng.uniform(0.55, 0.9), 4000 * 20 ** -rng.random()
    mass, spin, snr = (68.0, 0.69, 2000.0) if case == 0 else (mass, spin, snr)
    modes, family = MODE_SETS[case % len(MODE_SETS)], AMPLITUDE_PRIORS[case % 3]
    data, amplitude = inject(mass, spin, snr, case)
    model, free = spectrum_of(modes), case % 2 == 0
    problem = Problem(data.segments, data.response, model, free_polarization=free)
    ranges = default_ranges(model.parameters)
    ranges |= {} if free else {"theta_jn": (1.0, 1.0), "psi": (0.0, 0.0)}
    top = 2e-22 * snr if family == "orthonormal" else 5 * amplitude
    ranges |= dict.fromkeys(problem.marginal.scale_names, (0.0, top))
    prior = build_prior(model, ranges, free, family, priors=None, order="frequency")

    omega = frequency("220", mass, spin)
    centres = {label: at for label in problem.labels if (at := alias(label, omega)) is not None}
    parts = [grid_evidence(problem, prior, label, at, snr) for label, at in centres.items()]
    shares = np.exp(parts - logsumexp(parts))
    print(
        f"{modes:12}{family:12}{'free' if free else 'tied':5}{mass:6.1f}{spin:5.2f}{snr:6.0f}",
        end="",
    )
    print(f"  grid's shares {shares.round(3)}")
    passed = True
    for seed in range(seeds):
        start = time.process_time()
        found = sample_posterior(problem, prior, samples=5000, max_evaluations=1_000_000, seed=seed)
        points = ([found.columns["final_mass"], found.columns["final_spin"]] - LOW) / WIDTH
        nearest = np.argmin([abs(points - at).sum(0) for at in centres.values()], axis=0)
        ours = np.bincount(nearest, minlength=len(shares)) / nearest.size
        error = found.integral.log_evidence - logsumexp(parts)
        right = found.integral.converged and abs(error) < 0.1 and abs(ours - shares).max() < 0.03
        passed &= right
        print(
            f"    seed {seed}: shares {ours.round(3)}, ln B off by {error:+.3f}, "
            f"{time.process_time() - start:.1f} s{'' if right else '  WRONG'}"
            f"{'' if found.integral.converged else ', not converged'}",
            flush=True,
        )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=21)
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    passed = [compare(case, arguments.seeds) for case in range(arguments.cases)]
    sys.exit(not all(passed))
