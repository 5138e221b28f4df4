"""When each sample's waveform peaks in the strain, by a matched filter.

A template is a sum of multipoles, whose weights are left to the data.
Phase, polarisation and the direction of view only weight the multipoles. So a template needs none
of them from the file, and does not depend on how the file's own model defines them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..strain.frames import quiet_lal
from .imr import Binary, vertex

# Seconds: the most that is searched, the least that gives a spectrum, and the taper at each end.
_LONGEST, _SHORTEST, _TAPER = 64.0, 2.0, 0.5
# The band ends at this fraction of the sample rate, below the roll-off of anti-aliasing filters.
_BAND_TOP = 0.4

# (l, m) about the total angular momentum. Precession spreads the 22 mode over every m.
_ALIGNED = ((2, 2), (2, 1), (3, 3), (4, 4))
_PRECESSING = (*_ALIGNED, (2, 0), (2, -1), (2, -2), (3, 2))
# M·f at a template's start: as late as the band allows, within these limits.
_EARLIEST, _LATEST = 0.004, 0.008
# Added to each |Y|², which is 0.4 for 22 face on: another model puts the axis elsewhere.
_LEAST_WEIGHT = 0.003

# The longest delay from the geocentre to a detector, in seconds.
EARTH = 0.0214
# A template's power is split into this many bands, to tell a signal from a glitch.
_BANDS = 8
# The share of a true signal's power that may fall in the wrong bands, through an imperfect model.
_MISMATCH = 0.1
# The chance that Gaussian noise passes for the event, and its independent trials in a second.
_FALSE_ALARMS, _TRIALS = 1e-3, 1000
# Whitening draws a loud transient out for this many seconds on each side.
_RINGING = 2.0


@dataclass(frozen=True)
class Whitened:
    """Strain over its amplitude spectrum, sampled at `rate` from the GPS time `start`."""

    detector: str
    start: float
    rate: float
    values: np.ndarray
    # The noise spectrum across the band.
    frequencies: np.ndarray
    power: np.ndarray

    @classmethod
    def of(
        cls, detector: str, series: Any, psd: Any, *, near: float | None, rate: float, f_min: float
    ) -> Whitened:
        """Whiten a gwpy series around the time `near`. `psd` is a gwpy spectrum, or None."""
        from scipy.fft import irfft, rfft, rfftfreq
        from scipy.signal import butter, sosfiltfilt
        from scipy.signal.windows import tukey

        raw_rate = float(series.sample_rate.value)
        start, raw = _stretch(detector, series, near)
        span = len(raw) / raw_rate
        raw = sosfiltfilt(butter(4, max(f_min, 2) / 2, "highpass", fs=raw_rate, output="sos"), raw)
        frequencies, power = _spectrum(detector, raw, raw_rate, psd)
        band = (frequencies >= max(f_min, 2)) & (frequencies <= _BAND_TOP * min(rate, raw_rate))
        band &= np.isfinite(power)
        if band.sum() < 2:
            raise ValueError(f"{detector} has no band above f_min = {f_min:g} Hz for this binary")
        frequencies, power = frequencies[band], power[band]
        # Padded to whole seconds, so that both rates share one grid of frequencies.
        seconds = math.ceil(span)
        transform = rfft(raw * tukey(len(raw), 2 * _TAPER / span), round(seconds * raw_rate))
        transform *= _weights(rfftfreq(round(seconds * raw_rate), 1 / raw_rate), frequencies, power)
        values = irfft(transform, round(seconds * rate))[: int(span * rate)] * rate / raw_rate
        return cls(detector, start, rate, values, frequencies, power)

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.rate

    def weights(self, size: int) -> np.ndarray:
        """What whitens the real transform of `size` samples, to noise of variance 1."""
        grid = np.fft.rfftfreq(size, 1 / self.rate)
        return _weights(grid, self.frequencies, self.power) * math.sqrt(2 / self.rate)

    def transform(self, start: float, size: int) -> np.ndarray:
        """The real transform of `size` samples from a GPS time, with zeros beyond the data."""
        first, fraction = divmod((start - self.start) * self.rate, 1)
        indices = int(first) + np.arange(size)
        inside = (indices >= 0) & (indices < len(self.values))
        values = self.values.take(indices, mode="clip") * inside * math.sqrt(2 / self.rate)
        return np.fft.rfft(values) * np.exp(2j * np.pi * fraction * np.fft.rfftfreq(size))


def _weights(grid: np.ndarray, frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.interp(grid, frequencies, power**-0.5, left=0, right=0)


def _stretch(detector: str, series: Any, near: float | None) -> tuple[float, np.ndarray]:
    """The start and the samples of the run without gaps that holds `near`, or else the longest."""
    rate, start = float(series.sample_rate.value), float(series.t0.value)
    size = round(_LONGEST * rate)
    centre = len(series) // 2 if near is None else round((near - start) * rate)
    first = max(min(centre - size // 2, len(series) - size), 0)
    values = np.asarray(series.value[first : first + size], dtype=float)
    runs = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2)
    low, high = max(
        runs.tolist(),
        key=lambda run: (near is not None and run[0] <= centre - first < run[1], run[1] - run[0]),
        default=(0, 0),
    )
    if high - low < _SHORTEST * rate:
        raise ValueError(f"finding the peak needs {_SHORTEST:g} s of {detector} without a gap")
    return start + (first + low) / rate, values[low:high]


def _spectrum(
    detector: str, values: np.ndarray, rate: float, psd: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The data's own spectrum, or the one given where that is higher; infinite where unknown."""
    from scipy.signal import welch

    length = round(min(4 * rate, len(values) / 8))
    frequencies, power = welch(values, rate, nperseg=length, average="median")
    if psd is not None:
        known = np.isfinite(psd.value) & (psd.value > 0)
        grid = psd.frequencies.to_value("Hz")[known]
        given = np.interp(frequencies, grid, psd.value[known], left=np.inf, right=np.inf)
        return frequencies, np.maximum(power, given)
    if not np.median(power) * rate > 1e-20 * values.var():
        raise ValueError(f"the strain of {detector} has no noise to estimate; give its spectrum")
    return frequencies, power


def _options() -> Any:
    """LAL's options to leave out l = 5, which takes much of the time."""
    import lal
    import lalsimulation as sim

    options, modes = lal.CreateDict(), sim.SimInspiralCreateModeArray()
    for l, m in _ALIGNED:
        sim.SimInspiralModeArrayActivateMode(modes, l, m)
        sim.SimInspiralModeArrayActivateMode(modes, l, -m)
    sim.SimInspiralWaveformParamsInsertModeArray(options, modes)
    return options


@dataclass(frozen=True)
class Template:
    """Multipoles at 1 Mpc, conjugated so that their frequencies are positive.

    `modes` is (multipoles, samples), and peaks at the fractional index `peak`. `variances` are the
    mean squares of their weights, up to one factor.
    """

    binary: Binary
    modes: np.ndarray
    peak: float
    variances: np.ndarray

    @classmethod
    def of(cls, binary: Binary, theta_jn: float, *, rate: float, f_min: float) -> Template | None:
        """IMRPhenomTPHM's multipoles, or None for a binary that it cannot make."""
        import lal
        import lalsimulation as sim

        p, spins = binary.parameters, binary.spins
        total = (p["mass1"] + p["mass2"]) * SOLAR_MASS_SECONDS
        start = min(max(0.7 * f_min * total, _EARLIEST), _LATEST) / total
        masses, distance = (p["mass1"] * lal.MSUN_SI, p["mass2"] * lal.MSUN_SI), 1e6 * lal.PC_SI
        # Spins defined before the start are taken at it: that mostly turns them about the axis.
        sampling = (1 / rate, start, max(p.get("f_ref", 0), start), 0.0, _options())
        try:
            with quiet_lal():
                if binary.is_aligned:
                    head = sim.SimIMRPhenomTHM_Modes(*masses, *spins[2::3], distance, *sampling)
                else:
                    made = sim.SimIMRPhenomTPHM_JModes(*masses, *spins, distance, 0, *sampling, 0)
                    head = next(each for each in made if hasattr(each, "mode"))
        except RuntimeError:
            return None
        labels = _ALIGNED if binary.is_aligned else _PRECESSING
        modes = np.conj([sim.SphHarmTimeSeriesGetMode(head, *lm).data.data for lm in labels])
        # A detector sees each multipole, and the mirror image of that with the opposite m.
        variances = [
            sum(abs(lal.SpinWeightedSphericalHarmonic(theta_jn, 0, -2, l, k)) ** 2 for k in (m, -m))
            for l, m in labels
        ]
        peak = -float(head.mode.epoch) * rate
        usable = np.isfinite(modes).all()
        return cls(binary, modes, peak, np.add(variances, _LEAST_WEIGHT)) if usable else None

    def transforms(self, size: int) -> np.ndarray:
        """(multipoles, size // 2 + 1): the multipoles in `size` samples that start at the peak.

        Each is the real transform of a signal with the multipole's amplitude and phase.
        """
        from scipy.fft import fft, rfftfreq

        modes = self.modes.copy()
        rise = int(self.peak / 4)
        modes[:, :rise] *= np.sin(np.linspace(0, math.pi / 2, rise)) ** 2
        shift = np.exp(2j * np.pi * self.peak * rfftfreq(size))
        return fft(modes, size)[:, : size // 2 + 1] * shift / 2


@dataclass(frozen=True)
class Trigger:
    """A match: its time to some 30 ms, its signal-to-noise ratio, and the least to trust."""

    time: float
    snr: float
    threshold: float


def _overlaps(data: np.ndarray, templates: np.ndarray, size: int) -> np.ndarray:
    """The complex overlap of whitened transforms, with the peak at each of `size` samples."""
    from scipy.fft import ifft

    return 2 * ifft(data * templates.conj(), size)


def search(
    strains: Sequence[Whitened], templates: Sequence[Template], first: float, last: float
) -> Iterator[Trigger]:
    """Matches of each template's loudest multipole between two GPS times, the best first."""
    from scipy.fft import next_fast_len
    from scipy.ndimage import maximum_filter1d
    from scipy.special import chdtri

    rate = strains[0].rate
    before = max(template.modes.shape[1] for template in templates) / rate + 1
    start = first - before
    size = next_fast_len(math.ceil((last - start + 1) * rate))
    times = start + np.arange(size) / rate
    data = [(each, each.transform(start, size), each.weights(size)) for each in strains]
    best = np.zeros(size)
    for template in templates:
        modes, network = template.transforms(size), np.zeros(size)
        mode = modes[(template.variances * (abs(modes * data[0][2]) ** 2).sum(1)).argmax()]
        for strain, transform, weights in data:
            power = _vetoed_power(transform, mode * weights, size)
            power[(times < strain.start + _TAPER / 2) | (times > strain.end - _TAPER / 2)] = 0
            network += maximum_filter1d(power, 2 * math.ceil(EARTH * rate) + 1)
        best = np.maximum(best, network)
    best[(times < first) | (times > last)] = 0
    # Each further detector has some ten independent delays.
    trials = _TRIALS * (last - first) * 10 ** (len(strains) - 1)
    threshold = math.sqrt(chdtri(2 * len(strains), _FALSE_ALARMS / trials))
    while True:
        time = float(times[best == best.max()].mean())
        yield Trigger(time, math.sqrt(best.max()), threshold)
        best[abs(times - time) < _RINGING] = 0


def _vetoed_power(data: np.ndarray, template: np.ndarray, size: int) -> np.ndarray:
    """The squared signal-to-noise ratio at each sample, lowered where the bands disagree.

    This is the χ² of Allen, gr-qc/0405045, with the weighting of PyCBC's searches.
    """
    running = np.cumsum(abs(template) ** 2) * 2 / size
    bands = np.minimum(_BANDS * running / running[-1], _BANDS - 1).astype(int)
    total, squares = np.zeros(size, complex), np.zeros(size)
    for band in range(_BANDS):
        part = _overlaps(data, template * (bands == band), size) / math.sqrt(running[-1])
        total += part
        squares += part.real**2 + part.imag**2
    power = abs(total) ** 2
    reduced = (_BANDS * squares - power) / (2 * _BANDS - 2 + _MISMATCH * power)
    return power / np.cbrt((1 + np.maximum(reduced, 1) ** 3) / 2)


@dataclass(frozen=True)
class Matches:
    """How each template fits, with its own delays between the detectors."""

    # (templates,): GPS time at the geocentre.
    peaks: np.ndarray
    # (templates, detectors): the squared signal-to-noise ratio, and its maximum at any delay.
    powers: np.ndarray
    free_powers: np.ndarray
    # (templates, detectors): the signal-to-noise ratio at 1 Mpc, if 22 had a weight of 1.
    norms: np.ndarray

    @property
    def network(self) -> np.ndarray:
        return self.powers.sum(1)


def match(
    strains: Sequence[Whitened],
    templates: Sequence[Template],
    delays: np.ndarray,
    trigger: Trigger,
    reach: float,
) -> Matches:
    """Fit each template within `reach` seconds of a trigger. `delays` is (templates, detectors)."""
    from scipy.fft import next_fast_len
    from scipy.interpolate import CubicSpline

    rate = strains[0].rate
    before = max(template.modes.shape[1] for template in templates) + round(rate / 2)
    size = next_fast_len(before + round((reach + 0.5) * rate))
    data = [
        (each.transform(trigger.time - before / rate, size), each.weights(size)) for each in strains
    ]
    steps, margin = math.ceil(reach * rate), math.ceil(EARTH * rate)
    at_centre = np.arange(-steps, steps + 1)
    at_detector = np.arange(-steps - margin, steps + margin + 1)
    peaks = np.empty(len(templates))
    powers, free_powers, norms = np.empty((3, *delays.shape))
    for i, template in enumerate(templates):
        modes, curves = template.transforms(size), np.empty((len(strains), len(at_centre)))
        for j, (transform, weights) in enumerate(data):
            whitened = modes * weights
            gram = whitened.conj() @ whitened.T * 2 / size  # (multipoles, multipoles)
            overlaps = _overlaps(transform, whitened, size)[:, before + at_detector]
            # The weights are integrated out, under Gaussians that give the trigger's loudness.
            expected = template.variances @ gram.diagonal().real
            precision = gram + np.diag(expected / trigger.snr**2 / template.variances)
            power = (overlaps.conj() * np.linalg.solve(precision, overlaps)).real.sum(0)
            curves[j] = CubicSpline(at_detector, power)(at_centre + delays[i, j] * rate)
            free_powers[i, j] = power.max()
            norms[i, j] = math.sqrt(expected / template.variances[0])
        network = curves.sum(0)
        top = int(network.argmax())
        between = vertex(network, top) if 0 < top < 2 * steps else top
        peaks[i], powers[i] = trigger.time + (between - steps) / rate, curves[:, top]
    return Matches(peaks, powers, free_powers, norms)
