"""What the page says of each kind of saved value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kerr_ringdown.statistics.angles import unwrapped

from ..fitting.results import record_of
from ..plots.starts import origin_of
from ..statistics.columns import table_columns
from ..statistics.combination import combination_record, is_combination
from ..studies.saved import SavedCampaign, some
from ..studies.saved_background import BackgroundResults
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_event import EventResults
from ..studies.saved_scan import ScanResults
from . import combination, statements, tables
from .command import (
    Command,
    analysis_command,
    campaign_command,
    campaign_settings,
    combination_command,
)
from .provenance import provenance_tables
from .tables import Table

if TYPE_CHECKING:
    from bilby.core.result import Result


class Contents(NamedTuple):
    """All of the page but its figures, as plain text."""

    title: str
    subtitle: str
    findings: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[Table]
    provenance: Sequence[Table]
    command: Command


def _detectors(record: Mapping[str, Any]) -> str:
    data = record.get("noise", record)
    return ", ".join(record.get("segments") or data.get("inputs") or data.get("simulated_from", ()))


def _analysis(result: Result) -> Contents:
    record = record_of(result)
    settings, truth = record["settings"], result.injection_parameters or {}
    fit = {
        "converged": record["converged"],
        "warnings": record["warnings"],
        "log_bayes_factor": result.log_bayes_factor,
        "statistics": record.get("statistics") or table_columns(result),
        "intervals": {
            name: np.percentile(unwrapped(name, values), [5, 50, 95]).tolist()
            for name, values in result.posterior.items()
            if name not in result.fixed_parameter_keys and not name.startswith("log_")
        },
    }
    widths = {name: result.priors[name].width for name in fit["intervals"] if "delta_" in name}
    return Contents(
        f"{'A simulated ringdown' if truth else 'The ringdown'} from GPS {settings['t0']:.4f}",
        f"{' + '.join(settings['modes'])} in {_detectors(record)}",
        statements.analysis_findings(fit, settings["modes"], widths),
        record["warnings"],
        tables.analysis_tables(fit, truth),
        provenance_tables(settings, record),
        analysis_command(record),
    )


def _campaign(saved: SavedCampaign, title: str, subtitle: str, findings: Any, own: Any) -> Contents:
    unfinished = f"The run is unfinished: it lacks {some(saved.missing)}. Its command resumes it."
    return Contents(
        title,
        subtitle,
        findings,
        [unfinished] * bool(saved.missing) + saved.warnings,
        list(own),
        provenance_tables(campaign_settings(saved), saved.record),
        campaign_command(saved),
    )


def _scan(scan: ScanResults) -> Contents:
    first, last = scan.starts.offsets[0], scan.starts.offsets[-1]
    span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
    subject = "a simulated binary" if scan.truth else "the event"
    return _campaign(
        scan,
        f"The ringdown of {subject} at GPS {scan.identity['t0']:.3f}",
        f"{' and '.join(scan.sets)} in {_detectors(scan.record)}, "
        f"from {span} {scan.starts.unit} after {origin_of(scan)}",
        statements.scan_findings(scan),
        tables.scan_tables(scan),
    )


def _event(study: EventResults) -> Contents:
    page = _scan(study)
    if (summary := study.summary) is None:
        unfinished = "The study has no summary yet, so these are the findings of its scan alone."
        return page._replace(warnings=[unfinished, *page.warnings])
    return page._replace(
        findings=summary["findings"],
        warnings=summary["warnings"],
        tables=[*page.tables, *tables.event_tables(summary), *tables.warning_tables(study)],
    )


def _injections(injections: InjectionResults) -> Contents:
    return _campaign(
        injections,
        "Ringdowns injected from the prior",
        f"{' + '.join(injections.identity['modes'])} in {_detectors(injections.record)}",
        statements.injection_findings(injections),
        [tables.injection_table(injections)],
    )


def _background(saved: BackgroundResults) -> Contents:
    summary = saved.summary
    return _campaign(
        saved,
        f"A background for the event at GPS {saved.identity['t0']:.3f}",
        f"{' over '.join(saved.sets[::-1])} in {_detectors(saved.record)}",
        statements.background_findings(summary),
        tables.background_tables(summary),
    )


def _combination(result: Result) -> Contents:
    record = combination_record(result)
    note = "Medians and 90 % intervals, each under the event's own prior."
    return Contents(
        f"A test of Kerr with {len(record['events'])} events",
        f"The population of {' and '.join(record['parameters'])}",
        list(combination.findings(record)),
        record["warnings"],
        [tables.table("The events", combination.event_rows(record), note)],
        provenance_tables(record["settings"], record),
        combination_command(record),
    )


def contents_of(results: Any) -> Contents:
    """Those of what a verb returned."""
    if isinstance(results, SavedCampaign) and not results.summaries:
        raise ValueError(f"{results.folder} has no finished job to report on")
    if isinstance(results, EventResults):
        return _event(results)
    if isinstance(results, ScanResults):
        return _scan(results)
    if isinstance(results, InjectionResults):
        return _injections(results)
    if isinstance(results, BackgroundResults):
        return _background(results)
    if not hasattr(results, "posterior"):
        raise ValueError(
            "a report needs the results of analyze, scan, inject, event, background or combine"
        )
    return _combination(results) if is_combination(results) else _analysis(results)
