"""What a theory costs, as a ratio to free deviations of the same modes: python theories.py"""

import time

import numpy as np
from timing import best_times

import kerr_ringdown as kr
from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import beyond_kerr, spectrum_of
from kerr_ringdown.sampling.posterior import sample_posterior
from kerr_ringdown.sampling.prior import Prior

TIMES = np.arange(410) / 2048
PATTERNS = np.array([[0.6, -0.4], [-0.3, 0.5]])
MODES = "220 221"


def stiffer(mode, spin, alpha):
    return kr.frequency(*map(int, mode), spin) * np.exp(0.2 * alpha * np.sqrt(1.2 - spin))


def main():
    rng = np.random.default_rng(0)
    waves = kr.polarizations(TIMES, {"220": 2e-20, "221": -2e-20}, final_mass=68, final_spin=0.69)
    strains = PATTERNS @ waves + 2e-21 * rng.standard_normal((2, len(TIMES)))
    acf = 4e-42 * (TIMES == 0)
    segments = [Segment(n, d, TIMES, acf) for n, d in zip(("H1", "L1"), strains, strict=True)]
    learned = kr.learn_spectrum(stiffer, modes=MODES, ranges={"alpha": (-1, 1)})
    spectra = {
        "free deviations": spectrum_of(MODES, "221"),
        "a learned function": spectrum_of(MODES, spectrum=learned),
        "the same, with a length": spectrum_of(MODES, spectrum=learned.with_length(4)),
        "kerr-newman": spectrum_of(MODES, spectrum="kerr-newman"),
        "parspec": spectrum_of(MODES, spectrum="parspec"),
    }
    print(f"{'':26}{'one point':>12}{'2,048 points':>14}{'a whole fit':>14}")
    peer = None
    for name, spectrum in spectra.items():
        problem = Problem(segments, Antenna(PATTERNS), spectrum)
        ranges, options = default_ranges(problem.parameters), {}
        if theory := beyond_kerr(spectrum):
            options = {"limits": theory.limits(ranges), "convert": theory.coverage}
            options["derived"] = [*{"coverage"} & {*options["limits"]}]
        prior = Prior(ranges, spectrum=spectrum, free_polarization=True, **options)
        many = prior.draw(2048, rng)
        points = [{key: float(each[k]) for key, each in many.items()} for k in range(50)]
        costs = best_times([problem.marginal.log_ratio], points.copy, 5)
        costs += best_times([problem.marginal.log_ratio], [many].copy, 5)
        start = time.process_time()
        sample_posterior(problem, prior, samples=2000, max_evaluations=2_000_000, seed=0)
        costs.append(time.process_time() - start)
        peer = peer or costs
        print(f"{name:26}" + "".join(f"{a / b:13.2f}" for a, b in zip(costs, peer, strict=True)))
    print(
        f"free deviations take {1e6 * peer[0]:.0f} µs, {1e3 * peer[1]:.1f} ms and {peer[2]:.2f} s"
    )


if __name__ == "__main__":
    main()
