"""How far each mode is heard."""

from __future__ import annotations

from matplotlib.figure import Figure

from ..studies.forecast import THRESHOLD
from ..studies.forecast_results import ForecastResults
from .common import legend_below, look


def horizon_plot(found: ForecastResults) -> Figure:
    """Each mode's horizon against the source's mass, and the binaries of the forecast."""
    figure, each = Figure(figsize=(6.4, 4.4), layout="constrained"), found.binaries
    axes, top = figure.subplots(), min(found.horizon["redshift"].max(), 50)
    for index, (mode, rows) in enumerate(found.horizon.groupby("mode", sort=False)):
        points = rows["total_mass_source"], rows["redshift"]
        axes.loglog(*points, **look(index), markevery=4, label=mode)
    points = (each["mass1"] + each["mass2"]) / (1 + each["redshift"]), each["redshift"]
    label, size = ("binaries", 3) if len(each) > 1 else ("the binary", 30)
    axes.scatter(*points, size, "k", linewidths=0, label=label, rasterized=True)
    axes.set_ylim(min(top / 1000, points[1].min() / 2), 2 * max(top, points[1].max()))
    axes.set(xlabel=r"total mass in the source's frame ($M_\odot$)", ylabel="redshift")
    start, network = rows["start_M"].iloc[0], " ".join(found.record["detectors"])
    axes.set_title(f"{network}: SNR {THRESHOLD:g}, from {start:.3g} $M$ after the peak")
    legend_below(figure)
    return figure
