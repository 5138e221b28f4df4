"""The peak and the sky that a posterior and the strain suggest, and why."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .arrivals import find_arrivals, responses
from .posterior import BinaryPosterior

# A true draw from a posterior is seldom this far below the best in squared signal-to-noise ratio.
_WELL_MATCHED, _FEWEST = 20.0, 5
# How near to the peak a given t0 must arrive, in seconds, to be taken for it.
_AT_PEAK = 1e-3
# Among samples whose arrivals are as good to this many seconds, the most central sky is taken.
_ALIKE = 1e-4


class Draw(NamedTuple):
    """One sample's peak at the geocentre, in GPS seconds, and its angles in radians."""

    t0: float
    ra: float
    dec: float
    psi: float | None


@dataclass(frozen=True)
class Placement:
    """`values` and a sentence for each in `reasons`, by the name of the setting.

    `peak` is at the geocentre for the chosen sky, whether or not t0 was given. `peaks` and `snrs`
    are by detector, and `sample` is the row that gave the angles. The samples' peaks lie within
    `spread` seconds of ours.
    """

    values: dict[str, Any]
    reasons: dict[str, str]
    peak: float
    peaks: dict[str, float]
    snrs: dict[str, float]
    sample: int
    draws: tuple[Draw, ...]
    spread: float


def choose(
    posterior: BinaryPosterior,
    series: Mapping[str, Any],
    spectra: Mapping[str, Any] | None = None,
    *,
    t0: float | None = None,
    ra: float | None = None,
    dec: float | None = None,
    f_min: float = 20.0,
) -> Placement:
    """Choose t0, ra, dec and psi.

    `series` and `spectra` hold raw strain and any noise spectra as gwpy series, by detector. A
    given `t0` or sky is kept, and the other is chosen to keep the peak's arrival at the detectors.
    psi is left out if the file has none.
    """
    if (ra is None) != (dec is None):
        raise ValueError("give both ra and dec, or leave both to the posterior")
    sky = None if ra is None or dec is None else (ra, dec)
    arrivals = find_arrivals(posterior, series, spectra or {}, near=t0, sky=sky, f_min=f_min)
    detectors, matches = list(series), arrivals.matches
    network = matches.network
    good = network >= min(network.max() - _WELL_MATCHED, np.sort(network)[-_FEWEST:][0])
    times = matches.peaks[:, None] + arrivals.delays  # (rows, detectors)
    peaks, powers = np.median(times[good], axis=0), np.median(matches.powers[good], axis=0)
    loudest = int(powers.argmax())

    def distances(geocentre: Any) -> np.ndarray:
        """How far each sample's arrivals are from the peaks, weighted to the louder detectors."""
        offsets = np.reshape(geocentre, (-1, 1)) + arrivals.delays - peaks
        return np.sqrt(offsets**2 @ powers / powers.sum())

    centres, skies = matches.peaks, arrivals.sky
    misses = np.where(good, distances(centres), np.inf)
    centrality = np.array([np.median(_nearness(skies, each)) for each in skies])
    best = int(np.where(misses < misses.min() + _ALIKE, centrality, -np.inf).argmax())
    why_sky = "whose peak reaches the detectors at the median times"
    if sky:
        best = int(_nearness(skies, sky).argmax())
        why_sky = "which is nearest to the given sky position"
        delays = responses(arrivals.strains, peaks[loudest], sky)[2]
        centres, skies = times[:, loudest] - delays[loudest], np.array([sky] * len(skies))
        peak = peaks[loudest] - delays[loudest]
    elif t0 is not None and distances(t0).min() < _AT_PEAK:
        best = int(distances(t0).argmin())
        why_sky = "which best brings the given t0 to the detectors at the peak"
        peak = peaks[loudest] - arrivals.delays[best, loudest]
    else:
        peak = centres[best]
    psis = posterior["psi"][arrivals.rows].tolist() if "psi" in posterior else [None] * len(skies)
    every = [Draw(*each) for each in zip(centres.tolist(), *skies.T.tolist(), psis, strict=True)]
    # A template that finds under half of the signal has not found its peak.
    matched = np.flatnonzero(network > network.max() / 2)
    row, where = int(arrivals.rows[best]), detectors[loudest]
    early, late = 1e3 * (np.quantile(times[matched, loudest], [0.05, 0.95]) - peaks[loudest])
    found = (
        f"the samples' waveforms match the strain with a signal-to-noise ratio of "
        f"{math.sqrt(powers.sum()):.1f}, and their 22 mode peaks in {where} at "
        f"{peaks[loudest]:.4f} ({early:+.1f} to {late:+.1f} ms, 90 %)"
    )
    values = every[best]._replace(t0=float(peak) if t0 is None else t0)._asdict()
    reasons = dict.fromkeys(("ra", "dec", "psi"), f"From sample {row}, {why_sky}.")
    if t0 is not None:
        reasons["t0"] = f"As given, {1e3 * (t0 - peak):+.1f} ms from the peak: {found}."
    else:
        origin = "the given sky position" if sky else f"sample {row}"
        reasons["t0"] = f"The peak at the geocentre for {origin}: {found}."
    if sky:
        offsets = zip(detectors, peak + delays - peaks, strict=True)
        remarks = "".join(
            f" With it, the peak is put {1e3 * offset:+.1f} ms from where it is found in {name}."
            for name, offset in offsets
            if abs(offset) > _AT_PEAK
        )
        reasons |= dict.fromkeys(("ra", "dec"), f"As given.{remarks}")
    if values["psi"] is None:
        del values["psi"], reasons["psi"]
    return Placement(
        values,
        {name: reasons[name] for name in values},
        float(peak),
        dict(zip(detectors, peaks.tolist(), strict=True)),
        dict(zip(detectors, np.sqrt(powers).tolist(), strict=True)),
        row,
        tuple(every[i] for i in matched),
        1e-3 * max(-early, late),
    )


def _nearness(skies: np.ndarray, sky: Any) -> np.ndarray:
    """The cosine of the angle from each of (rows, 2) positions to one."""
    (ras, decs), (ra, dec) = skies.T, sky
    return np.sin(decs) * np.sin(dec) + np.cos(decs) * np.cos(dec) * np.cos(ras - ra)
