"""Results as the tables that the commands print."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.parameters import split_name
from kerr_ringdown.statistics.angles import unwrapped

from ..fitting.results import RECORD
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_event import EventResults
from ..studies.saved_scan import ScanResults
from ..studies.summary import Summary

if TYPE_CHECKING:
    from bilby.core.result import Result

_PASS = 0.01


def choices_table(record: Mapping[str, Any]) -> str:
    """A paragraph for each setting that was taken from a posterior, with the reason."""
    choices, notes = record.get("choices", {}), record.get("posterior", {}).get("notes", [])
    lines = ["Chosen from the posterior:"] if choices else []
    for name, each in choices.items():
        lines.append(f"  --{name.replace('_', '-')} {' '.join(map(str, np.ravel(each['value'])))}")
        lines += textwrap.wrap(
            each["reason"], 96, initial_indent=" " * 6, subsequent_indent=" " * 6
        )
    return "".join(f"{line}\n" for line in (*notes, *lines))


def result_table(result: Result) -> str:
    """A short table of the posterior, beside the truth where that is known, and the evidence."""
    record, truth = result.meta_data[RECORD], result.injection_parameters or {}
    columns = list(result.posterior)
    names = [n for n in result.search_parameter_keys if split_name(n)[0] != "amplitude_scale"]
    names += [name for name in columns if split_name(name)[0] == "amplitude"]
    names += [name for name in columns if name.endswith("_matched_filter_snr")]
    names += ["network_optimal_snr"]
    heads = ["median", "5 %", "95 %", *(["truth"] if truth else [])]
    lines = [" " * 28 + "".join(f"{head:>11}" for head in heads)]
    for name in dict.fromkeys(names):
        values = np.quantile(unwrapped(name, result.posterior[name]), [0.5, 0.05, 0.95]).tolist()
        values += [truth[name]] if name in truth else []
        # Enough digits to tell the ends of the interval apart, however loud the signal.
        spread = max(values[2] - values[1], 1e-9 * abs(values[0]), 1e-300)
        digits = 3 + int(np.log10(max(abs(values[0]) / spread, 1)))
        lines.append(f"{name:28}" + "".join(f" {value:#10.{digits}g}" for value in values))
    state = "" if record["converged"] else ", NOT CONVERGED"
    lines.append(
        f"ln B (signal against noise) = {result.log_bayes_factor:.2f} "
        f"+/- {result.log_evidence_err:.2g}, "
        f"from {record['effective_samples']:.0f} effective samples{state}"
    )
    return "\n".join(lines)


def _interval(summary: Summary, name: str, digits: int) -> str:
    if name not in summary.quantiles:
        return "-"
    low, _, median, _, high = summary.quantiles[name]
    digits = max(digits, min(1 - math.floor(math.log10(max(high - low, 1e-9))), 6))
    return f"{median:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def _scan_line(scan: ScanResults, summary: Summary) -> list[str]:
    label, offset = scan.grid[summary.name]
    state = "warning" if summary.warnings else ""
    return [
        label,
        f"{offset:.12g}",
        _interval(summary, "final_mass", 1),
        _interval(summary, "final_spin", 2),
        f"{summary.log_bayes_factor:.2f}",
        ", ".join(
            f"{gain:+.2f}{'' if sound else '?'} over {smaller}"
            for smaller, (gain, _, sound) in scan.gains(label, offset).items()
        ),
        state if summary.converged else "NOT CONVERGED",
    ]


def scan_table(scan: ScanResults) -> str:
    """A line for each set of modes and start."""
    heads = ["modes", f"start ({scan.starts.unit})", "mass [5 %, 95 %]", "spin [5 %, 95 %]"]
    lines = [[*heads, "ln B", "added modes' ln B" if scan.comparisons else "", ""]]
    jobs = [scan.at(label, offset) for label in scan.sets for offset in scan.starts.offsets]
    lines += [_scan_line(scan, job) for job in jobs if job]
    if scan.truth:
        remnant = [f"{scan.truth['final_mass']:.2f}", f"{scan.truth['final_spin']:.4f}"]
        lines.append(["truth", "", *remnant, "", "", ""])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def coverage_table(injections: InjectionResults) -> str:
    """A line for each parameter's P-P test, and the verdict."""
    found, summaries = injections.p_values, injections.summaries.values()
    lines = [f"{'':28}{'p-value':>9}{'in the 90 % interval':>22}"]
    lines += [
        f"{name:28}{found[name]:9.3f}{np.mean(abs(values - 0.5) <= 0.45):22.1%}"
        for name, values in injections.ranks.items()
    ]
    snr = np.percentile([each.truth["network_optimal_snr"] for each in summaries], [5, 50, 95])
    lines.append(f"Injected network SNR: median {snr[1]:.1f}, 90 % in {snr[0]:.1f}-{snr[2]:.1f}")
    if unconverged := sum(not each.converged for each in summaries):
        lines.append(f"{unconverged} of {len(summaries)} have NOT CONVERGED, and are counted too")
    verdict = "passes" if found["combined"] > _PASS else "FAILS"
    lines.append(
        f"Combined p = {found['combined']:.3g} from {len(summaries)} injections: "
        f"the P-P test {verdict} at {_PASS}"
    )
    return "\n".join(lines)


def findings_text(study: EventResults) -> str:
    """A paragraph for each finding."""
    sentences = (study.summary or {})["findings"]
    return "\n".join(
        textwrap.fill(s, 96, initial_indent="- ", subsequent_indent="  ") for s in sentences
    )
