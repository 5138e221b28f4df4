"""What the figures of posteriors share."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerLine2D
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from kerr_ringdown._files import atomic_path
from kerr_ringdown.likelihood.parameters import KINDS, latex_label, split_name

# How to draw each figure, by its name.
Figures = dict[str, Callable[[], Figure]]
# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker to go with each.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MARKERS = "osD^vP"
STYLE = {
    "axes.prop_cycle": cycler(color=COLORS),
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 12,
    "axes.titlesize": "medium",
}
# Journals refuse the Type 3 fonts that matplotlib embeds by default.
_SAVING: Any = {"text.usetex": False, "pdf.fonttype": 42, "savefig.dpi": 140}
# What takes no room in a label.
_MARKUP = re.compile(r"\\[a-zA-Z]+|[$_^{}]")
# Strains and damping times are drawn in these multiples of their units.
_DRAWN_UNITS = {"strain": ("$10^{-21}$", 1e-21), "s": ("ms", 1e-3)}


def axis(name: str, *, in_words: bool = True) -> tuple[str, float]:
    """A parameter's label, and the unit in which it is drawn."""
    if (kind := KINDS.get(split_name(name)[0])) is None:  # a theory's, whose name stays text
        return name.replace("$", r"\$") + " (km)" * (name == "length"), 1.0
    unit, size = _DRAWN_UNITS.get(str(kind.unit), (kind.unit, 1.0))
    symbol = latex_label(name) + (f" ({unit})" if unit else "")
    return f"{kind.meaning}, {symbol}" if in_words else symbol, size


def time_unit_for(seconds: float) -> tuple[str, float]:
    """The name and size of the unit in which so long a time is drawn."""
    return ("ms", 1e-3) if seconds < 2 else ("s", 1.0)


def look(index: int) -> dict[str, Any]:
    """The colour and marker of one of several curves."""
    color, marker = COLORS[index % len(COLORS)], _MARKERS[index % len(_MARKERS)]
    return {"color": color, "marker": marker, "markersize": 4}


def legend_below(figure: Figure) -> None:
    """One legend for all panels, under them, where it hides no data."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    inches = [0.75 + 0.068 * len(_MARKUP.sub("", label)) for label in entries]
    for rows in range(1, len(entries) + 1):
        columns = np.array_split(np.array(inches), -(-len(entries) // rows))
        if sum(map(max, columns)) < figure.get_figwidth():
            break
    figure.set_figheight(figure.get_figheight() + 0.22 * rows)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=len(columns),
        frameon=False,
        fontsize=11,
        # Importing gwpy makes every line in a legend a thick bar, which hides dashes and markers.
        handler_map={Line2D: HandlerLine2D()},
    )


def render(figure: Figure, target: Path | IO[bytes]) -> None:
    """Write a figure in the format of a path's suffix, or to a stream as PNG."""
    with rc_context(_SAVING):
        figure.savefig(target, format=None if isinstance(target, Path) else "png")


def save(figure: Figure, path: Path, *, overwrite: bool = False) -> None:
    """Write a figure whole or not at all."""
    with atomic_path(path, overwrite=overwrite) as scratch:
        render(figure, scratch)
