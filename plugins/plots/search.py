"""The figure of a search for modes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..statistics.levels import REMNANT
from ..studies.search_results import SearchResults
from .background import among_trials
from .common import COLORS, axis, legend_below
from .regions import Layer, credible_regions, imr_layers

_SHOWN_SETS, _SHOWN_REGIONS = 10, 4
_PRIORS = {"ringdown alone": "0.7", "with the IMR remnant": "0.2"}


def _evidences(sets: Any, modes: Any, found: SearchResults) -> None:
    searches = found.searches
    # Each prior's best sets in turn, so that both are shown.
    order = sorted((at, found.label(f)) for s in searches for at, f in enumerate(s.fits) if f.added)
    labels = list(dict.fromkeys(label for _, label in order))[:_SHOWN_SETS]
    width = 0.8 / len(searches)
    for index, (search, (name, color)) in enumerate(zip(searches, _PRIORS.items(), strict=False)):
        shift = width * (index + 0.5) - 0.4
        gains = {found.label(fit): search.gain(fit) for fit in search.fits}
        values = [gains.get(label, np.nan) for label in labels]
        sets.barh(np.arange(len(labels)) + shift, values, width, color=color)
        shares = list(search.inclusion(found.candidates).values())
        modes.bar(np.arange(len(shares)) + shift, shares, width, color=color, label=name)
    sets.set_yticks(range(len(labels)), labels, fontsize=10)
    sets.axvline(0, color="k", linewidth=0.8)
    sets.set(xlabel=f"ln B over {found.sets[0]}", ylim=(len(labels) - 0.4, -0.6))
    turn = 0 if len("".join(found.candidates)) < 30 else 90
    modes.set_xticks(range(len(found.candidates)), found.candidates, fontsize=10, rotation=turn)
    modes.set(xlabel="mode", ylabel="probability of inclusion", ylim=(0, 1))


def _remnants(axes: Any, found: SearchResults) -> None:
    free = found.free
    fits = [f for f in free.fits if not f.added or f in free.rivals]
    fits = [fit for fit in fits if len(fit.samples[REMNANT[0]])][:_SHOWN_REGIONS]
    ranges = [found.identity[name] for name in ("mass_range", "spin_range")]
    for fit, color in zip(fits, COLORS[2:], strict=False):
        x, y = (np.array(fit.samples[name]) for name in REMNANT)
        layer = Layer(x, y, found.label(fit), color, None if found.identity["priors"] else ranges)
        credible_regions(axes, layer, [0.9])
    for layer in imr_layers(found.record):
        credible_regions(axes, layer, [0.9])
    axes.set(xlabel=axis(REMNANT[0])[0], ylabel=axis(REMNANT[1])[0])


def search_plot(found: SearchResults) -> Figure:
    """The event among the trials, the evidences, each mode's odds, and the rivals' remnants."""
    has_remnant = set(REMNANT) <= found.remnant.keys()
    names = [*["trials"] * bool(found.rank), "sets", "modes", *["remnant"] * has_remnant]
    rows: Any = [[names[0], names[1]], [*names[2:], names[-1]][:2]][: (len(names) + 1) // 2]
    figure = Figure(figsize=(8.6, 3.4 * len(rows)), layout="constrained")
    panels = figure.subplot_mosaic(rows)
    if found.rank:
        among_trials(panels["trials"], found.rank, found.trials)
        panels["trials"].set_xlabel(f"largest ln B of one added mode over {found.sets[0]}")
    _evidences(panels["sets"], panels["modes"], found)
    if has_remnant:
        _remnants(panels["remnant"], found)
    for letter, axes in zip("abcd", panels.values(), strict=False):
        axes.set_title(f"({letter})", loc="left")
    legend_below(figure)
    return figure
