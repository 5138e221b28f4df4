"""An event's study as a value: its scan, the checks that follow it, and its summary."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..fitting.result_file import check_version
from ..fitting.summary import Summary
from ..posteriors import BinaryPosterior
from ..statistics import area_law
from ..statistics.verdicts import (
    Verdict,
    area_verdict,
    by_level,
    kerr_verdict,
    remnant_verdict,
    residual_verdict,
    theory_verdict,
)
from .background_results import BackgroundResults
from .runner import SUMMARY_FILE
from .scan import Gain, ScanResults
from .search_results import SearchResults
from .store import StepResults, write

SUMMARY_VERSION = 2
CHECKS, BACKGROUND, SEARCH = "checks", "background", "search"
KERR, IMR_PRIOR, THEORY, DRAW = "kerr", "imr_prior", "theory", "draw"


class Focus(NamedTuple):
    """What the findings rest on: `modes` against `null` from `start`, and the remnant's fit."""

    modes: str
    null: str | None
    start: float
    late_start: float
    late_modes: str

    @property
    def sets(self) -> list[str]:
        return [self.null, self.modes] if self.null else [self.modes]

    @property
    def added(self) -> list[str]:
        return [mode for mode in self.modes.split("+") if mode not in self.sets[0].split("+")]


class Variation(NamedTuple):
    """The larger set's `fit` under some settings, and its `gain` over the smaller set."""

    change: str
    fit: Summary
    gain: Gain | None

    @property
    def converged(self) -> bool:
        return (self.gain or self.fit).converged


class Pooled(NamedTuple):
    """An average over `draws` of the time and sky. Each list is the 5, 50 and 95 % points."""

    draws: int
    intervals: Mapping[str, Sequence[float]]
    log_bayes_factor: Sequence[float]
    added_log_bayes_factor: Sequence[float] | None


class Growth(NamedTuple):
    """What the area law found, with the 5, 50 and 95 % points of the fractional `growth`."""

    inspiral: Mapping[str, Any]
    growth: Sequence[float]
    probability: float
    sigma: float
    is_bound: bool


def _spread(values: Any) -> list[float]:
    return np.percentile(values, [5, 50, 95]).tolist()


def _numbers(fit: Summary) -> dict[str, Any]:
    return {
        "job": fit.name,
        "modes": fit.label,
        "converged": fit.converged,
        "log_bayes_factor": fit.log_bayes_factor,
        "intervals": {name: fit.interval(name) for name in fit.quantiles},
        "statistics": fit.statistics,
        "predicted_bias": fit.bias and fit.bias.tested,
        "warnings": list(map(str, fit.cautions)),
    }


class EventResults(ScanResults):
    """What `event` returns, and `load` for its folder.

    Attributes
    ----------
    table, results, warnings, missing, folder
        Those of its scan.
    summary : dict
        ``summary.json``: the findings, and the numbers behind them. None until the study is done.
    checks
        The tests of Kerr, other settings, and draws of time and sky: a ``table`` and ``results``.
    search
        What `identify` returns, from the early start. None if the scan has one set of modes.
    background
        What `background` returns for the added mode. None if there were no trials.
    """

    @property
    def focus(self) -> Focus:
        """The sets and starts that the findings rest on."""
        study = self.identity["study"]
        # Earlier releases measured the remnant with the smaller set.
        study = {"late_modes": study["null"] or study["modes"], **study}
        return Focus(*(study[name] for name in Focus._fields))

    @cached_property
    def checks(self) -> StepResults | None:
        store = self.store.within(CHECKS)
        return StepResults(store) if store.is_begun else None

    @cached_property
    def background(self) -> BackgroundResults | None:
        store = self.store.within(BACKGROUND)
        return BackgroundResults(store) if store.is_begun else None

    @cached_property
    def search(self) -> SearchResults | None:
        store = self.store.within(SEARCH)
        return SearchResults(store) if store.is_begun else None

    @property
    def early(self) -> Summary | None:
        """The fit that tests the added mode."""
        return self.at(self.focus.modes, self.focus.start)

    @property
    def late(self) -> Summary | None:
        """The fit that measures the remnant."""
        return self.at(self.focus.late_modes, self.focus.late_start)

    def check(self, name: str) -> Summary | None:
        """One of the `checks`, if it is finished."""
        return self.checks.summaries.get(name) if self.checks else None

    def _pair(self, change: str, fits: Sequence[Summary | None]) -> list[Variation]:
        smaller, larger = fits[0], fits[-1]
        if not (smaller and larger):
            return []
        return [Variation(change, larger, Gain.of(larger, smaller) if self.focus.null else None)]

    def _varied(self, key: str, change: str = "") -> list[Variation]:
        return self._pair(change, [self.check(f"{key}_{label}") for label in self.focus.sets])

    @property
    def variations(self) -> list[Variation]:
        """The early fit under the study's settings, and then under each other."""
        own = [self.at(label, self.focus.start) for label in self.focus.sets]
        changes = self.checks.identity["variations"] if self.checks else {}
        others = [row for key, change in changes.items() for row in self._varied(key, change)]
        return self._pair("the study's settings", own) + others

    @cached_property
    def pooled(self) -> Pooled | None:
        """The draws of the time and sky that have converged, with equal weights."""
        count = self.identity["study"]["draws"]
        rows = [r for i in range(count) for r in self._varied(f"{DRAW}_{i:02}") if r.converged]
        if not (rows and self.checks):
            return None
        samples = [self.checks.samples(row.fit.name) for row in rows]
        least = min(len(each["log_likelihood"]) for each in samples)
        names = [name for name in rows[0].fit.quantiles if not name.startswith(("phase", "angle"))]
        gains = [row.gain.log_bayes_factor for row in rows if row.gain]
        return Pooled(
            len(rows),
            {name: _spread([each[name][:least] for each in samples]) for name in names},
            _spread([row.fit.log_bayes_factor for row in rows]),
            _spread(gains) if gains else None,
        )

    def start_of(self, fit: Summary) -> float:
        """The offset of any of the study's fits, in the unit of its starts."""
        return round((fit.t0 - self.identity["t0"]) / self.starts.seconds(1), 1)

    @property
    def remnant_verdict(self) -> Verdict:
        """That of the late fit. No tension stands if other modes fit at the binary's remnant."""
        assert self.late, "the study is finished"
        verdict, search = remnant_verdict(self.late), self.search
        is_reconciled = search and search.imr and search.deciding is search.imr
        if verdict.outcome == "tension" and is_reconciled:
            return verdict._replace(outcome="unclear", cause="other modes")
        return verdict

    def verdicts(self, area: Growth | None) -> dict[str, Verdict]:
        """The outcome of each test. One that was not made is no test."""
        assert self.late, "the study is finished"
        tests = {name: self.check(name) for name in (KERR, IMR_PRIOR)}
        return {
            "remnant": self.remnant_verdict,
            **{
                n: kerr_verdict(f, f.deviations[0]) if f else by_level("kerr", None)
                for n, f in tests.items()
            },
            **({THEORY: theory_verdict(fit)} if (fit := self.check(THEORY)) else {}),
            "area_law": area_verdict(area.sigma, self.late) if area else by_level("area", None),
            "residuals": residual_verdict(self.late),
        }

    def growth(self, inspiral: BinaryPosterior) -> Growth:
        """The area law, for the remnant of the late fit."""
        assert self.late, "the study is finished"
        found = area_law(self.results[self.late.name], inspiral)
        return Growth(inspiral.record, _spread(found.growth), *found[1:])

    @property
    def summary(self) -> dict[str, Any] | None:
        if not (path := self.store.path / SUMMARY_FILE).exists():
            return None
        try:
            content = json.loads(path.read_bytes())
            version = content["format_version"]
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a whole summary; remove it to redo it") from None
        check_version(path, version, SUMMARY_VERSION)
        return content

    def save_summary(self, words: Mapping[str, Any], area: Growth | None) -> None:
        """Write ``summary.json``, which docs/events.md describes. It begins with the `words`."""
        focus, (base, *others), pooled = self.focus, self.variations, self.pooled
        assert self.late and self.checks, "the study is finished"
        tests = {name: self.check(name) for name in (KERR, IMR_PRIOR)}
        content = {
            "format_version": SUMMARY_VERSION,
            **words,
            "verdicts": {name: each.outcome for name, each in self.verdicts(area).items()},
            "origin": self.origin,
            "unit": self.starts.unit,
            "reference_mass": self.starts.reference_mass,
            "late": _numbers(self.late) | {"start": focus.late_start},
            "early": _numbers(base.fit) | {"start": focus.start},
            "added": base.gain and {"modes": focus.added, "to": focus.null, **base.gain._asdict()},
            "search": self.search
            and {
                n: getattr(self.search, n)
                for n in ("identified", "inclusion", "false_alarm_probability")
            },
            "background": self.background and self.background.summary,
            **{
                k: fit and _numbers(fit) | {"mode": fit.deviations[0], "start": self.start_of(fit)}
                for k, fit in tests.items()
            },
            THEORY: (fit := self.check(THEORY)) and _numbers(fit) | {"start": self.start_of(fit)},
            "area_law": area and area._asdict(),
            "variations": [
                _numbers(row.fit)
                | {"setting": key, "change": row.change, "converged": row.converged}
                | {"added_log_bayes_factor": row.gain and row.gain.log_bayes_factor}
                for key, row in zip(self.checks.identity["variations"], others, strict=True)
            ],
            "skipped_variations": self.checks.identity["skipped"],
            "draws": pooled and {"count": pooled.draws, **pooled._asdict()},
            "settings": {name: self.identity[name] for name in self.record["settings"]},
            **{n: self.record.get(n, {}) for n in ("choices", "sources", "inputs", "versions")},
        }
        write(
            self.store.path / SUMMARY_FILE, json.dumps(content, indent=1, allow_nan=False).encode()
        )
