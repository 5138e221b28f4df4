"""From raw strain to an analysis segment: high-pass, downsample, trim, estimate the noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .checked import CheckedStrain
from .series import as_series

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

    from kerr_ringdown.likelihood.segment import Segment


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
