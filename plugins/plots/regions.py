"""Credible regions in the plane of two parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.statistics.credible import CredibleRegions

from .common import axis, legend_below

IMR_LABEL = "whole binary (IMR)"


class Layer(NamedTuple):
    """Equally weighted samples, and their prior's `ranges`. With no `color` it is an outline."""

    x: Any
    y: Any
    label: str
    color: str | None = None
    ranges: Sequence[Range] | None = None

    @property
    def line(self) -> Mapping[str, str]:
        return {"color": self.color or "k", "linestyle": "-" if self.color else "--"}


def imr_layers(record: Mapping[str, Any]) -> list[Layer]:
    """The remnant of the whole binary, if the result was made with a posterior that has it."""
    samples = record.get("posterior", {}).get("samples", {})
    if not {"final_mass", "final_spin"} <= samples.keys():
        return []
    return [Layer(samples["final_mass"], samples["final_spin"], IMR_LABEL)]


def credible_regions(axes: Any, layer: Layer, levels: Sequence[float] = (0.9, 0.5)) -> None:
    """Draw the highest-density regions of these credible levels."""
    color, dashes = layer.line.values()
    axes.plot([], [], label=layer.label, **layer.line)
    try:
        regions = CredibleRegions([layer.x, layer.y], layer.ranges)
    except ValueError:  # a parameter is fixed, or the fit has only a few different samples
        axes.plot(layer.x[:500], layer.y[:500], ".", color=color, alpha=0.3)
        return
    mesh = regions.mesh(max(levels))
    for height in map(regions.height, levels):
        if layer.color is not None:
            axes.contourf(*mesh, [height, np.inf], colors=[color], alpha=0.16)
        axes.contour(*mesh, [height], colors=[color], linewidths=1.1, linestyles=dashes)


def joint(
    names: Sequence[str],
    layers: Sequence[Layer],
    marks: Mapping[str, Sequence[float]],
    limits: Mapping[str, Any] | None = None,
) -> Figure:
    """The layers' regions with their marginals, and a mark at each labelled point."""
    figure = Figure(figsize=(5.6, 4.9), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=[5, 1], height_ratios=[1, 5])
    main = figure.add_subplot(grid[1, 0])
    top = figure.add_subplot(grid[0, 0], sharex=main)
    side = figure.add_subplot(grid[1, 1], sharey=main)
    for layer in layers:
        credible_regions(main, layer)
        marginals: Any = (top, layer.x, "vertical"), (side, layer.y, "horizontal")
        for axes, values, way in marginals:
            if np.ptp(values):
                counts, edges = np.histogram(values, 24)
                axes.stairs(counts / counts.max(), edges, orientation=way, **layer.line)
    for (label, point), marker in zip(marks.items(), "+x", strict=False):
        main.plot(*point, f"k{marker}", markersize=13, markeredgewidth=1.6, label=label)
    top.set_axis_off()
    side.set_axis_off()
    main.set(xlabel=axis(names[0])[0], ylabel=axis(names[1])[0], **(limits or {}))
    legend_below(figure)
    return figure
