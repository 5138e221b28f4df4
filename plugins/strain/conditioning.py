"""From raw strain to analysis segments, cut from a stretch that is filtered and surveyed once."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import positive
from kerr_ringdown.likelihood.segment import Segment

from . import filters, noise, welch
from .cutting import Cut, Options, cut, rate_ratio
from .detectors import gps_seconds, nature
from .stretch import (
    LENGTH,
    Recording,
    as_recording,
    as_series,
    constant_runs,
    select_stretch,
    without_dropouts,
)
from .survey import LOUD, Peak, Transient, costly_mask, survey

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

# The survey stops at this fraction of the Nyquist frequency, below any anti-aliasing filter.
_TOP = 0.8
# A transient of less energy, an SNR of 21, changes ln B by a few per cent at most.
_SPOILING = 900.0
# In the stretch's unit of time. The event fades in the segment, or at most this long before it; a
# gate's taper may reach this far beyond the missing noise; and noise never stays constant so long.
_LATEST_START, _GATE_REACH, _SHORTEST_DROPOUT = 0.05, 0.5, 0.002
# After a segment the high-pass rings with the event for this long, or for the margin.
_RINGING = 0.5


def _meeting(
    transients: list[Transient], start: float, end: float, gate_reach: float = 0.0
) -> list[Transient]:
    """Those that reach into a span of GPS times."""
    return [
        each
        for each in transients
        if max(each.start - end, start - each.end) < (0 if each.energy else gate_reach)
    ]


class CheckedStrain:
    """The stretch that `condition` uses for any start in the same whole `time_unit` as ``t0``.

    The arguments are those of `condition`. `transients` lists its glitches, gates and signals.
    """

    def __init__(
        self,
        series: TimeSeries,
        detector: str,
        t0: float,
        *,
        sample_rate: float | str = "native",
        psd: FrequencySeries | None = None,
        masked: Sequence[tuple[float, float]] = (),
        **options: Any,
    ) -> None:
        t0 = gps_seconds(t0)
        recording = as_recording(series, t0)
        if isinstance(sample_rate, str):
            native = sample_rate == "native"
            sample_rate = recording.rate if native else positive("sample_rate", sample_rate)
        self.detector, self.source = detector, recording.source
        self.options = Options(sample_rate, **options)
        self._given = None if psd is None else noise.psd_arrays(psd, detector)
        self._masked = noise.masked_bands(masked, self._given, self.options.f_min, sample_rate / 2)
        # The last windows and their autocovariance, which the next start is likely to share.
        self._last: tuple[welch.Windows | None, np.ndarray] = None, np.zeros(0)

        if (unit := self.options.unit) > 1:
            recording = as_recording(series, t0, unit)
        # At the very ends of the data, only the arrival may lie within them.
        nearest = np.clip(t0, recording.start, recording.start + recording.duration - 1e-6)
        t0 = float(nearest) if abs(nearest - t0) < _LATEST_START * unit else t0
        stretch = select_stretch(recording, t0, unit)
        self._examine(without_dropouts(stretch, t0) if psd is None else stretch)
        # Constant strain is a gap in noisy data. Without noise it is ordinary, and no transient.
        if psd is not None and self.transients and constant_runs(stretch).size:
            self._examine(without_dropouts(stretch, t0))

    def _used(self, frequencies: np.ndarray) -> np.ndarray:
        """Mark the frequencies at which the data are checked."""
        low, high = self.options.f_min, _TOP * self.options.sample_rate / 2
        return (frequencies > low) & (frequencies < high) & ~noise.within(frequencies, self._masked)

    def _examine(self, raw: Recording) -> None:
        """Do the costly work: the high-pass and the survey, which data without noise skip."""
        options = self.options
        ratio = rate_ratio(raw, options.sample_rate)
        self._stretch = raw
        self._fault: str | None = None
        self.transients: list[Transient] = []
        self._noise = raw.samples  # at the segment's rate, and tapered only within the margins
        if raw.duration <= 2 * options.margin:
            return
        values = filters.high_pass(raw.samples, raw.rate, options.corner)
        self._stretch = replace(raw, samples=values.copy())
        if ratio < 1:
            filters.taper(values, *[round(options.margin / 2 * raw.rate)] * 2)
            values = filters.resample(values, ratio, 0.0)
        self._noise = values
        surveyed = replace(raw, samples=values, rate=options.sample_rate)
        if found := survey(surveyed, options.margin, self._used, self.detector, self._given):
            self.transients, self._fault = found
            dropouts = raw.start + constant_runs(raw, _SHORTEST_DROPOUT) / raw.rate
            self.transients += [Transient(a, b, a, b, 0.0) for a, b in dropouts]

    def peaks(self, delay: float) -> list[Peak]:
        """Return where the whitened strain peaks, in the times of ``t0``: less ``delay``."""
        return [Peak(each.peak - delay, each.snr) for each in self.transients if each.energy]

    def cut(self, t0: float, delay: float, whole: bool = True) -> Cut:
        """Resample the stretch for the segment from ``t0 + delay``."""
        if not abs(delay) <= self.options.unit:
            raise ValueError(f"delay must be a light travel time in seconds, not {delay}")
        arrival = (gps_seconds(t0) - self._stretch.start) + delay
        return cut(self._stretch, arrival, self.options, estimate=self._given is None, whole=whole)

    def segment(self, t0: float, delay: float = 0.0) -> Segment:
        """Return the segment from ``t0 + delay``, with a warning for each fault of the data."""
        data, values, windows = self._with_windows(t0, delay)
        strain, rate = data.values[data.segment], self.options.sample_rate
        last, acf = self._last
        if windows != last or values is not self._noise:
            acf = self._autocovariance(welch.welch(values, rate, *windows), len(strain))
            self._last = windows, acf
        for message in filter(None, (self._fault, costly_mask(self.detector, self._masked, rate))):
            warnings.warn(message, stacklevel=3)
        return Segment(self.detector, strain, data.offset + np.arange(len(strain)) / rate, acf)

    def spectrum(self, t0: float, delay: float) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies, and the PSD of the high-passed data that `segment` estimates."""
        _, values, windows = self._with_windows(t0, delay)
        return welch.welch(values, self.options.sample_rate, *windows)

    def _autocovariance(self, measured: tuple[np.ndarray, np.ndarray], size: int) -> np.ndarray:
        (frequencies, power), options = measured, self.options
        # What the filter let through is the noise there whatever a PSD says, if it is resolved.
        is_measured = options.level_below == "data" and frequencies[1] * self._stretch.unit <= 1
        below = power[frequencies < options.f_min].max(initial=0.0) if is_measured else None
        band = options.sample_rate, size, options.f_min
        spectrum = self._given or (*measured, f"the spectrum of {self.source}")
        spectrum, raised = noise.masked_lags(spectrum, self._masked, *band)
        try:
            return noise.spectrum_to_lags(spectrum, *band, below) + raised
        except ValueError as error:
            # A band-pass can leave too wide a range of levels for any covariance.
            raise (ValueError(self._fault) if self._fault and not self._given else error) from None

    def _with_windows(self, t0: float, delay: float) -> tuple[Cut, np.ndarray, welch.Windows]:
        """The segment, and the samples and windows for its spectrum. Warns of nearby transients."""
        data, options, rate = self.cut(t0, delay, False), self.options, self.options.sample_rate
        origin, unit = self._stretch.start, self._stretch.unit
        start, end = float(t0) + delay, float(t0) + delay + options.duration
        early = max(_LATEST_START * unit, options.duration / 4) + nature(self.detector).memory
        bad = [
            each
            for each in self.transients
            if not each.energy
            or (each.energy > LOUD and (each.fades < start - early or each.peak > end))
        ]
        spoiling = [each for each in bad if not 0 < each.energy < _SPOILING]
        size = welch.window_size(data.kept, unit * rate)
        usual = list(range(data.kept.start, data.kept.stop - size + 1, size // 2))
        values = data.values
        if options.psd_windows == "off-source":
            values, windows = self._noise, self._off_source(start, len(usual), size, spoiling)
        elif spans := self._in_samples(spoiling):
            windows = welch.clean_windows(data.kept, data.usable, size, unit * rate, spans)
        else:
            windows = usual, size

        inside = _meeting(spoiling, origin + usual[0] / rate, origin + (usual[-1] + size) / rate)
        if near := _meeting(bad, start, end, _GATE_REACH * unit):
            self._warn(
                near,
                "close enough to distort the segment; use strain without it, leave this detector "
                "out, or move t0 if that is the event",
            )
        elif inside and self._given is None and windows:
            self._warn(inside, "which is kept out of the noise spectrum")
        if self._given is None and not windows:
            problem = "too little clean noise is left for a spectrum; give a PSD"
            if inside:
                self._warn(inside, f"and {problem}")
            else:
                warnings.warn(f"beside the event in {self.detector}, {problem}", stacklevel=4)
        return data, values, windows or (usual, size)

    def _in_samples(self, transients: list[Transient]) -> list[tuple[float, float]]:
        rate, origin = self.options.sample_rate, self._stretch.start
        return [((each.start - origin) * rate, (each.end - origin) * rate) for each in transients]

    def _off_source(
        self, start: float, count: int, size: int, spoiling: list[Transient]
    ) -> welch.Windows | None:
        """The windows that avoid the event, as far as the survey sees it, and any glitch."""
        rate, origin, margin = self.options.sample_rate, self._stretch.start, self.options.margin
        unit = self._stretch.unit
        start = welch.stairs(start / unit) * unit
        end = start + self.options.duration + max(_RINGING * unit, margin)
        event = self._in_samples(_meeting(self.transients, start - welch.MERGER * unit, end))
        arrival = (start - origin) * rate
        resumes = max([(end - origin) * rate, *(last + 1 for _, last in event)])
        usable = margin * rate, len(self._noise) - margin * rate
        # The stretch moves on at each whole unit. Keep to what it holds on either side of that.
        held = ((LENGTH / 2 - 1) * unit - margin - 2 * _LATEST_START * unit) * rate
        if usable[0] <= arrival - held and arrival + held <= usable[1]:
            usable = arrival - held, arrival + held
        spans = [*event, *self._in_samples(spoiling)]
        return welch.off_source_windows(usable, arrival, resumes, count, size, unit * rate, spans)

    def _warn(self, transients: list[Transient], consequence: str) -> None:
        worst = max(transients, key=lambda each: each.energy or np.inf)
        what = f"a transient of SNR {worst.snr:.0f}" if worst.energy else "a gate or dropout"
        others = sum(each.start > worst.end or each.end < worst.start for each in transients)
        more = f" (and {others} more)" if others else ""
        warnings.warn(
            f"{self.detector} has {what} at GPS {worst.peak:.3f}{more}, {consequence}", stacklevel=5
        )


def condition(
    series: TimeSeries,
    detector: str,
    t0: float,
    *,
    delay: float = 0.0,
    sample_rate: float | str = "native",
    duration: float = 0.2,
    f_min: float = 20,
    psd: FrequencySeries | None = None,
    first_sample: str = "midpoint",
    high_pass: bool = True,
    level_below: str = "data",
    masked: Sequence[tuple[float, float]] = (),
    psd_windows: str = "off-source",
) -> Segment:
    """Filter and downsample strain, and cut out the segment that starts at ``t0 + delay``.

    Parameters
    ----------
    series : gwpy.timeseries.TimeSeries
        Raw strain of any length, with NaN in its gaps. Up to 32 s around ``t0`` are used, or
        more for a ``duration`` above 1 s, an ``f_min`` below 5 Hz or a rate below 256 Hz.
    detector : str
        The detector's name.
    t0 : float
        The start time, in GPS seconds.
    delay : float
        Seconds from ``t0`` to its arrival at this detector, as `detector_response` gives it.
    sample_rate : float or "native"
        The segment's rate in Hz, at most that of ``series``; or that very rate.
    duration : float
        The segment's length in seconds.
    f_min : float
        The corner of the high-pass and the low end of the band, in Hz; 0 for no filter.
    psd : gwpy.frequencyseries.FrequencySeries, optional
        The noise's one-sided power spectral density. By default it is estimated from ``series``.
        If it ends below the Nyquist frequency, the band above is masked.
    first_sample : {"nearest", "next", "midpoint"}
        Start at the sample of ``series`` nearest the arrival, or at the first one not before it;
        or shift the data so that the first sample is half a step after the arrival. With
        ``"midpoint"`` results are smooth in ``t0``, and depend least on the rate.
    high_pass : bool
        False leaves out the filter, for strain that has been high-passed already.
    level_below : {"data", "psd"}
        What sets the raised spectrum below ``f_min``: the noise that the filtered data hold
        there, or the PSD, as in `autocovariance`. Under 6 s of data it is always the PSD.
    masked : sequence of (float, float)
        Bands, from and to a frequency in Hz, that are to carry no weight.
    psd_windows : {"off-source", "all"}
        Whether the estimated spectrum leaves out the event and its inspiral, or takes the middle
        of the data with the event in it, as the ``ringdown`` package does.

    Returns
    -------
    Segment

    Warns
    -----
    UserWarning
        If the stretch has a glitch or a gate, was band-passed, or does not match ``psd``.

    Examples
    --------
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = 1e-21 * np.random.default_rng(0).standard_normal(16 * 4096)
    >>> series = TimeSeries(noise, t0=1400000000, sample_rate=4096)
    >>> segment = condition(series, "H1", 1400000008.3)
    >>> len(segment.strain), round(float(segment.times[0]) * 4096, 6)
    (819, 0.5)
    """
    strain = CheckedStrain(
        as_series(series, detector),
        detector,
        t0,
        sample_rate=sample_rate,
        duration=duration,
        f_min=f_min,
        psd=psd,
        first_sample=first_sample,
        high_pass=high_pass,
        level_below=level_below,
        masked=masked,
        psd_windows=psd_windows,
    )
    return strain.segment(t0, delay)


def noise_spectrum(
    series: TimeSeries, t0: float, *, delay: float = 0.0, **options: Any
) -> FrequencySeries:
    """Return the PSD that `condition` estimates with the same arguments, in 1/Hz.

    It is the spectrum of the high-passed data.
    """
    from gwpy.frequencyseries import FrequencySeries

    strain = CheckedStrain(series, str(series.name or "the series"), t0, **options)
    frequencies, power = strain.spectrum(t0, delay)
    return FrequencySeries(power, f0=0, df=frequencies[1], unit="1/Hz", name=f"of {strain.source}")
