"""The figures of a combination of events."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..statistics.combination import Combination, Member, combination_in, label_of, symbol_of
from .common import COLORS, Figures, legend_below
from .regions import Layer, credible_regions

if TYPE_CHECKING:
    from bilby.core.result import Result

_MOST_EVENTS, _LONGEST_NAME = 30, 28


def _exact_regions(axes: Any, layer: Layer, heights: Any) -> None:
    """Under a flat prior the likelihood is the density, and Kerr's quoted level comes from it."""
    axes.plot([], [], label=layer.label, **layer.line)
    triangles = Triangulation(layer.x / layer.x.std(), layer.y / layer.y.std()).triangles
    surface = Triangulation(layer.x, layer.y, triangles)
    for height in np.quantile(heights, [0.1, 0.5]):
        axes.tricontourf(surface, heights, [height, 1e300], colors=[layer.color], alpha=0.16)
        axes.tricontour(surface, heights, [height], colors=[layer.color], linestyles="-")


def population(samples: Any, names: Sequence[str]) -> Figure:
    """The mean against the width, for each parameter."""
    figure = Figure(figsize=(4.4 + 2 * len(names), 4.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        mean, width = f"mean_{name}", f"width_{name}"
        layer = Layer(samples[mean], samples[width], "50 % and 90 % regions", COLORS[0])
        if len(names) == 1:
            _exact_regions(axes, layer, samples["log_likelihood"])
        else:
            credible_regions(axes, layer)
        axes.plot(0, 0, "k+", markersize=13, markeredgewidth=1.6, label="Kerr", clip_on=False)
        # The frame holds Kerr and the regions, and not every stray sample.
        low, high = np.quantile(samples[mean], [0.005, 0.995])
        margin = (high - low) / 4
        axes.set_xlim(min(low, 0) - margin, max(high, 0) + margin)
        axes.set(xlabel=f"mean, {label_of(mean)}", ylabel=f"width, {label_of(width)}")
        axes.set_ylim(0, 1.25 * np.quantile(samples[width], 0.99))
    legend_below(figure)
    return figure


def _rows(found: Combination, panels: int) -> tuple[Figure, Any, list[Member]]:
    """Panels with a row for each of the events that matter most, and those events."""
    events = found.by_influence[:_MOST_EVENTS]
    figure = Figure(figsize=(4.4 + 2 * panels, 1.5 + 0.22 * len(events)), layout="constrained")
    grid = figure.subplots(1, panels, sharey=True, squeeze=False)[0]
    names = [event.name for event in events]
    names = [n if len(n) <= _LONGEST_NAME else f"…{n[1 - _LONGEST_NAME :]}" for n in names]
    grid[0].set_yticks(range(len(events)), names, fontsize=10, parse_math=False)
    grid[0].set_ylim(len(events) - 0.4, -0.6)
    if len(events) < len(found.events):
        title = f"the {len(events)} of {len(found.events)} events that matter most"
        figure.suptitle(title, fontsize="medium")
    return figure, grid, events


def event_intervals(found: Combination) -> Figure:
    """Each event's own interval, over those of the population's mean and the common value."""
    figure, grid, events = _rows(found, len(found.settings.parameters))
    for axes, name in zip(grid, found.settings.parameters, strict=True):
        low, median, high = np.transpose([event.intervals[name] for event in events])
        mean, common = (found.intervals[f"{kind}_{name}"][::2] for kind in ("mean", "common"))
        axes.axvspan(*mean, color=COLORS[0], alpha=0.25, linewidth=0, label="population's mean")
        style = {"fill": False, "hatch": "///", "edgecolor": COLORS[1], "linewidth": 0.6}
        axes.axvspan(*common, **style, label="common value")
        axes.axvline(0, color="k", linestyle=":", label="Kerr")
        bars = [median - low, high - median]
        axes.errorbar(median, range(len(events)), xerr=bars, fmt="ko", markersize=3, linewidth=1)
        axes.set_xlabel(symbol_of(name))
    legend_below(figure)
    return figure


def influence(found: Combination) -> Figure:
    """How far the population moves, and where Kerr lies, without each event."""
    figure, (left, right), events = _rows(found, 2)
    rows = range(len(events))
    left.barh(rows, [event.shift for event in events], 0.6, color=COLORS[0])
    left.set_xlabel(r"shift without the event ($\sigma$)")
    levels = [100 * (event.kerr_level_without or 0) for event in events]
    right.plot(levels, rows, "o", color=COLORS[0], markersize=4, label="without the event")
    right.axvline(100 * (found.kerr_level or 0), color="k", linestyle="--", label="with all events")
    right.set(
        xlabel="credible level of Kerr (%)", xlim=(-3, 103), visible=found.kerr_level is not None
    )
    legend_below(figure)
    return figure


def population_figures(result: Result) -> Figures:
    """How to draw each figure of a combination, by its name."""
    found = combination_in(result)
    return {
        "population": partial(population, result.posterior, found.settings.parameters),
        "events": partial(event_intervals, found),
        "influence": partial(influence, found),
    }
