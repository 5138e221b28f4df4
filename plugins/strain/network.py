"""Where each detector is, how it sees a wave, and when the wave arrives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.response import Antenna, Lisa, Sky

from .detectors import gps_seconds, lal_name, members, radians
from .filters import taper

LISA_ARM = 2.5e9  # metres
_LIGHT, _YEAR, _OBLIQUITY = 299792458.0, 365.256363 * 86400, math.radians(23.4392811)

# The positions that are drawn from a prior on the sky.
SKIES = 2000
# Seconds. A remnant of 70 M☉ loses most of its power in this time.
_COSTLY = 0.002


@cache
def from_bilby(detector: str) -> Any:
    """bilby's interferometer CE, ET1, ET2 or ET3. LAL's C1 and E1 to E3 are others."""
    from bilby.gw.detector import InterferometerList

    return next(each for each in InterferometerList([detector[:2]]) if each.name == detector)


def _site(detector: str) -> tuple[np.ndarray, np.ndarray]:
    """A detector's tensor, and its position in metres."""
    import lal

    name, known, planned = lal_name(detector), lal.cached_detector_by_prefix, [*members("ET CE")]
    if name in known:
        return known[name].response, known[name].location
    if name in planned:
        return from_bilby(name).detector_tensor.astype(np.float32), from_bilby(name).vertex
    if name == "ET" or name in ("LISA", *members("LISA")):
        raise ValueError(f"{detector} has no one pair of antenna patterns; see docs/detectors.md")
    names = ", ".join([*sorted(known), *planned, "ET", "LISA"])
    raise ValueError(f"unknown detector {detector!r}; choose from {names}")


def _checked(t0: float, ra: float, dec: float, psi: float) -> tuple[float, float, float, float]:
    turn = 2 * math.pi
    angles = radians("ra", ra, turn), radians("dec", dec, turn / 4), radians("psi", psi, turn)
    if (seconds := gps_seconds(t0)) < 0:
        raise ValueError(f"t0 must be a GPS time in seconds, not {t0!r}")
    return seconds, *angles


def detector_response(
    detector: str, t0: float, ra: float, dec: float, psi: float
) -> tuple[float, float, float]:
    """Return a detector's antenna patterns, and the delay of a signal's arrival there.

    Parameters
    ----------
    detector : str
        Any prefix that LAL knows, such as H1, L1, V1, K1, G1 or I1; or bilby's ET1, ET2, ET3 and
        CE. A1 is LIGO India, as in bilby.
    t0 : float
        GPS time at the geocentre, in seconds.
    ra, dec, psi : float
        Right ascension, declination and polarisation angle, in radians.

    Returns
    -------
    f_plus, f_cross : float
        The detector measures ``f_plus * h_plus + f_cross * h_cross``.
    delay : float
        Arrival at the detector minus arrival at the geocentre, in seconds.

    Examples
    --------
    >>> response = detector_response("H1", 1126259462.4083147, ra=1.95, dec=-1.27, psi=0.82)
    >>> np.round(response, 4)
    array([ 0.5787, -0.4509,  0.0147])
    """
    import lal

    (tensor, position), (t0, ra, dec, psi) = _site(detector), _checked(t0, ra, dec, psi)
    time = lal.LIGOTimeGPS(t0)
    patterns = lal.ComputeDetAMResponse(tensor, ra, dec, psi, lal.GreenwichMeanSiderealTime(time))
    return *patterns, lal.TimeDelayFromEarthCenter(position, ra, dec, time)


def lisa_positions(t0: float) -> np.ndarray:
    """The spacecraft (3, 3) about their centre, in light seconds along the equatorial axes.

    The orbits are Keplerian, to first order in the eccentricity, and phased as lisaorbits's are.
    """
    orbit, own = 2 * np.pi * t0 / _YEAR, 2 * np.pi / 3 * np.arange(3)
    in_plane = (np.exp(1j * (2 * orbit - own)) - 3 * np.exp(1j * own)) / 2
    tilted = (in_plane.imag - 1j * math.sqrt(3) * np.cos(orbit - own)) * np.exp(1j * _OBLIQUITY)
    return np.transpose([in_plane.real, tilted.real, tilted.imag]) * LISA_ARM / _LIGHT / 12**0.5


def network_response(
    detectors: str | Sequence[str],
    t0: float,
    ra: float,
    dec: float,
    psi: float,
    *,
    sampled_sky: bool = False,
) -> tuple[Antenna | Sky | Lisa, list[float]]:
    """The `members`' response, and the seconds after `t0` at which each one's segment starts.

    `t0` is at the geocentre, or at LISA's centre. With `sampled_sky`, `ra` and `dec` only fix
    the segments, and the response has parameters of those names.
    """
    import lal

    names, (t0, ra, dec, psi) = [*members(detectors)], _checked(t0, ra, dec, psi)
    if set(names) <= {*members("LISA")}:
        channels = "".join(name[-1] for name in names)
        lisa = Lisa(lisa_positions(t0), None if sampled_sky else (ra, dec), psi, channels)
        return lisa, [lisa.delay] * len(names)
    found = np.array([detector_response(name, t0, ra, dec, psi) for name in names])
    delays = found[:, 2].tolist()
    if not sampled_sky:
        return Antenna(found[:, :2]), delays
    tensors, positions = zip(*map(_site, names), strict=True)
    sidereal_time = lal.GreenwichMeanSiderealTime(t0)
    return Sky(tensors, np.divide(positions, _LIGHT), sidereal_time, delays, psi), delays


def project(response: Any, plus: np.ndarray, cross: np.ndarray, rate: float) -> np.ndarray:
    """What each detector records of h₊ and h×, its delay after each sample: (detectors, samples).

    The `response` is that of a fixed sky, and `rate` is in Hz. For LISA, the first eighth of the
    way to the peak is tapered.
    """
    from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

    if isinstance(response, Antenna):
        return response.patterns[:, :1] * plus + response.patterns[:, 1:] * cross
    # A step at the start would wrap round, and LISA hears it far better than a heavy ringdown.
    wave = np.array([plus, cross])
    for each in wave:
        taper(each, int(np.hypot(plus, cross).argmax()) // 8, 0)
    length = next_fast_len(len(plus) + math.ceil(2 * response.delay * rate), real=True)
    gains = response.gains(2 * np.pi * rfftfreq(length, 1 / rate)[None], {})[:, :, 0]
    return irfft((gains * rfft(wave, length)).sum(1), length)[:, : len(plus)]


def latest(detector: str, delays: Sequence[float]) -> float:
    """The last of the delays at which a signal may arrive, from which on it fills the data."""
    if (spread := max(delays) - min(delays)) > _COSTLY:
        warnings.warn(
            f"the prior on the sky spreads the arrival at {detector} over {1e3 * spread:.1f} ms, "
            "and its data are used only from the latest on; give ra and dec too, to cut them there",
            stacklevel=2,
        )
    return max(delays)
