"""The figures of one analysis."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from kerr_ringdown.likelihood.covariance import whitened
from kerr_ringdown.likelihood.parameters import split_name
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import Spectrum
from kerr_ringdown.spectrum.modes import parse_modes
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown.waveform.mode_set import mode_set

from ..fitting.results import problem_of, record_of, request_of
from ..statistics.levels import REMNANT
from ..statistics.samples import range_in
from .common import COLORS, Figures, axis, legend_below, look, time_unit_for
from .predicted_amplitudes import predicted_by_binary
from .regions import Layer, credible_regions, imr_layers, joint

if TYPE_CHECKING:
    from bilby.core.result import Result

_KERR_MODES = "220 221 210 330 320 440"
_DEVIATIONS = ("delta_f", "delta_tau")


def mass_and_spin(fits: Mapping[str, Result]) -> Figure:
    """The remnant of each labelled fit to the same data, under the whole binary's."""
    first = next(iter(fits.values()))
    layers = [
        _layer(fit, REMNANT, label, color)
        for (label, fit), color in zip(fits.items(), COLORS, strict=False)
    ]
    truth = first.injection_parameters or {}
    marks = {"truth": [truth[name] for name in REMNANT]} if "final_mass" in truth else {}
    return joint(REMNANT, [*layers, *imr_layers(record_of(first))], marks)


def _layer(result: Result, names: Sequence[str], label: str, color: str) -> Layer:
    x, y = (result.posterior[name] for name in names)
    label += "" if record_of(result)["converged"] else ", not converged"
    return Layer(x, y, label, color, [range_in(result, name) for name in names])


def histograms(result: Result, kinds: Sequence[str]) -> Figure:
    """One panel for each parameter of these kinds that is not fixed."""
    columns, truth, record = result.posterior, result.injection_parameters or {}, record_of(result)
    names = [name for name in columns if split_name(name)[0] in kinds and np.ptp(columns[name])]
    across = min(len(names), 3) or 1
    down = -(-len(names) // across) or 1
    figure = Figure(figsize=(1 + 3.1 * across, 2.8 * down), layout="constrained")
    settings = record["settings"]
    binary = predicted_by_binary(record, settings["modes"], [settings["t0"]])
    for index, name in enumerate(names, 1):
        axes = figure.add_subplot(down, across, index)
        (text, unit), (kind, mode) = axis(name), split_name(name)
        axes.hist(columns[name] / unit, 40, density=True, color=COLORS[0], alpha=0.6)
        axes.set(xlabel=text, ylabel="posterior density", yticks=[])
        if kind in _DEVIATIONS:
            axes.axvline(0, color="k", linewidth=1, label="Kerr")
        elif binary and mode in binary.amplitudes:
            low, _, high = binary.amplitudes[mode][:, 0] / unit
            axes.axvspan(low, high, fill=False, hatch="//", color="0.3", label=binary.label)
        if name in truth:
            axes.axvline(truth[name] / unit, color="k", linestyle="--", label="truth")
    legend_below(figure)
    return figure


def deviations(result: Result) -> Figure:
    """δf against δτ over the whole of their prior, or histograms where either is fixed."""
    modes, truth = record_of(result)["settings"]["deviations"], result.injection_parameters or {}
    pairs = [[f"{kind}_{mode}" for kind in _DEVIATIONS] for mode in modes]
    if not {name for pair in pairs for name in pair} <= set(result.search_parameter_keys):
        return histograms(result, _DEVIATIONS)
    layers = [
        _layer(result, pair, f"mode {mode}", look(i)["color"])
        for i, (mode, pair) in enumerate(zip(modes, pairs, strict=True))
    ]
    marks: dict[str, Sequence[float]] = {"Kerr": (0, 0)}
    if len(pairs) == 1 and pairs[0][0] in truth:
        marks["truth"] = [truth[name] for name in pairs[0]]
    limits = {}
    for key, names in zip(("xlim", "ylim"), zip(*pairs, strict=True), strict=True):
        ends = [0, *(end for name in names for end in range_in(result, name))]
        if np.isfinite(ends).all():
            limits[key] = min(ends), max(ends)
    return joint(pairs[0] if len(pairs) == 1 else _DEVIATIONS, layers, marks, limits)


def whitened_waveform(problem: Problem, samples: Any) -> Figure:
    """Each detector's whitened data, the reconstruction's 90 % band, and the residual."""
    segments, step = problem.segments, problem.network.step
    longest = samples[[f"damping_time_{label}" for label in problem.labels]].max(axis=1)
    # Whitening by the Cholesky factor is causal, so the first samples need no later ones.
    shown = max(8 * longest.median(), segments[0].times[-1] / 10)
    unit, size = time_unit_for(shown)
    count = min(int(min(shown / step, 2048)) + 2, len(segments[0].times))
    figure = Figure(figsize=(8.4, 0.7 + 2 * len(segments)), layout="constrained")
    grid = figure.subplots(len(segments), 2, sharex=True, sharey="row", squeeze=False)
    signals = problem.signals(samples[:500])
    for segment, signal, (left, right) in zip(segments, signals, grid, strict=True):
        white = whitened(segment.acf[:count], np.vstack([segment.strain, signal]).T[:count])
        low, median, high = np.quantile(white[:, 1:], [0.05, 0.5, 0.95], axis=1)
        times = segment.times[:count] / size
        left.plot(times, white[:, 0], color="0.5", linewidth=0.8, label="data")
        left.fill_between(times, low, high, color=COLORS[0], alpha=0.35, linewidth=0)
        left.plot(times, median, color=COLORS[0], label="median reconstruction, and 90 % band")
        left.set_ylabel(f"{segment.detector}, whitened (σ)", parse_math=False)
        right.axhspan(-1, 1, color="0.88", label="±1σ")
        right.plot(times, white[:, 0] - median, color="0.3", linewidth=0.8)
    grid[0, 0].set_title("data and reconstruction")
    grid[0, 1].set_title("residual")
    for axes in grid[-1]:
        axes.set_xlabel(f"time from the start's arrival ({unit})")
        axes.margins(x=0)
    legend_below(figure)
    return figure


def kerr_spectrum(model: Spectrum, columns: Any) -> Figure:
    """Each free sinusoid's posterior, over the modes of a Kerr black hole.

    The black hole has the posterior's median mass, or else the mass at which a spin of 0.7 puts
    its 220 mode on the loudest sinusoid.
    """
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for index, label in enumerate(model.modes.free):
        frequency, tau = columns[f"frequency_{label}"], columns[f"damping_time_{label}"]
        credible_regions(axes, Layer(frequency, 1e3 * tau, label, look(index)["color"]))
    spins = np.linspace(0, 0.95, 96)
    kerr = mode_set(parse_modes(_KERR_MODES), model.modes.fits, "spherical")
    omega = kerr.spectrum(spins)[0]
    if "final_mass" in model.parameters:
        mass = np.median(columns["final_mass"]) * SOLAR_MASS_SECONDS
    else:
        loudest = max(
            model.modes.free,
            key=lambda k: np.median(columns[f"amplitude_{k}"] ** 2 * columns[f"damping_time_{k}"]),
        )
        mass = omega[70, 0].real / (2 * np.pi * np.median(columns[f"frequency_{loudest}"]))
    for label, track in zip(kerr.labels, omega.T, strict=True):
        frequency, tau = track.real / (2 * np.pi * mass), 1e3 * mass / track.imag
        axes.plot(frequency, tau, "k.-", linewidth=0.7, markersize=4, markevery=[0, 50, 70, 90])
        axes.annotate(label, (frequency[-1], tau[-1]), ha="center", va="bottom")
    text = rf"Kerr at ${mass / SOLAR_MASS_SECONDS:.1f}\,M_\odot$; spins 0, 0.5, 0.7, 0.9"
    axes.lines[-1].set_label(text)
    axes.set(xlabel=axis("frequency")[0], ylabel=axis("damping_time")[0])
    axes.use_sticky_edges = False
    axes.margins(0.06)
    legend_below(figure)
    return figure


def result_figures(result: Result) -> Figures:
    """How to draw each figure that applies to an analysis, by its name."""
    samples, model = result.posterior, request_of(record_of(result)).model.frequencies
    figures: Figures = {}
    if "final_mass" in model.parameters:
        figures["mass_spin"] = partial(mass_and_spin, {" + ".join(model.modes.labels): result})
    if own := record_of(result).get("theory_parameters"):
        figures["theory"] = partial(histograms, result, own)
    figures["amplitudes"] = partial(histograms, result, ("amplitude",))
    if problem := problem_of(result):
        figures["waveform"] = partial(whitened_waveform, problem, samples)
    else:
        lost = "this result holds no data and its strain files are gone"
        warnings.warn(f"{lost}, so its waveform is not drawn", stacklevel=4)
    if model.modes.free:
        figures["spectrum"] = partial(kerr_spectrum, model, samples)
    if any(name.startswith("delta_") for name in result.search_parameter_keys):
        figures["deviations"] = partial(deviations, result)
    return figures
