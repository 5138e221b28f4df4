"""Time one TimeDomainLikelihood call beside the same call by triangular solves.

Run: OMP_NUM_THREADS=1 python benchmarks/likelihood.py
"""

from __future__ import annotations

import bilby
import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz
from timing import best_times

from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown_plugins.bilby import TimeDomainLikelihood, default_priors

RATE, MODES = 4096, "220 221"
SKY = {"t0": 1400000002.0, "ra": 1.95, "dec": -1.27, "psi": 0.82}


def compare(duration: float) -> str:
    """One row of the table. The peer has its factors ready, and uses our fast waveform."""
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_power_spectral_densities(RATE, 4, SKY["t0"] - 2)
    likelihood = TimeDomainLikelihood(detectors, modes=MODES, duration=duration, **SKY)
    data, model = likelihood._problem, Ringdown(likelihood._problem.spectrum)
    factors = [np.asfortranarray(cholesky(toeplitz(s.acf), lower=True)) for s in data.segments]

    def by_solves(point: dict[str, float]) -> float:
        signal, total = model.signal(point), 0.0
        for segment, antenna, factor in zip(
            data.segments, data.response.base.patterns, factors, strict=True
        ):
            strain = antenna @ signal.delayed(segment.times[0]).sample(1 / RATE, len(factor))
            white = solve_triangular(
                factor, segment.strain - strain, lower=True, check_finite=False
            )
            total -= 0.5 * white @ white
        return total

    def draw() -> list[dict[str, float]]:
        priors = default_priors(MODES)
        priors["final_mass"].minimum, priors["final_mass"].maximum = 30.0, 200.0
        columns = priors.sample(40)
        return [{name: float(column[i]) for name, column in columns.items()} for i in range(40)]

    ours, theirs = best_times([likelihood.log_likelihood, by_solves], draw)
    error = max(abs(likelihood.log_likelihood(point) / by_solves(point) - 1) for point in draw())
    return (
        f"{duration:8g} {ours * 1e6:8.0f} {theirs * 1e6:10.0f} {theirs / ours:7.1f} {error:12.0e}"
    )


if __name__ == "__main__":
    bilby.core.utils.logger.setLevel("WARNING")
    bilby.core.utils.random.seed(0)
    print(" seconds  ours µs  solves µs   ratio   difference")
    for seconds in (0.2, 1.0):
        print(compare(seconds))
