"""Whiten a stretch by its own spectrum, and find where it is not the noise that is assumed."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .detectors import nature
from .noise import Spectrum, usable_values
from .stretch import Recording

# In the stretch's unit of time. Windows this short are many, so no transient moves their median.
_LONGEST_WINDOW = 1.0
_LEAST_WINDOWS = 16
# A frame of the spectrogram lasts this long, or longer if its band would hold too few bins.
_FRAME = 1 / 16
_LEAST_BINS = 48
_HOPS_IN_FRAME = 4
# Loud frames this close in time belong to one transient, as a chirp's do.
_LINK = 0.25

# A bin's energy is χ² with two degrees of freedom in noise, where 2 % of them are above _LIT.
_MEDIAN_ENERGY = 2 * math.log(2)
_LIT = 8.0
# The summed energy of a frame's lit bins is about 2 SNR². Noise passes this a few times in 30 s.
_FAINT = 80.0
LOUD = 250.0
"""The energy, an SNR of 11, from which a transient is certainly no Gaussian noise."""
# The fraction of its peak's energy at which a transient has faded.
_FADED = 0.2
# A frame's median energy, over that of noise. Gaussian noise is lower in 1 of 10⁷ frames.
_QUIET = 0.12
# The mean spectrum over the median one, where the data are mostly transients.
_UNSTEADY = 100.0

# The data's spectrum over a given one may be this far from 1: over the band, and in any octave.
_OVERALL, _IN_OCTAVE = 1.5, 2.0
# An octave is compared if it holds this many bins, each so narrow that lines do not leak far.
_OCTAVE_BINS, _COARSEST = 16, 2.0
# In coarser bins, lines alone can raise the data's spectrum by up to this factor.
_WITH_LEAKAGE = 3.0
# No detector's noise is far below that in its quietest band, or falls steeply above it.
_FAR_BELOW, _STEEP_IN_OCTAVE = 0.1, 1 / 30
# A mask from below this fraction of the Nyquist frequency up costs much of a ringdown.
_COSTLY = 0.75


class Peak(NamedTuple):
    """The GPS time at the geocentre at which a transient peaks, and roughly its SNR."""

    time: float
    snr: float


class Transient(NamedTuple):
    """A span of excess power, or of missing noise if `energy` is 0. Times are GPS seconds.

    It `fades` when it last has a good part of its peak's power, which a chirp has until it merges.
    """

    start: float
    end: float
    peak: float
    fades: float
    energy: float

    @property
    def snr(self) -> float:
        """Roughly its signal-to-noise ratio."""
        return math.sqrt(self.energy / 2)


def survey(
    stretch: Recording,
    margin: float,
    used: Callable[[np.ndarray], np.ndarray],
    detector: str,
    given: Spectrum | None,
) -> tuple[list[Transient], str | None] | None:
    """Find the transients in high-passed strain, less `margin` seconds at each end.

    With them comes a warning, if the data were band-passed or do not have the ``given`` spectrum.
    ``used`` marks the frequencies to look at. None is for too little data, or data without noise.
    """
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.signal import spectrogram
    from scipy.signal.windows import hann

    values, rate, unit = stretch.samples, stretch.rate, stretch.unit
    skipped = round(margin * rate)
    values, start = values[skipped : len(values) - skipped], stretch.start + skipped / rate
    width = max(used(np.linspace(0, rate / 2, 1000)).mean(), 1e-3) / 2  # in cycles per sample
    hop = next_fast_len(math.ceil(max(_FRAME * unit * rate, _LEAST_BINS / width) / _HOPS_IN_FRAME))
    size = _HOPS_IN_FRAME * hop
    half = int(min(max(_LONGEST_WINDOW * unit * rate, size), len(values) / _LEAST_WINDOWS) / 2)
    if 2 * half < size:
        return None
    frequencies, _, powers = spectrogram(values, rate, "hann", 2 * half, half)
    # Each value is exponentially distributed, so its median is ln 2 of its mean.
    power = np.median(powers, axis=1) / math.log(2)
    band = used(frequencies)
    if not (power[1:].all() and band.sum() >= _LEAST_BINS / 2):
        return None
    fault = _emptied(detector, frequencies[band], power[band])
    if given:
        known = usable_values(*given[:2], *frequencies[band][[0, -1]])
        ratios = power[band] / np.interp(frequencies[band], given[0][known], given[1][known])
        # A signal alone, to be analysed as if in the given noise, is all transient.
        if np.median(powers.mean(1)[band] / power[band]) >= _UNSTEADY and np.median(ratios) < 0.01:
            return None
        fault = fault or _mismatch(detector, frequencies[band], ratios, unit, given[2])

    # The whitening filter is no longer than a window, so a transient spreads no further.
    gain = np.r_[0, power[1:] ** -0.5]
    taps = np.roll(irfft(gain), half) * hann(2 * half, sym=False)
    length = next_fast_len(len(values), real=True)
    white = irfft(rfft(values, length) * rfft(taps, length), length)[2 * half : len(values)]
    start += half / rate

    bins = np.flatnonzero(used(np.fft.rfftfreq(size, 1 / rate)))
    frames = np.lib.stride_tricks.sliding_window_view(white, size)[::hop]
    tiles = rfft(frames * hann(size, sym=False))[:, bins]  # (frames, bins)
    energy = tiles.real**2 + tiles.imag**2
    scale = _MEDIAN_ENERGY / np.median(energy[::2], axis=0)
    energy *= scale
    excess = np.where(energy > _LIT, energy, 0).sum(1)
    # A frame of over a hundred bins has more lit by chance: take off the mean and 4.4 σ of that.
    lit = len(bins) * math.exp(-_LIT / 2)
    excess -= max(lit * (_LIT + 2) + 4.4 * math.sqrt(lit * ((_LIT + 2) ** 2 + 4)) - _FAINT, 0)
    quiet = (energy < _QUIET * _MEDIAN_ENERGY).mean(1) > 0.5
    begins = start + np.arange(len(frames)) * hop / rate

    found, link = [], _LINK * unit * rate / hop
    for first, last in _runs(excess > _FAINT, link):
        top = first + excess[first : last + 1].argmax()
        spectrum = np.zeros(size, complex)
        spectrum[bins] = tiles[top] * np.sqrt(scale) * (energy[top] > _LIT)
        peak = begins[top] + abs(np.fft.ifft(spectrum)).argmax() / rate
        strong = top + np.flatnonzero(excess[top : last + 1] > _FADED * excess[top])[-1]
        fades = begins[strong] + size / 2 / rate
        found.append(Transient(begins[first], begins[last] + size / rate, peak, fades, excess[top]))
    for first, last in _runs(quiet, link):
        span = begins[first], begins[last] + size / rate
        found.append(Transient(*span, sum(span) / 2, span[1], 0.0))
    return found, fault


def _runs(marked: np.ndarray, link: float) -> list[tuple[int, int]]:
    """The first and last index of each group of marks that are at most `link` apart."""
    indices = np.flatnonzero(marked)
    groups = np.split(indices, np.flatnonzero(np.diff(indices) > link) + 1)
    return [(group[0], group[-1]) for group in groups if group.size]


def _bands(frequencies: np.ndarray, start: float, factor: float, least: int) -> list[slice]:
    """Bands from ``start`` up, each ``factor`` higher than the last, that hold ``least`` bins."""
    count = math.ceil(math.log(frequencies[-1] / start, factor))
    edges = np.searchsorted(frequencies, start * factor ** np.arange(count + 1)).tolist()
    return [slice(a, b) for a, b in pairwise(edges) if b - a >= least]


def _hertz(frequency: float) -> str:
    return f"{frequency:.{'0f' if frequency >= 10 else '2g'}} Hz"


def _emptied(detector: str, frequencies: np.ndarray, power: np.ndarray) -> str | None:
    """Say where a filter has taken the noise away, and the signal with it."""
    bands = _bands(frequencies, frequencies[0], 2 ** (1 / 3), 3)
    centres = np.array([frequencies[band].mean() for band in bands])
    levels = np.array([np.median(power[band]) for band in bands])
    first, last = nature(detector).quietest
    bucket = (centres > first) & (centres < last)
    if not bucket.any():
        return None
    low = levels < _FAR_BELOW * np.median(levels[bucket])
    steep = levels < _STEEP_IN_OCTAVE * np.interp(centres / 2, centres, levels, left=0)
    below, above = centres[low & (centres < first)], centres[low & steep & (centres > first)]
    places = [f"below {_hertz(f)}" for f in below[-1:]] + [f"above {_hertz(f)}" for f in above[:1]]
    remedies = ["raise f_min"] * bool(below.size) + ["lower sample_rate"] * bool(above.size)
    if not places:
        return None
    return (
        f"{detector}'s strain has almost no noise {' or '.join(places)}, as if it had been "
        "band-passed; the model is not filtered, so the result is biased: give unfiltered strain, "
        f"or {' and '.join(remedies)} to leave that out"
    )


def _mismatch(
    detector: str, frequencies: np.ndarray, ratios: np.ndarray, unit: float, label: str
) -> str | None:
    """Say where the data are louder or quieter than a spectrum, from their ``ratios`` to it."""
    tests = [(slice(0, len(ratios)), _OVERALL)]
    resolved = np.diff(frequencies).min() * unit <= _COARSEST
    if resolved:
        # The first octave is left out, as the high-pass lowers it.
        octaves = _bands(frequencies, 2 * frequencies[0], 2, _OCTAVE_BINS)
        tests += [(band, _IN_OCTAVE) for band in octaves]
    for band, limit in tests:
        ratio = np.median(ratios[band])
        if not 1 / limit < ratio < (limit if resolved else _WITH_LEAKAGE):
            low, high = frequencies[band][[0, -1]]
            return (
                f"the spectrum of {detector}'s strain is {ratio:.3g} times {label} from "
                f"{_hertz(low)[:-3]} to {_hertz(high)}, so the noise is "
                f"{'under' if ratio > 1 else 'over'}estimated; give the PSD of these very data"
            )
    return None


def costly_mask(detector: str, masked: np.ndarray, sample_rate: float) -> str | None:
    """Return a warning if much of the top of the band is masked.

    The abrupt start of a segment is made of those frequencies, so masking them hides its first
    cycles. Data at a lower rate do not have them, and lose nothing.
    """
    nyquist = sample_rate / 2
    top = masked[masked[:, 1] >= 0.99 * nyquist, 0].min(initial=nyquist)
    if top >= _COSTLY * nyquist:
        return None
    rate = 2 ** math.ceil(math.log2(2 * top) - 0.01)
    step = sample_rate / 2**12 if top < 10 else 1
    rate = rate if 2 * top >= _COSTLY * rate else 2 * (top // step) * step
    return (
        f"{detector}'s PSD or maximum frequency ends at {_hertz(top)}, far below the Nyquist "
        f"frequency of {nyquist:g} Hz, which hides the start of a ringdown and lowers ln B; use a "
        f"sample rate of {rate:.12g} Hz, or the whole band"
    )
