"""Combinations of injected catalogues, with and without a deviation, and the cost of 300 events.

Usage: python benchmarks/combine.py [events in a catalogue]
"""

import sys
import time
import warnings

import numpy as np

from kerr_ringdown_plugins.analysis import analyze, combine
from kerr_ringdown_plugins.report.combination import findings
from kerr_ringdown_plugins.statistics import residual_test
from kerr_ringdown_plugins.statistics.combination import combination_in
from kerr_ringdown_plugins.strain import Segment, detector_response

PLACE = {"t0": 1126259462.4, "ra": 1.0, "dec": 0.5}
NAMES = ("delta_f_221", "delta_tau_221")


def analysed(delta_f: float, rng: np.random.Generator):
    """220 and 221 of a spin of 0.69, with a random mass, loudness and phase, in white noise."""
    times, scale, segments = np.arange(100) / 2048, rng.uniform(0.8, 1.3), []
    overtone = 1.3 * np.exp(2j * np.pi * rng.random())
    modes = [(1, 251.0, 4.127e-3), (overtone, 245.4 * (1 + delta_f), 1.365e-3)]
    wave = sum(a * np.exp((2j * np.pi * f - 1 / tau) * times / scale) for a, f, tau in modes)
    wave *= rng.uniform(6e-21, 1.5e-20)
    for name in ("H1", "L1"):
        plus, cross, _ = detector_response(name, *PLACE.values(), 0.0)
        strain = plus * wave.real + cross * wave.imag + 3e-22 * rng.standard_normal(len(times))
        segments.append(Segment(name, strain, times, 9e-44 * (times == 0)))
    return analyze(segments, **PLACE, modes="220 221", deviations="221", samples=1500)


def main(count: int = 20) -> None:
    warnings.simplefilter("ignore")
    rng, results = np.random.default_rng(0), []
    for mean, width in ((0, 0), (0.15, 0.1)):
        catalogue = [analysed(delta_f, rng) for delta_f in rng.normal(mean, width, count)]
        results += catalogue
        print(f"δf has a mean of {mean} and a width of {width}, and δτ is 0:")
        print(*findings(combination_in(combine(catalogue))), sep="\n", flush=True)
    p_values = np.array([residual_test(each).p_value for each in results])
    print(f"Residuals' p-values below 0.1: {np.sum(p_values < 0.1)} of {len(results)}")

    # Real shapes, each moved a little so that it counts as another event.
    shapes = [each.posterior[list(NAMES)] for each in results]
    many = [shapes[i % len(shapes)] + rng.normal(0, 1e-3, 2) for i in range(300)]
    started = time.process_time()
    analysed(0, rng)
    unit = time.process_time() - started
    for names in (NAMES[:1], NAMES):
        started = time.process_time()
        combine(many, parameters=names)
        seconds = time.process_time() - started
        print(f"300 events, {' '.join(names)}: {seconds:.1f} s, or {seconds / unit:.1f} analyses")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
