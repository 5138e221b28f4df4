"""The figures of a start-time scan."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from kerr_ringdown.likelihood.parameters import kind_of, split_name

from ..fitting.summary import Summary
from ..statistics.levels import REMNANT
from ..studies.scan import Gain, ScanResults
from .common import Figures, axis, legend_below, look
from .decay import decay, reference_fits
from .regions import IMR_LABEL, Layer, credible_regions, imr_layers
from .starts import mark_unconverged, start_panels

_MOST_REGIONS = 4
_LN_B_TICKS = np.array([5, 10, 100, 1e3, 1e4, 1e5])
_DASHES = ("-", "--", ":")


def _posteriors(axes: Any, scan: ScanResults, name: str) -> None:
    """One parameter's median and its 50 % and 90 % intervals, for each set that has it."""
    text, unit = axis(name, in_words=False)
    for index, label in enumerate(scan.sets):
        if not (
            jobs := {x: job for x, job in scan.fits_of(label).items() if name in job.quantiles}
        ):
            continue
        x, color = np.array(list(jobs)), look(index)["color"]
        q = np.array([job.quantiles[name] for job in jobs.values()]).T / unit
        for low, high, width in ((q[0], q[4], 2), (q[1], q[3], 6)):
            if len(x) > 1:
                axes.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
            else:
                axes.vlines(x, low, high, color=color, alpha=0.4, linewidth=width)
        axes.plot(x, q[[0, 4]].T, color=color, linewidth=0.6)
        axes.plot(x, q[2], label=label, **look(index))
        mark_unconverged(axes, x, q[2], [job.converged for job in jobs.values()])
    if name in scan.truth:
        axes.axhline(scan.truth[name], color="k", linewidth=1, label="true remnant")
    if imr := scan.record.get("posterior", {}).get("samples", {}).get(name):
        for end in np.percentile(imr, [5, 95]):
            axes.axhline(end, color="k", linestyle="--", linewidth=1, label=f"{IMR_LABEL}, 90 %")
    axes.set_ylabel(text)


def _evidence(axes: Any, scan: ScanResults) -> None:
    """ln B for each added mode; or, where no set extends another, against noise."""
    offsets, labels = scan.starts.offsets, scan.sets
    curves = []
    for larger, smaller in scan.comparisons:
        added = [mode for mode in larger.split("+") if mode not in smaller.split("+")]
        points = {x: gain for x in offsets if (gain := scan.gains(larger, x).get(smaller))}
        curves.append((larger, f"{'+'.join(added)} added to {smaller}", points))
    for label in () if scan.comparisons else labels:
        points = {
            x: Gain(job.log_bayes_factor, job.log_bayes_factor_error, job.converged)
            for x, job in scan.fits_of(label).items()
        }
        curves.append((label, f"{label} against noise", points))
    curves = [curve for curve in curves if curve[2]]
    for index, (label, text, points) in enumerate(curves):
        x, (values, errors, sound) = np.array(list(points)), zip(*points.values(), strict=True)
        repeats = [curve[0] for curve in curves[:index]].count(label)
        style = look(labels.index(label)) | {"linestyle": _DASHES[repeats % len(_DASHES)]}
        axes.errorbar(x, values, errors, fmt="none", color=style["color"])
        axes.plot(x, values, label=text, markerfacecolor="w", **style)
        mark_unconverged(axes, x, values, sound)
    axes.axhline(0, color="k", linewidth=0.7)
    if scan.comparisons and any(abs(gain[0]) > 30 for *_, each in curves for gain in each.values()):
        axes.set_yscale("symlog", linthresh=10, linscale=2)
        axes.yaxis.set_major_locator(FixedLocator([0, *_LN_B_TICKS, *-_LN_B_TICKS]))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.autoscale_view()
    axes.margins(y=0.1)
    axes.set_ylabel(r"$\ln B$")


def against_start(scan: ScanResults, names: Sequence[str], *, evidence: bool) -> Figure:
    """A panel for each named parameter, and one for the Bayes factors, against the start time."""
    figure, panels = start_panels(scan, [1.0] * len(names) + [0.8] * evidence)
    for axes, name in zip(panels, names, strict=False):
        _posteriors(axes, scan, name)
    if evidence:
        _evidence(panels[-1], scan)
    legend_below(figure)
    return figure


def _significances(scan: ScanResults) -> dict[tuple[str, str], dict[float, Summary]]:
    """For each set and added mode, the jobs that have its significance, by start."""
    return {
        (label, mode): jobs
        for label in scan.sets
        for mode in label.split("+")
        if (jobs := {x: job for x, job in scan.fits_of(label).items() if job.significance(mode)})
    }


def significance(scan: ScanResults) -> Figure:
    """How far each added mode's amplitude is from zero, against the start time."""
    figure, (axes,) = start_panels(scan, [1.2])
    for (label, mode), jobs in _significances(scan).items():
        x, sizes = np.array(list(jobs)), [job.significance(mode) for job in jobs.values()]
        y, bound = map(np.array, zip(*sizes, strict=True))
        dashes = _DASHES[(label.split("+").index(mode) - 1) % len(_DASHES)]
        style = look(scan.sets.index(label))
        axes.plot(x, y, linestyle=dashes, label=f"{mode} in {label}", **style)
        if bound.any():
            arrows = {"marker": "^", "markersize": 10, "markerfacecolor": "w", "color": "k"}
            axes.plot(x[bound], y[bound], linestyle="", label="lower bound", **arrows)
        mark_unconverged(axes, x, y, [job.converged for job in jobs.values()])
    axes.set(ylabel="significance (σ)", ylim=(-0.1, max(axes.get_ylim()[1] + 0.2, 3.2)))
    legend_below(figure)
    return figure


def regions(scan: ScanResults, labels: Sequence[str]) -> Figure:
    """Mass against spin at a few of the start times, in a panel for each set of modes."""
    offsets = scan.starts.offsets
    chosen = np.linspace(0, len(offsets) - 1, min(len(offsets), _MOST_REGIONS)).round().astype(int)
    colors = list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.85, len(chosen)))))
    figure = Figure(figsize=(1.4 + 3.5 * len(labels), 3.9), layout="constrained")
    panels = figure.subplots(1, len(labels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, label in zip(panels, labels, strict=True):
        # Late starts give wide regions, which go underneath.
        for index, color in zip(chosen[::-1], colors[::-1], strict=True):
            if not (job := scan.at(label, offsets[index])):
                continue
            samples, text = scan.samples(job.name), f"from {offsets[index]:g} {scan.starts.unit}"
            text += "" if job.converged else f", {label} not converged"
            ranges = [job.prior_ranges.get(name, (-np.inf, np.inf)) for name in REMNANT]
            layer = Layer(samples["final_mass"], samples["final_spin"], text, color, ranges)
            credible_regions(axes, layer, [0.9])
        for layer in imr_layers(scan.record):
            credible_regions(axes, layer, [0.9])
        if scan.truth:
            remnant = scan.truth["final_mass"], scan.truth["final_spin"]
            axes.plot(*remnant, "k+", markersize=14, label="true remnant")
        axes.set(xlabel=axis("final_mass")[0], title=f"{label}: 90 % regions")
    panels[0].set_ylabel(axis("final_spin")[0])
    legend_below(figure)
    return figure


def scan_figures(scan: ScanResults) -> Figures:
    """How to draw each figure that applies to a scan, by its name."""
    sampled = dict.fromkeys(name for job in scan.summaries.values() for name in job.sampled)
    spectrum = [name for name in sampled if (kind := kind_of(name)) and kind.role == "spectrum"]
    main = [name for name in spectrum if not split_name(name)[1]] or spectrum
    modes = dict.fromkeys(mode for label in scan.sets for mode in label.split("+"))
    others = [f"amplitude_{mode}" for mode in modes] + [n for n in spectrum if n not in main]
    figures: Figures = {"scan": partial(against_start, scan, main, evidence=True)}
    others += scan.record.get("theory_parameters", [])
    if _significances(scan):
        figures["significance"] = partial(significance, scan)
    if reference_fits(scan):
        figures["decay"] = partial(decay, scan)
    figures["modes"] = partial(against_start, scan, others, evidence=False)
    if kerr := [s for s in scan.sets if not all(m.startswith("free") for m in s.split("+"))]:
        figures["regions"] = partial(regions, scan, kerr)
    return figures
