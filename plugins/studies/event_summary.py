"""The numbers of an event's ``summary.json``, from its saved jobs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..fitting.results import record_of
from ..posteriors import BinaryPosterior
from ..statistics import area_law, pooled
from .saved import SavedCampaign, some
from .saved_event import DRAW, IMR_PRIOR, KERR, EventResults, Focus, check_name
from .summary import Summary

_ENDS_AND_MEDIAN = (5, 50, 95)


def _spread(values: Any) -> list[float]:
    return np.percentile(values, _ENDS_AND_MEDIAN).tolist()


def fit_summary(job: Summary) -> dict[str, Any]:
    return {
        "job": job.name,
        "converged": job.converged,
        "log_bayes_factor": job.log_bayes_factor,
        "intervals": {name: values[::2] for name, values in job.quantiles.items()},
        "statistics": job.statistics,
        "warnings": job.warnings,
    }


def _gain(checks: SavedCampaign, focus: Focus, key: str) -> dict[str, Any]:
    """One check's fit of the larger set, with its ln B over the smaller set."""
    jobs = [checks.summaries[check_name(key, label)] for label in focus.sets]
    gain = jobs[-1].log_bayes_factor - jobs[0].log_bayes_factor if focus.null else None
    converged = all(job.converged for job in jobs)
    return fit_summary(jobs[-1]) | {"added_log_bayes_factor": gain, "converged": converged}


def _kerr_test(checks: SavedCampaign, name: str, settings: dict[str, Any]) -> dict[str, Any] | None:
    if not (job := checks.summaries.get(name)):
        return None
    mode = next(each for each in job.sampled if each.startswith("delta_")).rpartition("_")[2]
    widths = {kind: np.ptp(settings[f"{kind}_range"]).item() for kind in ("delta_f", "delta_tau")}
    return fit_summary(job) | {"mode": mode, "prior_widths": widths}


def _draws(checks: SavedCampaign, focus: Focus) -> dict[str, Any] | None:
    keys = dict.fromkeys(n.rpartition("_")[0] for n in checks.names if n.startswith(f"{DRAW}_"))
    fits = [fit for key in keys if (fit := _gain(checks, focus, key))["converged"]]
    if not fits:
        return None
    pool = pooled([checks.results[fit["job"]] for fit in fits])
    names = [name for name in fits[0]["intervals"] if not name.startswith(("phase", "angle"))]
    gains = [fit["added_log_bayes_factor"] for fit in fits]
    return {
        "count": len(fits),
        "intervals": {name: _spread(pool[name]) for name in names},
        "log_bayes_factor": _spread([fit["log_bayes_factor"] for fit in fits]),
        "added_log_bayes_factor": _spread(gains) if focus.null else None,
    }


def _area_law(result: Any, inspiral: BinaryPosterior) -> dict[str, Any]:
    found = area_law(result, inspiral)
    return {
        "inspiral": inspiral.record,
        "growth": _spread(found.growth),
        "probability": found.probability,
        "sigma": found.sigma,
        "is_bound": found.is_bound,
    }


def main_warnings(study: EventResults) -> list[str]:
    """Those of the fits that the findings rest on, and of any job that has not converged."""
    focus, name = study.focus, study.starts.job_name
    main = {name(focus.modes, focus.start), name(focus.late_modes, focus.late_start)}
    listed = [job.name for job in study.summaries.values() if job.name in main or not job.converged]
    messages = study.warnings_of(listed)
    if others := [n for n, job in study.summaries.items() if job.warnings and n not in listed]:
        messages.append(f"{some(others)}: read these fits' own warnings before you use them")
    if trials := study.background:
        messages += [each for each in trials.warnings if each not in trials.analyses.warnings]
    return messages


def summarize(study: EventResults, inspiral: BinaryPosterior | None) -> dict[str, Any]:
    """Everything but the sentences. Each interval is the 5, 50 and 95 % points."""
    focus, checks = study.focus, study.checks
    early, late = study.at(focus.modes, focus.start), study.at(focus.late_modes, focus.late_start)
    assert checks and early and late, "the study is finished"
    late_result = study.results[late.name]
    record, added = record_of(late_result), None
    if focus.null:
        gain = study.gains(focus.modes, focus.start)[focus.null]
        modes = [mode for mode in focus.modes.split("+") if mode not in focus.null.split("+")]
        added = {"modes": modes, "to": focus.null, **gain._asdict()}
    settings = {name: study.identity[name] for name in record["settings"]}
    return {
        "origin": "the peak" if "t0" in study.choices else "t0",
        "unit": study.starts.unit,
        "reference_mass": study.starts.reference_mass,
        "late": fit_summary(late) | {"modes": focus.late_modes, "start": focus.late_start},
        "early": fit_summary(early) | {"modes": focus.modes, "start": focus.start},
        "added": added,
        "background": study.background.summary if study.background else None,
        "kerr": _kerr_test(checks, KERR, study.identity["study"]),
        "imr_prior": _kerr_test(checks, IMR_PRIOR, study.identity["study"]),
        "area_law": inspiral and _area_law(late_result, inspiral),
        "variations": [
            {"setting": key, "change": change, **_gain(checks, focus, key)}
            for key, change in checks.identity["variations"].items()
        ],
        "skipped_variations": checks.identity["skipped"],
        "draws": _draws(checks, focus),
        "settings": settings,
        "choices": study.choices,
        **{name: record[name] for name in ("sources", "inputs", "versions")},
    }
