"""The figures of an event's study, beyond those of its scan."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..fitting.expectation import RUINOUS
from ..fitting.results import problem_of
from ..studies.event_results import IMR_PRIOR, KERR, EventResults
from .background import background_figures
from .common import COLORS, Figures, axis, legend_below
from .posterior import deviations, mass_and_spin, whitened_waveform
from .scan import scan_figures
from .search import search_plot
from .starts import mark_unconverged


def variations(study: EventResults) -> Figure:
    """A row for each other setting, with its remnant, or sinusoid, and the added modes' ln B."""
    rows = study.variations
    y, known = np.arange(len(rows)), rows[0].fit.quantiles
    gains = [row.gain.log_bayes_factor for row in rows if row.gain]
    names = [name for name in ("final_mass", "final_spin") if name in known]
    names = names or [name for name in known if name.startswith(("frequency", "damping"))][:2]
    figure = Figure(figsize=(8.4, 1 + 0.36 * len(rows)), layout="constrained")
    count = len(names) + bool(gains)
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    sound = [row.converged for row in rows]
    for axes, name in zip(panels, names, strict=False):
        text, unit = axis(name, in_words=False)
        low, median, high = np.transpose([row.fit.interval(name) for row in rows]) / unit
        axes.axvspan(low[0], high[0], color="0.9")
        axes.hlines(y, low, high, color=COLORS[0])
        axes.plot(median, y, "o", color=COLORS[0])
        axes.axvline(median[0], color="0.5", linewidth=0.8, zorder=1)
        mark_unconverged(axes, median, y, sound)
        axes.use_sticky_edges = False
        axes.locator_params("x", nbins=4)
        axes.set_xlabel(text)
    if gains:
        panels[-1].axvline(gains[0], color="0.5", linewidth=0.8)
        panels[-1].plot(gains, y, "s", color=COLORS[1])
        mark_unconverged(panels[-1], gains, y, sound)
        panels[-1].set_xlabel(rf"$\ln B$ of {'+'.join(study.focus.added)}")
        panels[-1].margins(x=0.15)
    panels[0].set_yticks(y, [row.change for row in rows], parse_math=False)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    legend_below(figure)
    return figure


def _waveform(study: EventResults, name: str) -> Figure:
    result = study.results[name]
    problem = problem_of(result)
    assert problem, "an event's scan keeps its data"
    return whitened_waveform(problem, result.posterior)


def event_figures(study: EventResults) -> Figures:
    """How to draw each figure of a study, as far as it has got, by its name."""
    focus, checks = study.focus, study.checks
    figures: Figures = {}
    remnants = {
        f"{label} from {offset:g} {study.starts.unit}": job.name
        for label, offset in ((focus.late_modes, focus.late_start), (focus.modes, focus.start))
        if (job := study.at(label, offset))
        and (job is study.late or job.bias_of("final_mass") <= RUINOUS)
        and {"final_mass", "final_spin"} <= set(job.quantiles)
    }
    if remnants:
        figures["mass_spin"] = lambda: mass_and_spin(
            {k: study.results[v] for k, v in remnants.items()}
        )
    if job := study.at(focus.modes, focus.start):
        figures["waveform"] = partial(_waveform, study, job.name)
    figures |= scan_figures(study)
    for name, check in (("deviations", KERR), ("deviations_imr_prior", IMR_PRIOR)):
        if checks and check in checks.summaries:
            figures[name] = partial(lambda job: deviations(checks.results[job]), check)
    if study.early and len(study.variations) > 1:
        figures["variations"] = partial(variations, study)
    if (search := study.search) and not search.missing:
        figures["search"] = partial(search_plot, search)
    if (trials := study.background) and trials.ranks:
        figures |= background_figures(trials)
    return figures
