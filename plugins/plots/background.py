"""The figures of a background: the event among the trials, and its significance by start."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..studies.background_results import ANY_START, INJECTIONS, BackgroundResults
from ..studies.ranks import Rank, binomial_interval, in_sigma
from .common import COLORS, Figures, legend_below

# A curve of many trials is drawn through at most this many of them.
_CURVE_POINTS = 600
_TRIALS, _EVENT, _INJECTIONS = COLORS[:3]


def _survival(axes: Any, values: np.ndarray, color: str, name: str) -> None:
    """The share of `values` at or above each one, with its 90 % band."""
    total = len(values)
    spread = np.r_[np.geomspace(1, total, _CURVE_POINTS), np.linspace(1, total, _CURVE_POINTS)]
    counts = np.unique(spread.round().astype(int))[::-1]
    levels = np.sort(values)[total - counts]
    label = f"{total:,} {name} (90 % band)"
    axes.step(levels, counts / total, where="pre", color=color, label=label)
    band = binomial_interval(counts, total)
    axes.fill_between(levels, *band, step="pre", color=color, alpha=0.2, linewidth=0)


def _mark_sigmas(axes: Any, lowest: float) -> None:
    from scipy.special import ndtr

    axes.set(yscale="log", ylim=(lowest, 1.3))
    right = axes.secondary_yaxis("right")
    right.set_yticks(ndtr(-np.arange(1, 7)), [f"{sigma}σ" for sigma in range(1, 7)])
    right.minorticks_off()


def among_trials(axes: Any, rank: Rank, trials: np.ndarray, reach: float = -np.inf) -> np.ndarray:
    """How often the trials reach each ln B, and the event. Returns the edges of bins for them."""
    event = rank.log_bayes_factor
    # An event or injections far above the trials must not squeeze them into a line.
    low, high = min(trials.min(), event), trials.max()
    high = min(max(high, event, reach), high + 4 * (high - low) + 1)
    edges = np.linspace(low - 0.03 * (high - low) - 0.01, high + 0.03 * (high - low) + 0.01, 81)
    _survival(axes, trials, _TRIALS, "trials")
    beyond = " (off the scale)" if event > high else ""
    axes.axvline(event, color=_EVENT, label=f"the event: {event:+.2f}{beyond}")
    _mark_sigmas(axes, 0.3 / len(trials))
    axes.set(xlim=edges[[0, -1]], ylabel="fraction at or above")
    return edges


def distribution_plot(saved: BackgroundResults) -> Figure:
    """The trials' ln B as a histogram, and how often they reach each value."""
    injections = saved.by_start(INJECTIONS)[start := saved.start_labels[-1]]
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    if injections.size:
        _survival(bottom, injections, _INJECTIONS, INJECTIONS)
    reach = np.quantile(injections, 0.9) if injections.size else -np.inf
    edges = among_trials(bottom, saved.rank, saved.trials, reach)
    for values, color in ((saved.trials, _TRIALS), (injections, _INJECTIONS)):
        shares = np.histogram(values, edges)[0] / max(len(values), 1)
        top.stairs(shares, edges, fill=True, alpha=0.5, color=color)
    top.axvline(saved.log_bayes_factor, color=_EVENT)
    where = ", the largest over the starts" if start == ANY_START else f", at {start}"
    bottom.set_xlabel(f"ln B of {' over '.join(saved.sets[::-1])}{where}")
    legend_below(figure)
    below, above = ("<", "> ") if saved.is_bound else ("=", "")
    probability = f"{below} {saved.false_alarm_probability:.2g} ({above}{saved.sigma:.1f}σ)"
    top.set(title=f"false-alarm probability {probability}", ylabel="fraction in bin")
    return figure


def starts_plot(saved: BackgroundResults) -> Figure:
    """The false-alarm probability at each start, and that of the largest ln B."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    *ranks, overall = saved.ranks.values()
    for offset, rank in zip(saved.starts.offsets, ranks, strict=True):
        axes.plot([offset] * 2, [max(rank.interval[0], 1e-12), rank.interval[1]], color=_TRIALS)
        axes.plot(offset, rank.probability, "o" if rank.louder_trials else "v", color=_TRIALS)
    axes.plot([], [], "o-", color=_TRIALS, label="at one start (90 %); a triangle is a bound")
    bound = "" if overall.louder_trials else "> "
    label = f"of the largest ln B ({bound}{in_sigma(overall.probability):.1f}σ)"
    axes.axhline(overall.probability, color=_EVENT, linestyle="--", label=label)
    _mark_sigmas(axes, 0.3 / overall.trials)
    axes.set(xlabel=f"start after $t_0$ ({saved.starts.unit})", ylabel="false-alarm probability")
    axes.set_title(" over ".join(saved.sets[::-1]))
    legend_below(figure)
    return figure


def background_figures(saved: BackgroundResults) -> Figures:
    """How to draw each figure, by its name."""
    figures: Figures = {"background": partial(distribution_plot, saved)}
    if ANY_START in saved.start_labels:
        figures["background_starts"] = partial(starts_plot, saved)
    return figures
