"""The figures of a catalogue."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..studies.catalogue import CatalogResults, interval_in
from .common import COLORS, Figures, legend_below
from .population import population_figures
from .regions import IMR_LABEL

_MOST_NAMED, _LONGEST_NAME = 40, 28


def remnants(found: CatalogResults) -> Figure:
    """Each event's remnant beside its binary's. Masses are relative, as events differ tenfold."""
    rows = found.rows
    figure = Figure(figsize=(7, 1.4 + 0.3 * min(len(rows), _MOST_NAMED)), layout="constrained")
    mass, spin = figure.subplots(1, 2, sharey=True)
    for place, row in enumerate(rows, 1):
        unit = row.get("binary_final_mass_q50") or row.get("final_mass_q50", 1)
        for axes, name, scale in ((mass, "final_mass", unit), (spin, "final_spin", 1)):
            layers = ("", "ringdown", COLORS[0], -0.15), ("binary_", IMR_LABEL, "k", 0.15)
            for prefix, label, color, shift in layers:
                if values := interval_in(row, prefix + name):
                    look = {"color": color, "marker": "o", "markersize": 3, "markevery": [1]}
                    axes.plot(np.divide(values, scale), [place + shift] * 3, label=label, **look)
    mass.set(xlabel="final mass over the binary's median", ylim=(len(rows) + 0.6, 0.4))
    spin.set(xlabel="final spin")
    if len(rows) <= _MOST_NAMED:
        names = [row["name"][:_LONGEST_NAME] for row in rows]
        mass.set_yticks(range(1, len(rows) + 1), names, parse_math=False)
    else:
        mass.set(ylabel="row of the table")
    legend_below(figure)
    return figure


def catalog_figures(found: CatalogResults) -> Figures:
    """How to draw each figure of a catalogue, by its name."""
    combined = {} if found.combination is None else population_figures(found.combination)
    return {"remnants": partial(remnants, found), **combined}
