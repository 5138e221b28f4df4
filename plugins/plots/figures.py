"""Which figures a saved value has, and the style that they are drawn in."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from matplotlib import style

from kerr_ringdown._checks import choice

from ..studies.kinds import kind_of_results
from .background import background_figures
from .catalogue import catalog_figures
from .common import STYLE, Figures
from .event import event_figures
from .forecast import horizon_plot
from .injections import pp_plot
from .multipoles import fit_figures
from .population import population_figures
from .posterior import result_figures
from .scan import scan_figures
from .search import search_plot

_FIGURES: dict[str, Callable[[Any], Figures]] = {
    "analyze": result_figures,
    "scan": scan_figures,
    "inject": lambda results: {"pp": partial(pp_plot, results.ranks, results.p_values)},
    "event": event_figures,
    "background": background_figures,
    "identify": lambda results: {"search": partial(search_plot, results)},
    "forecast": lambda results: {"horizon": partial(horizon_plot, results)},
    "catalog": catalog_figures,
    "combine": population_figures,
    "fit-nr": fit_figures,
}


def figures_of(results: Any) -> Figures:
    """How to draw each figure of what a verb returned, by its name."""
    return _FIGURES[choice("the results' kind", kind_of_results(results), _FIGURES)](results)


def paper_style() -> AbstractContextManager[None]:
    """Our style, over matplotlib's own: importing gwpy sets a type too large for these panels."""
    return style.context(["default", STYLE])
