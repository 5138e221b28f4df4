"""The page's tables, as plain text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kerr_ringdown.likelihood.parameters import kind_of

from ..plots.event import variation_rows
from ..plots.starts import jobs_of
from ..studies.event_summary import fit_summary
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_event import EventResults
from ..studies.saved_scan import ScanResults
from .findings import Numbers, interval, sigmas
from .statements import is_measured

_INTERVALS = "Medians, with 90 % intervals."
# How each unit of the core's table is written here, and its size.
_UNITS = {r"$M_\odot$": ("M☉", 1.0), "strain": ("10⁻²¹", 1e-21), "s": ("ms", 1e-3)}


class Table(NamedTuple):
    """`is_prose` if its cells hold sentences or paths, and not numbers."""

    title: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    is_prose: bool = False


def table(title: str, rows: Sequence[Mapping[str, str]], note: str = "", **options: bool) -> Table:
    """A table of the columns that any row has filled."""
    heads = list(dict.fromkeys(head for row in rows for head in row))
    heads = [head for head in heads if any(row.get(head) for row in rows)]
    return Table(title, heads, [[row.get(h, "") for h in heads] for row in rows], note, **options)


def _unit(name: str) -> tuple[str, float]:
    unit = (kind.unit if (kind := kind_of(name)) else None) or ""
    return _UNITS.get(unit, (unit, 1.0))


def _interval(fit: Numbers, name: str) -> str:
    if not is_measured(name, fit.get("warnings", ())):
        return "not measured"
    values = fit["intervals"].get(name)
    return interval([value / _unit(name)[1] for value in values]) if values else ""


def _level(level: float | None) -> str:
    return "" if level is None else "> 99.9 %" if level > 0.999 else f"{100 * level:.1f} %"


def _cells(fit: Numbers, gains: Mapping[str, float | None]) -> dict[str, str]:
    """What every table of fits shows of one."""
    numbers, snr = fit["statistics"], fit["intervals"]["network_matched_filter_snr"][1]
    cells = {"mass (M☉)": _interval(fit, "final_mass"), "spin": _interval(fit, "final_spin")}
    for name in fit["intervals"]:
        if name.startswith(("frequency_free", "damping_time_free", "delta_")):
            unit = _unit(name)[0]
            cells[f"{name} ({unit})" if unit else name] = _interval(fit, name)
    cells |= {"SNR": f"{snr:.1f}", "ln B": f"{fit['log_bayes_factor']:.1f}"}
    cells |= {f"ln B over {k}": "" if gain is None else f"{gain:+.1f}" for k, gain in gains.items()}
    for name, value in numbers.items():
        kind, _, mode = name.rpartition("_")
        if kind == "significance" and value is not None:
            cells[f"significance of {mode}"] = sigmas(value, numbers[f"{name}_is_bound"])
        elif kind == "kerr_level":
            cells[f"Kerr's level, {mode}"] = _level(value)
    p_value = numbers.get("residual_p_value")
    return cells | {
        "IMR level": _level(numbers.get("remnant_level")),
        "residual p": "" if p_value is None else f"{p_value:.2g}" if p_value <= 0.1 else "> 0.1",
        "state": "warning" * bool(fit["warnings"]) if fit["converged"] else "not converged",
    }


def analysis_tables(fit: Numbers, truth: Mapping[str, float]) -> list[Table]:
    """Every parameter of one fit, and its statistics."""
    rows = [
        {
            "parameter": name,
            "unit": _unit(name)[0],
            "measured": _interval(fit, name),
            "truth": f"{truth[name] / _unit(name)[1]:.4g}" if name in truth else "",
        }
        for name in fit["intervals"]
    ]
    return [table("The fit", [_cells(fit, {})], _FITS), table("Parameters", rows, _INTERVALS)]


_FITS = (
    f"{_INTERVALS} SNR is the network's matched-filter signal-to-noise ratio, and ln B alone is "
    "against noise. A level is that of the smallest credible region that holds Kerr, or the "
    "whole binary's (IMR) remnant. A small residual p means that the fit leaves more than noise."
)


def scan_tables(scan: ScanResults) -> Iterator[Table]:
    """A table for each set of modes, with a row for each start."""
    note = f"{_FITS} table.csv has every parameter."
    for label in scan.sets:
        rows = []
        for offset, job in jobs_of(scan, label).items():
            gains = {
                k: g.log_bayes_factor for k, g in scan.gains(label, offset).items() if g.converged
            }
            rows.append(
                {f"start ({scan.starts.unit})": f"{offset:g}"} | _cells(fit_summary(job), gains)
            )
        if rows:
            yield table(f"{label} against the start time", rows, note)
            note = ""


def event_tables(summary: Numbers) -> Iterator[Table]:
    """The tests of Kerr, the variations, and the average over times and skies."""
    priors = {"kerr": "the study's", "imr_prior": "the whole binary's"}
    tests = [
        {
            "prior on the remnant": prior,
            "mode": test["mode"],
            "δf": _interval(test, f"delta_f_{test['mode']}"),
            "δτ": _interval(test, f"delta_tau_{test['mode']}"),
            "Kerr's level": _level(test["statistics"].get(f"kerr_level_{test['mode']}")),
            "state": "" if test["converged"] else "not converged",
        }
        for key, prior in priors.items()
        if (test := summary[key])
    ]
    if tests:
        yield table("Tests of Kerr", tests)
    early, null = summary["early"], (summary["added"] or {}).get("to", "")
    rows = [
        {"settings": change} | _cells(fit, {null: fit["added_log_bayes_factor"]})
        for change, fit in variation_rows(summary).items()
    ]
    note = f"{early['modes']}, from {early['start']:g} {summary['unit']}."
    note += "".join(f" Not run: {k} ({why})." for k, why in summary["skipped_variations"].items())
    yield table("Other settings", rows, note)
    if summary["background"]:
        yield from background_tables(summary["background"])
    if draws := summary["draws"]:
        pool = draws | {"warnings": early["warnings"]}
        spreads = {name: _interval(pool, name) for name in draws["intervals"] if kind_of(name)}
        rows = [{"quantity": k, "unit": _unit(k)[0], "pooled": text} for k, text in spreads.items()]
        for name, key in (
            ("ln B", "log_bayes_factor"),
            (f"ln B over {null}", "added_log_bayes_factor"),
        ):
            rows += [{"quantity": name, "pooled": interval(draws[key])}] if draws[key] else []
        note = "An average of posteriors, not a joint one. For ln B, the spread across the draws."
        yield table(f"Over {draws['count']} draws of the peak's time and the sky", rows, note)


def warning_tables(study: EventResults) -> Iterator[Table]:
    """The warnings of every fit, as the top of the page has only those behind the findings."""
    messages = [*study.warnings, *(study.checks.warnings if study.checks else ())]
    if rows := [message.split(": ", 1) for message in messages]:
        yield Table("Warnings of all the fits", ["fits", "warning"], rows, is_prose=True)


def injection_table(injections: InjectionResults) -> Table:
    """Each parameter's P-P test."""
    p_values = injections.p_values
    rows = [
        {
            "parameter": name,
            "p-value": f"{p_values[name]:.2g}",
            "truth in the 90 % interval": f"{100 * np.mean(abs(ranks - 0.5) <= 0.45):.0f} %",
        }
        for name, ranks in injections.ranks.items()
    ]
    return table("Coverage", rows, "Each p-value is a Kolmogorov-Smirnov test of uniform ranks.")


def _probability(row: Numbers, name: str) -> str:
    return f"{row[name]:.2g} ({row[f'{name}_q05']:.2g} to {row[f'{name}_q95']:.2g})"


def background_tables(found: Numbers) -> Iterator[Table]:
    """The event's rank at each start, and the ln B that each false-alarm probability needs."""
    ranks = [
        {
            "start": row["start"],
            "ln B": f"{row['log_bayes_factor']:+.2f}",
            "trials as loud": f"{row['louder_trials']} of {row['trials']}",
            "false-alarm probability": "< " * row["is_bound"]
            + _probability(row, "false_alarm_probability"),
            "significance": sigmas(row["sigma"], row["is_bound"]),
        }
        for row in found["starts"]
    ]
    note = "With 90 % intervals, and as a one-sided Gaussian deviate."
    yield table(f"The background of {found['alternative']} over {found['null']}", ranks, note)
    levels = {
        row["false_alarm_probability"]: row
        for row in (*found["distribution"], *found["detection"])
        if row["start"] == found["start"] and row["false_alarm_probability"] <= 0.1
    }
    name = "detection_probability"
    rows = [
        {
            "false-alarm probability": f"{level:.3g}",
            "ln B needed": f"{row['log_bayes_factor']:+.2f}",
            "chance of a detection": _probability(row, name) if name in row else "",
        }
        for level, row in levels.items()
    ]
    if rows:
        yield table("Thresholds of that background", rows)
