"""What a report says of a scan: what each set of modes finds, and where a mode is needed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from ..cautions import listed
from ..diagnostics import DETECTED
from ..fitting.summary import Summary
from ..statistics.levels import REMNANT
from ..statistics.verdicts import remnant_level_of
from ..studies.scan import ScanResults
from ..studies.store import StepResults
from .fit import NOTE, cells
from .parts import Contents, Table, detectors, interval

# An added mode's significance in σ: below the first it is not seen, above the second it is.
HINT, SEEN = 2.0, 3.0
# What a folder's identity holds besides settings.
_MARKS = ("command", "data", "posterior", "off_source_data", "skipped", "jobs", "study", "theory")


def study_contents(
    saved: StepResults, title: str, subtitle: str, findings: Sequence[str], tables: Sequence[Table]
) -> Contents:
    """The report of any study."""
    lacks = f"The run is unfinished: it lacks {listed(saved.missing, 3)}. Its command resumes it."
    settings = {k: v for k, v in saved.identity.items() if k not in _MARKS}
    settings |= saved.identity.get("study", {})
    warnings = [lacks] * bool(saved.missing) + saved.warnings
    return Contents(title, subtitle, findings, warnings, tables, settings, saved.record)


def _where(scan: ScanResults, offsets: Sequence[float]) -> str:
    """Some of the starts, with neighbours joined: "at 0 to 4 and 10 M"."""
    runs = [list(run) for kept, run in groupby(scan.starts.offsets, offsets.__contains__) if kept]
    spans = [f"{run[0]:g}" if len(run) == 1 else f"{run[0]:g} to {run[-1]:g}" for run in runs]
    return f"at {listed(spans)} {scan.starts.unit}" if runs else "at no start"


def _holds(fit: Summary, name: str) -> bool:
    return fit.interval(name)[0] <= fit.truth[name] <= fit.interval(name)[-1]


def trust(scan: ScanResults, label: str, subject: str = "It") -> str:
    """From which start general relativity predicts a set of modes to hold."""
    first, budget = scan.trusted_from(label), scan.identity["max_bias"]
    when = (
        "at none of these starts" if first == math.inf else f"from {first:g} {scan.starts.unit} on"
    )
    return f"{subject} can be trusted {when}, by a predicted bias under {budget:g}σ."


def _one_set(scan: ScanResults, label: str, fits: Mapping[float, Summary]) -> str:
    if not any(fit.converged for fit in fits.values()):
        return f"{label} has no converged fit, so it shows nothing."
    found = {x: fit for x, fit in fits.items() if fit.finds_signal}
    text = f"{label} finds a ringdown (ln B ≥ {DETECTED:g}) {_where(scan, list(found))}."
    if not found or any(name not in fit.quantiles for fit in found.values() for name in REMNANT):
        return text
    if (first := scan.trusted_from(label)) is not None:
        text += f" {trust(scan, label)}"
    if known := [
        x for x, f in found.items() if f.measures("final_mass") and x >= (first or -math.inf)
    ]:
        ends = [
            f"{interval(found[x].interval('final_mass'))} M☉ from {x:g} {scan.starts.unit}"
            for x in dict.fromkeys((known[0], known[-1]))
        ]
        text += f" Its mass is {', and '.join(ends)}."
    if scan.truth:
        right = [x for x, fit in found.items() if all(_holds(fit, name) for name in REMNANT)]
        text += f" Its 90 % intervals hold the true mass and spin {_where(scan, right)}."
    if all("remnant_level" in fit.statistics for fit in found.values()):
        inside = [x for x, fit in found.items() if (remnant_level_of(fit) or 0) <= 0.9]
        text += f" Its 90 % region holds the whole binary's remnant {_where(scan, inside)}."
    return text


def _added(scan: ScanResults, larger: str, smaller: str) -> Iterator[str]:
    gains = {x: scan.gains(larger, x).get(smaller) for x in scan.starts.offsets}
    values = {x: gain.log_bayes_factor for x, gain in gains.items() if gain and gain.converged}
    if not values:
        return
    modes = [mode for mode in larger.split("+") if mode not in smaller.split("+")]
    best, fits = max(values, key=values.__getitem__), scan.fits_of(larger)
    text = (
        f"Adding {' + '.join(modes)} to {smaller} gives ln B = {values[best]:+.1f} at most, from "
        f"{best:g} {scan.starts.unit}, which depends on the amplitude prior."
    )
    for mode in modes:
        sizes = {x: size for x in values if (size := fits[x].significance(mode))}
        if len(sizes) == len(values):
            seen = [x for x, (sigma, _) in sizes.items() if sigma >= SEEN]
            text += f" The amplitude of {mode} is {SEEN:g}σ or more from zero {_where(scan, seen)}."
            if unresolved := [x for x, (_, bound) in sizes.items() if bound and x not in seen]:
                text += f" Its significance is only a lower bound {_where(scan, unresolved)}."
    yield text


def _findings(scan: ScanResults) -> Iterator[str]:
    if scan.truth:
        mass, spin = (scan.truth[name] for name in REMNANT)
        yield f"The injected binary leaves {mass:.2f} M☉, with a spin of {spin:.4f}."
    for label in scan.sets:
        yield _one_set(scan, label, scan.fits_of(label))
    for pair in scan.comparisons:
        yield from _added(scan, *pair)
    yield (
        f"Starts count from {scan.origin}, and ranges are 90 % intervals about medians. An "
        "early start fits the merger too, and the best of several starts overstates a mode."
    )


def contents(scan: ScanResults) -> Contents:
    """The report of `scan`, with a table for each set of modes."""
    first, last, unit = scan.starts.offsets[0], scan.starts.offsets[-1], scan.starts.unit
    span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
    tables = [
        Table.of(
            f"{label} against the start time",
            [
                {f"start ({unit})": f"{x:.12g}"} | cells(f, scan.gains(label, x))
                for x, f in fits.items()
            ],
        )
        for label in scan.sets
        if (fits := scan.fits_of(label))
    ]
    tables[-1] = tables[-1]._replace(note=f"{NOTE} table.csv has every parameter.")
    subject = scan.record.get("name") or ("a simulated binary" if scan.truth else "the event")
    return study_contents(
        scan,
        f"The ringdown of {subject} at GPS {scan.identity['t0']:.3f}",
        f"{listed(scan.sets)} in {detectors(scan.record)}, from {span} {unit} after {scan.origin}",
        list(_findings(scan)),
        tables,
    )
