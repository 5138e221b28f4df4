"""Is there a ringdown at the start time, and has the signal peaked by then?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kerr_ringdown.sampling.posterior import Posterior

from ..strain.survey import Peak

# There is no signal below both of these.
_LEAST_LOG_BAYES_FACTOR, _LEAST_SNR = 3.0, 5.0
# Seconds within which detectors see one transient, and within which that is close to the start.
_COINCIDENT, _CLOSE = 0.03, 1.0
# Gaussian noise alone makes a peak of this network SNR in few stretches.
_LEAST_PEAK_SNR = 8.5
# The whitened strain peaks after the strain itself: by a fraction of a period at any frequency, by
# a period at this frequency (Hz), where noise falls steeply, and by up to so many periods over SNR.
_LAG, _LAG_FREQUENCY, _JITTER = 0.25, 60.0, 6.0


def loudest(peaks: Sequence[Peak], start: float, end: float) -> Peak | None:
    """The loudest transient between two times, with the detectors' coincident peaks joined."""
    times, snr = np.reshape([each for each in peaks if start <= each.time <= end], (-1, 2)).T
    shares = (abs(times[:, None] - times) < _COINCIDENT) * snr**2  # (peaks, peaks)
    if shares.sum(1).max(initial=0) < _LEAST_PEAK_SNR**2:
        return None
    best = shares[shares.sum(1).argmax()]
    return Peak(times[0] + np.average(times - times[0], weights=best), np.sqrt(best.sum()))


def no_signal(t0: float, posterior: Posterior, peaks: Sequence[Peak] | None) -> str | None:
    """Say so if noise explains the segments, and where the strain, if known, has a transient."""
    log_bayes_factor = posterior.integral.log_evidence
    snr = np.median(posterior.columns["network_matched_filter_snr"])
    if log_bayes_factor > _LEAST_LOG_BAYES_FACTOR or snr > _LEAST_SNR:
        return None
    verdict = (
        f"no signal is found from t0 on (ln B = {log_bayes_factor:.1f}), so nothing is measured"
    )
    if peaks is None:
        return verdict
    peak = loudest(peaks, t0 - _CLOSE, t0 + _CLOSE) or loudest(peaks, -np.inf, np.inf)
    if peak is None:
        return f"{verdict}, and no transient stands out nearby; check t0 and the strain"
    return (
        f"{verdict}; the loudest transient nearby (SNR {peak.snr:.0f}) peaks "
        f"{_from_start(peak, t0)}: check t0, which is a time at the geocentre, and ra and dec"
    )


def early_start(
    t0: float, duration: float, posterior: Posterior, peaks: Sequence[Peak]
) -> str | None:
    """Say so if the whitened strain peaks clearly after the start."""
    peak = loudest(peaks, t0 - duration, t0 + duration)
    if peak is None:
        return None
    omega, weights = posterior.draws.omega, posterior.draws.weights  # (detectors,) modes, points
    strongest = np.median((abs(weights) ** 2).sum(0) / omega.imag, axis=1).argmax()
    frequency = np.median(omega[strongest].real) / (2 * np.pi)
    periods = _LAG + (_LAG_FREQUENCY / frequency) ** 1.5 + _JITTER / peak.snr
    # A slowly damped signal has no sharp peak.
    flat_top = _JITTER / peak.snr / np.median(omega[strongest].imag)
    if peak.time - t0 < max(periods / frequency, flat_top):
        return None
    return (
        f"the signal still grows after the start, and peaks {_from_start(peak, t0)}; no ringdown "
        "does that, so the result is biased: start at the peak or later"
    )


def _from_start(peak: Peak, t0: float) -> str:
    side = "after" if peak.time > t0 else "before"
    seconds = abs(peak.time - t0)
    lag = f"{1e3 * seconds:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"
    return f"{lag} {side} t0, at {peak.time:.4f}"
