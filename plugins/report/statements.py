"""The findings of a single analysis, a scan, injections and a background, like an event's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ..plots.starts import jobs_of, origin_of
from ..studies.saved_background import ANY_START
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_scan import ScanResults
from ..studies.summary import Summary
from .findings import (
    DETECTED,
    SEEN,
    TENSION,
    Numbers,
    false_alarm,
    interval,
    kerr_test,
    measurement,
    residuals,
    sigmas,
)

_REMNANT = ("final_mass", "final_spin")
# Fewer injections than this would pass the P-P test with grossly wrong posteriors.
_FEW_INJECTIONS = 50


def is_measured(name: str, warnings: Sequence[str]) -> bool:
    """Whether a value may be quoted: a fit warns where the prior sets its posterior."""
    signs = (f"{name} is not measured", "so nothing is measured")
    return not any(sign in each for each in warnings for sign in signs)


def analysis_findings(fit: Numbers, modes: Sequence[str], widths: Mapping[str, float]) -> list[str]:
    """`fit` is as in an event's summary, and `widths` are those of the deviations' priors."""
    sentences, numbers = [measurement(" + ".join(modes), fit)], fit["statistics"]
    if not fit["converged"] or fit["log_bayes_factor"] < DETECTED:
        return sentences
    for mode in modes:
        if (value := numbers.get(f"significance_{mode}")) is not None:
            size = sigmas(value, numbers[f"significance_{mode}_is_bound"])
            sentences.append(f"The amplitude of the mode {mode} is {size} from zero.")
        if numbers.get(f"kerr_level_{mode}") is not None:
            own = {kind: widths.get(f"{kind}_{mode}", 0.0) for kind in ("delta_f", "delta_tau")}
            test = {**fit, "mode": mode, "prior_widths": own}
            sentences.append(kerr_test(test, f"The mode {mode}"))
    return [*sentences, *residuals(fit), "This is one start time. A scan shows what others give."]


def _where(scan: ScanResults, offsets: Sequence[float]) -> str:
    """Some of the starts, with neighbours joined: "at 0 to 4 and 10 M"."""
    runs = [list(run) for kept, run in groupby(scan.starts.offsets, offsets.__contains__) if kept]
    if not runs:
        return "at no start"
    *others, last = [f"{r[0]:g}" if len(r) == 1 else f"{r[0]:g} to {r[-1]:g}" for r in runs]
    return f"at {', '.join(others)}{' and ' * bool(others)}{last} {scan.starts.unit}"


def _holds(job: Summary, name: str) -> bool:
    return job.quantiles[name][0] <= job.truth[name] <= job.quantiles[name][-1]


def _one_set(scan: ScanResults, label: str, jobs: Mapping[float, Summary]) -> str:
    found = {x: job for x, job in jobs.items() if job.log_bayes_factor >= DETECTED}
    text = f"{label} finds a ringdown (ln B ≥ {DETECTED:g}) {_where(scan, list(found))}."
    if not found or any(name not in job.quantiles for job in found.values() for name in _REMNANT):
        return text
    if known := [x for x, job in found.items() if is_measured("final_mass", job.warnings)]:
        ends = [
            f"{interval(found[x].quantiles['final_mass'][::2])} M☉ from {x:g} {scan.starts.unit}"
            for x in dict.fromkeys((known[0], known[-1]))
        ]
        text += f" Its mass is {', and '.join(ends)}."
    if scan.truth:
        right = [x for x, job in found.items() if all(_holds(job, name) for name in _REMNANT)]
        text += f" Its 90 % intervals hold the true mass and spin {_where(scan, right)}."
    levels = {x: job.statistics.get("remnant_level") for x, job in found.items()}
    if None not in levels.values():
        inside = [x for x, level in levels.items() if level is not None and level <= 0.9]
        text += f" Its 90 % region holds the whole binary's remnant {_where(scan, inside)}."
    return text


def _added(scan: ScanResults, larger: str, smaller: str) -> Iterator[str]:
    gains = {x: scan.gains(larger, x).get(smaller) for x in scan.starts.offsets}
    values = {x: gain.log_bayes_factor for x, gain in gains.items() if gain and gain.converged}
    if not values:
        return
    modes = [mode for mode in larger.split("+") if mode not in smaller.split("+")]
    best, jobs = max(values, key=values.__getitem__), jobs_of(scan, larger)
    text = (
        f"Adding {' + '.join(modes)} to {smaller} gives ln B = {values[best]:+.1f} at most, from "
        f"{best:g} {scan.starts.unit}, which depends on the amplitude prior."
    )
    for mode in modes:
        sizes: dict[float, Any] = {
            x: jobs[x].statistics.get(f"significance_{mode}") for x in values
        }
        if None not in sizes.values():
            seen = [x for x, size in sizes.items() if size >= SEEN]
            text += f" The amplitude of {mode} is {SEEN:g}σ or more from zero {_where(scan, seen)}."
            bounds = [x for x in sizes if jobs[x].statistics[f"significance_{mode}_is_bound"]]
            if unresolved := [x for x in bounds if x not in seen]:
                text += f" Its significance is only a lower bound {_where(scan, unresolved)}."
    yield text


def scan_findings(scan: ScanResults) -> list[str]:
    """What each set of modes finds, and where each added mode is needed. Only converged fits."""
    sentences = []
    if scan.truth:
        mass, spin = (scan.truth[name] for name in _REMNANT)
        sentences.append(f"The injected binary leaves {mass:.1f} M☉, with a spin of {spin:.3f}.")
    for label in scan.sets:
        if jobs := {x: job for x, job in jobs_of(scan, label).items() if job.converged}:
            sentences.append(_one_set(scan, label, jobs))
        else:
            sentences.append(f"{label} has no converged fit, so it shows nothing.")
    for pair in scan.comparisons:
        sentences += _added(scan, *pair)
    return [
        *sentences,
        f"Starts count from {origin_of(scan)}, and ranges are 90 % intervals about medians. An "
        "early start fits the merger too, and the best of several starts overstates a mode.",
    ]


def injection_findings(injections: InjectionResults) -> list[str]:
    """The P-P test's verdict, and how often the intervals held the truth."""
    p_values, count = injections.p_values, len(injections.summaries)
    combined = p_values.pop("combined")
    worst = min(p_values, key=p_values.__getitem__)
    shares = sorted(100 * np.mean(abs(each - 0.5) <= 0.45) for each in injections.ranks.values())
    span = " to ".join(dict.fromkeys(f"{share:.0f}" for share in (shares[0], shares[-1])))
    sentences = [
        f"The P-P test of {count} injections {'passes' if combined > 1 - TENSION else 'fails'} at "
        f"{1 - TENSION:.2f}, with a combined p = {combined:.2g}. The smallest of the "
        f"{len(p_values)} parameters' is p = {p_values[worst]:.2g}, of {worst}.",
        f"Each parameter's 90 % interval holds the truth in {span} % of the injections. Chance "
        f"alone scatters that by {30 / count**0.5:.0f} %.",
        "The signals are drawn from the model and its prior, so this tests the analysis, and not "
        "whether a real merger follows the model.",
    ]
    if count < _FEW_INJECTIONS:
        sentences.insert(1, "So few injections can reveal only a gross error.")
    return sentences


def background_findings(found: Numbers) -> list[str]:
    """From a background's summary."""
    is_largest = found["start"] == ANY_START
    where = "at most, over the starts" if is_largest else f"from the start {found['start']}"
    signals = "whole binaries" if found["signals"] == "binary" else f"signals of {found['null']}"
    noise = "real noise" if found["noise"] == "real" else "Gaussian noise"
    sentences = [
        f"{found['alternative']} has ln B = {found['log_bayes_factor']:+.1f} over {found['null']} "
        f"{where}. {false_alarm(found)}",
        f"The trials are {signals}, in {noise}."
        + " Each is ranked by its largest ln B, which allows for trying every start." * is_largest,
    ]
    if found["signals"] != "binary":
        sentences[-1] += " They have no merger, which can also raise ln B at an early start."
    if found["noise"] != "real":
        sentences[-1] += " Their noise has no glitches."
    for row in found["detection"]:
        if (row["start"], row["false_alarm_probability"]) == (found["start"], 0.01):
            low, high = (100 * row[f"detection_probability_{end}"] for end in ("q05", "q95"))
            sentences.append(
                f"Of {found['injections']} injections of {found['alternative']}, "
                f"{100 * row['detection_probability']:.0f} % ({low:.0f} to {high:.0f} %) reach a "
                "false-alarm probability of 0.01."
            )
    return sentences
