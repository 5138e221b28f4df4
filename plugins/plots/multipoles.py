"""Figures of fits to multipoles. Their times count from an `origin`, such as the peak."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from kerr_ringdown.multipoles.fit import MultipoleFit

from ..numerical_relativity import MultipoleModes, Simulation, SimulationFit, StableAmplitude
from ..numerical_relativity.stability import carried
from .common import Figures


def fit_figure(simulation: Simulation, fit: MultipoleFit, origin: float) -> Figure:
    """Each multipole's modulus, with the fit's and the residual's."""
    count = len(simulation.multipoles)
    figure = Figure(figsize=(6.4, 1 + 2 * count), layout="constrained")
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    times = simulation.times
    inside = times >= fit.start
    for axes, (index, values) in zip(panels, simulation.multipoles.items(), strict=True):
        model = fit.multipole(*index, times[inside])
        axes.plot(times - origin, abs(values), color="0.7", linewidth=3, label="data")
        axes.plot(times[inside] - origin, abs(model), linewidth=1, label="fit")
        axes.plot(times[inside] - origin, abs(values[inside] - model), label="residual")
        axes.set(ylabel=f"|h{index}|", yscale="log" if values.any() else "linear")
    panels[0].legend()
    panels[0].set_title(f"mass {fit.mass:.6g}, spin {fit.spin:.5f}, mismatch {fit.mismatch:.2g}")
    panels[-1].set_xlabel(f"time from {origin:.7g}")
    return figure


def scan_figure(
    fits: Sequence[MultipoleFit],
    origin: float,
    reference_time: float = 0.0,
    stable: Mapping[str, StableAmplitude] | None = None,
) -> Figure:
    """Mismatch, amplitudes and any fitted remnant, against the start of the window.

    Amplitudes are carried to the reference time, so a mode that is really there draws level lines.
    A broad line marks each `stable` stretch.
    """
    starts = np.array([fit.start for fit in fits]) - origin
    remnant = {name: [getattr(fit, name) for fit in fits] for name in ("mass", "spin")}
    varying = {name: values for name, values in remnant.items() if np.ptp(values)}
    figure = Figure(figsize=(6.4, 5.6 + 1.4 * len(varying)), layout="constrained")
    mismatch, size, phase, *others = figure.subplots(3 + len(varying), sharex=True)
    mismatch.semilogy(starts, [max(fit.mismatch, 1e-32) for fit in fits], "k.-")
    mismatch.set_ylabel("mismatch")
    for label, logs in carried(fits, origin + reference_time).items():
        [line] = size.plot(starts, logs.real / np.log(10), ".-", label=label)
        phase.plot(starts, np.unwrap(np.angle(np.exp(1j * logs.imag))), ".-")
        if stable and (found := stable.get(label)) and found.stable:
            level = np.log10(abs(found.amplitude))
            size.hlines(level, found.first, found.last, line.get_color(), linewidth=9, alpha=0.3)
    size.set_ylabel(rf"$\log_{{10}}$ amplitude at {reference_time:g}")
    size.legend(ncols=4, fontsize="small")
    phase.set_ylabel(f"phase at {reference_time:g} (rad)")
    for axes, (name, values) in zip(others, varying.items(), strict=True):
        axes.plot(starts, values, "k.-")
        axes.set_ylabel(name)
    figure.axes[-1].set_xlabel(f"start of the window, from {origin:.7g}")
    return figure


def modes_figure(found: Mapping[str, MultipoleModes]) -> Figure:
    """Each multipole's free sinusoids over the Kerr spectrum. Those of a real mode gather on it."""
    held = {label: each for label, each in found.items() if each.amplitudes}
    rows = -(-len(held) // (columns := min(len(held), 2)))
    figure = Figure(figsize=(1 + 5.4 * columns, 0.6 + 3 * rows), layout="constrained")
    for place, (label, each) in enumerate(held.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        starts, omega = map(np.array, zip(*each.sinusoids, strict=True))
        dots = axes.scatter(omega.real, omega.imag, 9, starts)
        for mode, z in each.spectrum.items():
            point = z.real, z.imag
            if mode in each.amplitudes:
                axes.plot(*point, "ko", mfc="none", ms=9)
                axes.annotate(mode, point, (-4, 8), textcoords="offset points", rotation=90)
            else:
                axes.plot(*point, "+", c="0.6", ms=9)
        reach = np.array([*each.spectrum.values()])
        top = 1.6 * max(each.spectrum[mode].imag for mode in each.amplitudes) + 2 * reach.imag.min()
        axes.set(xlim=(reach.real.min() - 0.1, reach.real.max() + 0.1), ylim=(-top / 20, top))
        axes.set(title=f"multipole {label}", xlabel="frequency ω", ylabel="damping rate 1/τ")
    figure.colorbar(dots, ax=figure.axes[columns - 1], label="start of the free fit")
    figure.suptitle("dots: free sinusoids; circles: stable modes; crosses: others tried", size=12)
    return figure


def fit_figures(result: SimulationFit) -> Figures:
    """How to draw whichever the result holds of its data, a scan and a search for modes."""
    figures: Figures = {}
    if result.data is not None:
        figures["fit"] = partial(fit_figure, result.data, result.fit, result.origin)
    if result.scan:
        time, stable = result.settings["reference_time"], result.stable_amplitudes
        figures["scan"] = partial(scan_figure, result.scan, result.origin, time, stable)
    if result.found:
        figures["modes"] = partial(modes_figure, result.found)
    return figures
