"""Compare the fast integration with dynesty on the same marginalised likelihood.

Run: OMP_NUM_THREADS=1 python benchmarks/against_dynesty.py [--nlive 500]

``--nlive 0`` leaves dynesty out.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from dataclasses import replace
from typing import Any

import bilby
import numpy as np

from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.likelihood.toeplitz import Network
from kerr_ringdown.waveform.sinusoids import Sinusoids
from kerr_ringdown_plugins.bilby import MarginalizedLikelihood
from kerr_ringdown_plugins.bilby.priors import to_bilby
from kerr_ringdown_plugins.fitting.fit import fit
from kerr_ringdown_plugins.fitting.recordings import Observation
from kerr_ringdown_plugins.fitting.request import Request

SKY = {"t0": 1400000002.0, "ra": 1.95, "dec": -1.27, "psi": 0.82}
CASES = [
    ("220 221", 4, None),
    ("220 221", 1000, None),
    ("220 221 330 210", 15, None),
    ("220 221 330 210", 1000, None),
    ("220 221 330 210", 40, "sample"),
]


def show(name: str, columns: Any, value: float, error: float, start: float) -> None:
    seconds = time.process_time() - start
    masses = np.quantile(columns["final_mass"], [0.05, 0.5, 0.95]).round(2)
    print(
        f"  {name:8} ln B {value:.3f} +/- {error:.3f}  mass {masses}  {seconds:.1f} s", flush=True
    )


def compare(modes: str, snr: float, inclination: str | None, nlive: int) -> None:
    """Inject these modes into design-sensitivity noise, and print both samplers' answers."""
    bilby.core.utils.random.seed(0)
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_power_spectral_densities(2048, 4, SKY["t0"] - 2)
    unshifted = {"first_sample": "next", "level_below": "psd"}
    noise = MarginalizedLikelihood(detectors, modes=modes, **SKY, **unshifted)._problem
    point = {"final_mass": 70.0, "final_spin": 0.7, "theta_jn": 1.0}
    for index, label in enumerate(modes.split()):
        point |= {f"amplitude_{label}": 1.0 if index < 2 else 0.3, f"phase_{label}": 2.5 * index}
    omega, weights = Ringdown(spectrum_of(modes)).signal(point)
    silent = Network([replace(segment, strain=0 * segment.strain) for segment in noise.segments])
    unit = -2 * silent.log_likelihood_ratio(
        Sinusoids(omega, noise.response.base.patterns @ weights)
    )
    amplitude = snr / np.sqrt(unit)
    segments = []
    for segment, antenna in zip(noise.segments, noise.response.base.patterns, strict=True):
        signal = antenna @ Sinusoids(omega, amplitude * weights).delayed(segment.times[0]).sample(
            1 / 2048, len(segment.times)
        )
        segments.append(replace(segment, strain=segment.strain + signal))

    options = {"modes": modes, "inclination": inclination, "amplitude_scale_max": 5 * amplitude}
    request = Request.parse({**SKY, **options})
    start = time.process_time()
    fast = fit(Observation(segments), request).posterior
    print(f"{modes}, signal-to-noise ratio {snr}, inclination {inclination or 'free'}")
    show("fast", fast.columns, fast.integral.log_evidence, fast.integral.log_evidence_error, start)
    if not nlive:
        return
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        slow = bilby.run_sampler(
            MarginalizedLikelihood(segments, modes=modes, free_polarization=not inclination, **SKY),
            to_bilby(request.prior),
            sampler="dynesty",
            sample="acceptance-walk",
            naccept=30,
            nlive=nlive,
            seed=0,
            outdir=folder,
            save=False,
            check_point=False,
            print_progress=False,
        )
    show("dynesty", slow.posterior, slow.log_bayes_factor, slow.log_evidence_err, start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nlive", type=int, default=500)
    live_points = parser.parse_args().nlive
    bilby.core.utils.logger.setLevel("ERROR")
    for case in CASES:
        compare(*case, live_points)
