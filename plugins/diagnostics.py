"""Checks of a posterior against its prior and its data, which give a fit's cautions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kerr_ringdown.likelihood.marginal import Draws
from kerr_ringdown.likelihood.parameters import KINDS, has_role, split_name
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.toeplitz import Network
from kerr_ringdown.sampling.posterior import Posterior
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.waveform.sinusoids import Sinusoids

from .cautions import Caution
from .strain import Segment
from .strain.survey import Peak

# The kinds that set how loud a mode is. They start at 0, and have no natural top.
_SIZES = ("amplitude_scale", "amplitude", "amplitude_ratio", "orthonormal_amplitude")
_KERR = ("final_mass", "final_spin", "delta_f", "delta_tau")
# A posterior presses on a bound where its density there is this fraction of its typical one.
_PRESSURE = 0.4
# A parameter is not measured if its 90 % interval holds this share of its prior; more, for a size.
_FILLED, _FILLED_SIZE = 0.75, 0.84
# A prior whose 90 % interval is under this share of a usual width says what the user knows.
_NARROW = 0.4
# A mode is not seen if its amplitude's 5 % point is below this fraction of the median.
_UNSEEN = 0.2
# The most of ⟨h, h⟩ that the second half of a long enough segment adds, and that comes after it.
_LATE_POWER, _LEFT_POWER = 0.07, 0.01
# There is no signal below both of these.
DETECTED, _LEAST_SNR = 3.0, 5.0
# In durations of the segment: detectors see one transient so close together, and that is near t0.
_COINCIDENT, _CLOSE = 0.15, 5.0
# Gaussian noise alone makes a peak of this network SNR in few stretches.
_LEAST_PEAK_SNR = 8.5
# The whitened strain peaks after the strain itself: by a fraction of a period at any frequency, by
# a period at this frequency (Hz), where noise falls steeply, and by up to so many periods over SNR.
_LAG, _LAG_FREQUENCY, _JITTER = 0.25, 60.0, 6.0


class _PriorLimits:
    """Where the prior, and not the data, limits a parameter; and whether a wider one would help."""

    def __init__(
        self, prior: Prior, columns: Mapping[str, np.ndarray], settings: Mapping[str, str]
    ) -> None:
        self._ranges, self._columns = prior.ranges, columns
        self._drawn = prior.draw(4000, np.random.default_rng(0))
        self._kinds = {name: split_name(name)[0] for name in prior.sampled}
        self._settings = {name: settings.get(name, f"the prior on {name}") for name in self._kinds}

    def _is_wide(self, name: str) -> bool:
        low, high = np.quantile(self._drawn[name], [0.05, 0.95])
        # A mass, a frequency and a damping time have no scale of their own.
        usual = (
            high
            if KINDS[self._kinds[name]].unit
            else np.ptp(KINDS[self._kinds[name]].default_range)
        )
        return bool(high - low > _NARROW * usual)

    def _is_unmeasured(self, name: str) -> bool:
        low, high = np.quantile(self._columns[name], [0.05, 0.95])
        filled = np.mean((low < self._drawn[name]) & (self._drawn[name] < high))
        if self._kinds[name] in _SIZES:
            return bool(filled > _FILLED_SIZE)
        if label := split_name(name)[1]:
            least, median = np.quantile(self._columns[f"amplitude_{label}"], [0.05, 0.5])
            if least < _UNSEEN * median:
                return True
        return bool(filled > _FILLED) and self._is_wide(name)

    def _pressed(self, name: str) -> dict[float, float]:
        """The bounds that it presses on, with its density there over its typical one."""
        kind, values, bounds = self._kinds[name], self._columns[name], self._ranges[name]
        if kind not in _SIZES and not has_role(name, "spectrum"):
            return {}
        # A tenth of the central 90 % interval typically holds 9 % of the samples.
        window = 0.1 * np.ptp(np.quantile(values, [0.05, 0.95]))
        pressures = {
            float(bound): float(np.mean(abs(values - bound) < window)) / 0.09
            for bound in (bounds[1:] if kind in _SIZES else bounds)
            # Nothing lies beyond a spin of ±1.
            if kind != "final_spin" or abs(bound) < 1
        }
        return {bound: each for bound, each in pressures.items() if each > _PRESSURE}

    def degenerate(self, labels: Sequence[str]) -> tuple[str, ...]:
        """The Kerr parameters, if they outnumber the modes' frequencies and damping times."""
        kerr = [name for name, kind in self._kinds.items() if kind in _KERR and self._is_wide(name)]
        modes = sum(not label.startswith("free") for label in labels)
        return tuple(kerr) if len(kerr) > 2 * modes else ()

    def too_faint(self) -> Iterator[Caution]:
        sizes = [name for name, kind in self._kinds.items() if kind in _SIZES]
        faint = np.quantile(self._columns["network_optimal_snr"], 0.95) < 1
        if faint and sizes and all(map(self._is_unmeasured, sizes)):
            yield Caution("too faint", details={"setting": self._settings[sizes[0]]})

    def reached(self) -> Iterator[Caution]:
        for name, setting in self._settings.items():
            if not (pressed := self._pressed(name)):
                continue
            kind = "bound" if len(pressed) == 1 else "bounds"
            details = {"bound": min(pressed), "pressure": max(pressed.values()), "setting": setting}
            yield Caution("unmeasured" if self._is_unmeasured(name) else kind, (name,), details)


def _loudest(peaks: Sequence[Peak], t0: float, duration: float, reach: float) -> Peak | None:
    """The loudest transient within `reach` durations of t0, with coincident peaks joined."""
    times, snr = np.reshape(
        [each for each in peaks if abs(each.time - t0) <= reach * duration], (-1, 2)
    ).T
    shares = (abs(times[:, None] - times) < _COINCIDENT * duration) * snr**2  # (peaks, peaks)
    if shares.sum(1).max(initial=0) < _LEAST_PEAK_SNR**2:
        return None
    best = shares[shares.sum(1).argmax()]
    return Peak(times[0] + np.average(times - times[0], weights=best), np.sqrt(best.sum()))


def _about(kind: str, peak: Peak, t0: float) -> Caution:
    return Caution(kind, details={**peak._asdict(), "milliseconds": 1e3 * (peak.time - t0)})


def _misplaced(
    posterior: Posterior, t0: float, duration: float, peaks: Sequence[Peak] | None
) -> Iterator[Caution]:
    """Whether noise explains the segments, or the whitened strain peaks clearly after t0."""
    log_bayes_factor = posterior.integral.log_evidence
    snr = np.median(posterior.columns["network_matched_filter_snr"])
    if log_bayes_factor <= DETECTED and snr <= _LEAST_SNR:
        yield Caution("no signal", details={"log_bayes_factor": log_bayes_factor})
        if peaks is not None:
            peak = _loudest(peaks, t0, duration, _CLOSE) or _loudest(peaks, t0, duration, np.inf)
            yield _about("elsewhere", peak, t0) if peak else Caution("no transient")
    elif peak := _loudest(peaks or (), t0, duration, 1):
        omega, weights = posterior.draws.omega, posterior.draws.weights  # (…,) modes, points
        strongest = omega[np.median((abs(weights) ** 2).sum(0) / omega.imag, axis=1).argmax()]
        frequency = np.median(strongest.real) / (2 * np.pi)
        periods = _LAG + (_LAG_FREQUENCY / frequency) ** 1.5 + _JITTER / peak.snr
        # A slowly damped signal has no sharp peak.
        flat_top = _JITTER / peak.snr / np.median(strongest.imag)
        if peak.time - t0 >= max(periods / frequency, flat_top):
            yield _about("growing", peak, t0)


def _is_drawn_out(segments: Sequence[Segment], draws: Draws, left: np.ndarray) -> bool:
    """Whether signals from the posterior have an SNR after the segment, or gain from its length.

    Whitening draws even a brief signal out, for as long as the noise stays correlated.
    """
    half = max(len(segments[0].times) // 2, 2)
    silent = [Segment(s.detector, np.zeros(half), s.times[:half], s.acf[:half]) for s in segments]
    network, chosen = Network(silent), slice(0, 50)
    omega, power = draws.omega[:, chosen], draws.power[:, chosen].sum(0)
    weights = draws.weights[..., chosen].transpose(2, 0, 1)
    early = [
        -2 * network.log_likelihood_ratio(Sinusoids(*signal))
        for signal in zip(omega.T, weights, strict=True)
    ]
    gains = np.median(power - early) > max(_LATE_POWER * np.median(power), 1)
    return bool(gains or np.median(left[chosen] * power) > 1)


def is_too_loud(variance: np.ndarray, size: int) -> np.ndarray:
    """Whether whitened noise of `size` samples has a variance well above 1."""
    return variance > 1.3 + 5 * np.sqrt(2 / size)


def diagnose(
    problem: Problem,
    prior: Prior,
    posterior: Posterior,
    t0: float,
    peaks: Sequence[Peak] | None,
    settings: Mapping[str, str],
) -> Iterator[Caution]:
    """Everything that the user must know before using a posterior.

    `peaks` are the strain's transients in the times of `t0`, if known, and `settings` has the
    setting that would widen each parameter's prior.
    """
    segments, network, labels = problem.segments, problem.network, problem.labels
    columns, draws, integral = posterior.columns, posterior.draws, posterior.integral
    residuals = network.data_powers + np.median(draws.power - 2 * draws.overlap, axis=1)
    for segment, residual in zip(segments, residuals, strict=True):
        if is_too_loud(variance := residual / len(segment.strain), len(segment.strain)):
            yield Caution("misfit", (segment.detector,), {"variance": variance})
    limits = _PriorLimits(prior, columns, settings)
    if degenerate := limits.degenerate(labels):
        yield Caution("degenerate", degenerate)
    if not integral.converged:
        counts = {"evaluations": integral.evaluations, "samples": integral.effective_samples}
        yield Caution("unconverged", details=counts)
        return
    duration = len(segments[0].times) * network.step
    # With no ringdown to measure, advice on the priors would mislead.
    misplaced = list(limits.too_faint()) or list(_misplaced(posterior, t0, duration, peaks))
    yield from misplaced or (c for c in limits.reached() if c.parameters[0] not in degenerate)
    left = np.exp(-2 * draws.omega.imag.min(0) * segments[0].times[-1])  # of the slowest's power
    if np.median(left) > _LEFT_POWER or (not misplaced and _is_drawn_out(segments, draws, left)):
        yield Caution("short", details={"duration": duration})
    for label in labels:
        if (share := np.mean(columns[f"frequency_{label}"] > 0.5 / network.step)) > 0.01:
            yield Caution("nyquist", (label,), {"share": share})
