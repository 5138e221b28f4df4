"""The P-P plot of an injection campaign."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from kerr_ringdown.likelihood.parameters import kind_of, latex_label

from .common import COLORS, legend_below


def pp_plot(ranks: Mapping[str, np.ndarray], p_values: Mapping[str, float]) -> Figure:
    """The distribution of each parameter's ranks, over the 1, 2 and 3σ bands of uniform ones."""
    from scipy.stats import binom

    count = len(next(iter(ranks.values())))
    figure = Figure(figsize=(6, 5.2), layout="constrained")
    axes = figure.subplots()
    levels = np.linspace(0, 1, 501)
    for share in (0.6827, 0.9545, 0.9973):
        low, high = np.array(binom.interval(share, count, levels)) / count
        axes.fill_between(levels, low, high, color="k", alpha=0.08, linewidth=0)
    for index, (name, values) in enumerate(ranks.items()):
        symbol = latex_label(name) if kind_of(name) else "network SNR"
        axes.step(
            np.r_[0, np.sort(values), 1],
            np.r_[: count + 1, count] / count,
            where="post",
            color=COLORS[index % len(COLORS)],
            linestyle=("-", "--", ":", "-.")[index // len(COLORS) % 4],
            linewidth=1.1,
            label=f"{symbol} ({p_values[name]:.2g})",
            gid=name,
        )
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="fraction of the posterior below the truth")
    axes.set_ylabel("cumulative fraction of injections")
    axes.set_title(f"{count} injections: combined $p$ = {p_values['combined']:.2g}")
    legend_below(figure)
    return figure
