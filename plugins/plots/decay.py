"""Each mode's amplitude against the start time, over the ways in which it should fall."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..statistics import predicted_amplitude
from ..studies.event import EARLY
from ..studies.event_results import EventResults
from ..studies.scan import ScanResults
from .common import COLORS, axis, legend_below
from .predicted_amplitudes import Prediction, predicted_by_binary
from .starts import mark_unconverged, start_panels

_POINTS, _LEAST_SIGMAS = 40, 2.0
# Carried back by many more damping times than this, an amplitude would overflow.
_MOST_E_FOLDS = 100


def reference_fits(scan: ScanResults) -> dict[str, tuple[str, float]]:
    """For each mode, the set and start of the fit that predicts its decay.

    That is the largest set with the mode, at the converged start nearest to an event's focus; in
    a scan, to the default focus, or to t0 if it has no reference mass.
    """
    starts, wanted = scan.starts, 0.0
    if isinstance(scan, EventResults):
        wanted = starts.seconds(scan.focus.start)
    elif starts.reference_mass:
        wanted = EARLY * (starts.mass_seconds or 0)
    found: dict[str, tuple[str, float]] = {}
    for label in sorted(scan.sets, key=lambda label: -label.count("+")):
        jobs = scan.fits_of(label)
        sound = [offset for offset, job in jobs.items() if job.converged]
        for mode in label.split("+") if sound and len(jobs) > 1 else ():
            offset = min(sound, key=lambda each: abs(starts.seconds(each) - wanted))
            if f"amplitude_{mode}" in jobs[offset].quantiles:
                found.setdefault(mode, (label, offset))
    return found


def _offsets(scan: ScanResults) -> np.ndarray:
    return np.linspace(scan.starts.offsets[0], scan.starts.offsets[-1], _POINTS)


def binary_prediction(scan: ScanResults) -> Prediction | None:
    """What the binary predicts across the scan."""
    times = scan.identity["t0"] + scan.starts.seconds(1) * _offsets(scan)
    return predicted_by_binary(scan.record, list(reference_fits(scan)), times)


def _measured(axes: Any, scan: ScanResults, mode: str, label: str, reference: float) -> None:
    """The fits' intervals, which also set the range: a prediction may fall by many decades."""
    name, jobs, color = f"amplitude_{mode}", scan.fits_of(label), COLORS[0]
    x, (text, unit) = np.array(list(jobs)), axis(name, in_words=False)
    q = np.array([job.quantiles[name] for job in jobs.values()]).T / unit
    # On a logarithmic axis, an amplitude that may well be zero would look like a measurement.
    sizes = [job.significance(mode) for job in jobs.values()]
    seen = np.array([not each or each.is_bound or each.sigma >= _LEAST_SIGMAS for each in sizes])
    if seen.any():
        axes.vlines(x[seen], q[0, seen], q[4, seen], color=color, linewidth=1.2)
        axes.vlines(x[seen], q[1, seen], q[3, seen], color=color, linewidth=3.5)
        dots = {"color": color, "markerfacecolor": "w", "markersize": 5}
        axes.plot(x[seen], q[2, seen], "o", label=f"measured with {label}", **dots)
    if not seen.all():
        axes.plot(x[~seen], q[4, ~seen], "v", color=color, label="95 % upper limit")
    y = np.where(seen, q[2], q[4])
    ring = {"color": "k", "markerfacecolor": "none", "markersize": 12}
    axes.plot(reference, y[x == reference], "o", label="reference fit", **ring)
    mark_unconverged(axes, x, y, [job.converged for job in jobs.values()])
    axes.set(ylabel=text, yscale="log", ylim=(q[0].min() / 2, q[4].max() * 2))
    few_decades = q[4].max() / q[0].min() < 100
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if few_decades else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def decay(scan: ScanResults) -> Figure:
    """A panel for each mode: the fits, the decay of the reference fit, and the binary's."""
    references, binary = reference_fits(scan), binary_prediction(scan)
    figure, panels = start_panels(scan, [1.2] * len(references))
    x, step = _offsets(scan), scan.starts.seconds(1)
    fits = {key: scan.results[scan.starts.job_name(*key)] for key in set(references.values())}
    for axes, (mode, (label, offset)) in zip(panels, references.items(), strict=True):
        fit, delays = fits[label, offset], step * (x - offset)
        near = -delays < _MOST_E_FOLDS * fit.posterior[f"damping_time_{mode}"].min()
        band = predicted_amplitude(fit, mode, delays[near])
        low, _, high = np.array(band) / (unit := axis("amplitude")[1])
        axes.fill_between(
            x[near], low, high, color="0.8", linewidth=0, label="decay of the reference fit"
        )
        if binary and mode in binary.amplitudes:
            low, _, high = binary.amplitudes[mode] / unit
            trusted = scan.identity["t0"] + step * x >= binary.trusted_from
            style = {"color": COLORS[1], "linewidth": 1.3}
            axes.plot(x, np.transpose([low, high]), linestyle=":", **style)
            solid = np.where(trusted, [low, high], np.nan).T
            axes.plot(x, solid, **style)
            axes.plot([], [], "-" if trusted.any() else ":", label=binary.label, **style)
        _measured(axes, scan, mode, label, offset)
    legend_below(figure)
    return figure
