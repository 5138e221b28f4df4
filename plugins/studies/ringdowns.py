"""Ringdowns drawn from an analysis's own prior, and added to conditioned noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kerr_ringdown.likelihood.marginal import Draws
from kerr_ringdown.sampling.posterior import draw_truth

from ..fitting.estimate import pose
from ..fitting.recordings import Conditioned
from ..fitting.settings import Settings
from ..strain import Segment, detector_response


def add_ringdown(
    noise: Sequence[Segment], settings: Settings, rng: np.random.Generator
) -> Conditioned:
    """Draw a point of the prior, with its amplitudes, and add that signal.

    It is added after the filters, which would smear its abrupt start, and at each segment's own
    times, the first of which may lie just before the arrival. The sum over modes and the inner
    products are done the plain way here, as a check on the likelihood's.
    """
    from scipy.linalg import solve_toeplitz

    s, model = settings, settings.model
    truth, amplitudes = draw_truth(pose(noise, s), s.prior, rng)
    omega, mixing = model.spectrum(truth)
    polarizations = amplitudes
    if s.inclination is not None:
        polarizations = amplitudes * model.modes.weights(mixing, truth["theta_jn"])

    segments, weights, power, overlap = [], [], [], []
    for each in noise:
        psi = truth.get("psi", s.fixed_psi)
        f_plus, f_cross, _ = detector_response(each.detector, s.t0, s.ra, s.dec, psi)
        weights.append(f_plus * polarizations[0] + f_cross * polarizations[1])
        signal = (weights[-1] @ np.exp(1j * np.outer(omega, each.times))).real
        segments.append(replace(each, strain=each.strain + signal))
        weighted = solve_toeplitz(each.acf, signal)
        power.append(signal @ weighted)
        overlap.append(segments[-1].strain @ weighted)
    drawn = Draws(*(np.array(x)[..., None] for x in (omega, amplitudes, weights, power, overlap)))
    described = drawn.columns(s.modes, [each.detector for each in noise])
    return Conditioned(segments, {name: float(v[0]) for name, v in described.items()} | truth)
