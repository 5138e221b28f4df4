"""One stretch of data, analysed from many start times with several sets of modes."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..cautions import listed
from ..fitting import parsing as p
from ..fitting.plan import Plan
from ..fitting.request import Request
from ..fitting.starts import Starts
from ..fitting.summary import Row, Summary
from ..strain.sources import checksum
from .runner import FitJob
from .store import TABLE, Identity, StepResults, by_topic

# Effective samples that give a few quantiles, and ln B to 0.02.
FEW_SAMPLES = 300


def _sets(name: str, value: Any) -> tuple[str, ...]:
    return tuple("+".join(p.labels(name, word.split("+"))) for word in p.words(value))


@dataclass(frozen=True)
class Grid:
    """The start times, and the sets of modes."""

    starts: Starts | None = p.setting(
        Starts.parse, "OFFSET …", "start times after t0: such as 0 1 2 ms, or FIRST:LAST:STEP in M"
    )
    mode_sets: tuple[str, ...] = p.setting(
        _sets, "SET …", "such as 220 220+221, in place of modes", ()
    )


def require_starts(request: Request) -> Starts:
    if (starts := request[Grid].starts) is None:
        raise ValueError("give starts, the start times after t0, such as 0 1 2 ms or 0:20:2M")
    return starts


def with_all_modes(request: Request) -> Request:
    """The request whose modes are those of all its sets, so that a prior must apply to one."""
    sets = request[Grid].mode_sets
    if not sets or ("modes" in request.given and "mode_sets" not in request.given):
        return request.replace(mode_sets=("+".join(request.model.modes),))
    return request.replace(modes=tuple(dict.fromkeys("+".join(sets).split("+"))))


def requests_by_set(request: Request) -> dict[str, Request]:
    """Each set's request. A deviation or a prior goes to the sets that it applies to."""
    sets, model = request[Grid].mode_sets, request.model
    if len({frozenset(each.split("+")) for each in sets}) < len(sets):
        raise ValueError("mode_sets must list each set once, such as 220 220+221")
    found = {
        s: replace(request, model=model.narrowed(s.split("+"), model.deviations)) for s in sets
    }
    for each in found.values():
        each.check_model()
    return found


def comparisons(sets: Sequence[str]) -> list[tuple[str, str]]:
    """Each set, paired with every largest set that it contains."""
    modes = {label: set(label.split("+")) for label in sets}
    return [
        (larger, smaller)
        for larger in modes
        for smaller in modes
        if modes[smaller] < modes[larger]
        and not any(modes[smaller] < between < modes[larger] for between in modes.values())
    ]


class Gain(NamedTuple):
    """ln B of one set of modes over another, and whether both integrations converged."""

    log_bayes_factor: float
    error: float
    converged: bool

    @classmethod
    def of(cls, larger: Summary, smaller: Summary) -> Gain:
        return cls(
            larger.log_bayes_factor - smaller.log_bayes_factor,
            math.hypot(larger.log_bayes_factor_error, smaller.log_bayes_factor_error),
            larger.converged and smaller.converged,
        )


class GridResults(StepResults):
    """Results over starts and sets of modes."""

    @cached_property
    def starts(self) -> Starts:
        *offsets, unit = self.identity["starts"]
        return Starts(tuple(offsets), unit, self.identity["reference_mass"])

    @property
    def sets(self) -> list[str]:
        """The sets of modes, by labels such as 220+221."""
        return self.identity["mode_sets"]


class ScanResults(GridResults):
    """What `scan` returns, and `load` for its folder.

    Attributes
    ----------
    table : pandas.DataFrame
        ``table.csv``: a row for each start and set of modes.
    results : mapping
        The bilby result of each finished job, by names such as ``"220+221_at_0M"``.
    warnings : list of str
        Each kind of warning once, after the jobs that gave it.
    missing : list of str
        The jobs that an interrupted run has still to do.
    folder : pathlib.Path or None
        Where it is saved.
    """

    @cached_property
    def names(self) -> list[str]:
        return list(self.starts.grid(self.sets))

    @property
    def truth(self) -> Mapping[str, float]:
        """The remnant of an injected binary."""
        return next((summary.truth for summary in self.summaries.values()), {})

    @property
    def origin(self) -> str:
        """What the starts count from: the peak, if t0 is known to be that."""
        return "the peak" if self.truth or "t0" in self.record.get("choices", ()) else "t0"

    def at(self, label: str, offset: float) -> Summary | None:
        """The job of this set and start, if it is finished."""
        return self.summaries.get(self.starts.job_name(label, offset))

    def fits_of(self, label: str) -> dict[float, Summary]:
        """The finished jobs of one set of modes, by their start."""
        return {offset: job for offset in self.starts.offsets if (job := self.at(label, offset))}

    def trusted_from(self, label: str) -> float | None:
        """The first start from which a set's predicted bias is within the budget, if that is known.

        It is infinite if there is none.
        """
        biases = {x: fit.bias.tested for x, fit in self.fits_of(label).items() if fit.bias}
        budget = self.identity.get("max_bias", math.inf)
        return (
            min((x for x, b in biases.items() if b <= budget), default=math.inf) if biases else None
        )

    @property
    def warnings(self) -> list[str]:
        """Each kind of warning once, but for the bias and the faintness that a scan is to show."""
        found = by_topic(self.summaries.values())
        kinds = ("biased", "faint", *["no signal"] * any(each.kind == "faint" for each, _ in found))
        return [f"{listed(jobs, 3)}: {each}" for each, jobs in found if each.kind not in kinds]

    @cached_property
    def comparisons(self) -> list[tuple[str, str]]:
        return comparisons(self.sets)

    def gains(self, label: str, offset: float) -> dict[str, Gain]:
        """ln B of a job over each set that it extends."""
        own = self.at(label, offset)
        return {
            smaller: Gain.of(own, other)
            for larger, smaller in self.comparisons
            if own and larger == label and (other := self.at(smaller, offset))
        }

    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file, by its name."""
        rows, grid = [], self.starts.grid(self.sets)
        for name, summary in self.summaries.items():
            label, offset = grid[name]
            row: Row = {"job": name, "modes": label, **self.starts.columns(offset)}
            gains = self.gains(label, offset)
            for smaller in dict.fromkeys(smaller for _, smaller in self.comparisons):
                column = f"log_bayes_factor_over_{smaller}"
                row[column], row[f"{column}_error"] = gains.get(smaller, ("", ""))[:2]
            rows.append(row | summary.columns())
        return {TABLE: rows}


@dataclass(frozen=True)
class Scan:
    """The step over `starts` and `sets`. `marks` go into its identity, to tell it from others.

    If some jobs are `main`, the others only trace the curves, and take fewer samples.
    """

    plan: Plan
    starts: Starts
    sets: Mapping[str, Request]
    marks: Identity = field(default_factory=dict)
    results: type[StepResults] = ScanResults
    place: str = ""
    main: Collection[str] = ()

    @classmethod
    def of(cls, plan: Plan) -> Scan:
        """The scan that the request's `Grid` asks for."""
        return cls(plan, plan.scaled(require_starts(plan.request)), requests_by_set(plan.request))

    def request(self, label: str, offset: float) -> Request:
        base = self.sets[label]
        return base.replace(t0=base.target.t0 + self.starts.seconds(offset))

    @cached_property
    def _grid(self) -> dict[str, tuple[str, float]]:
        return self.starts.grid(self.sets)

    @cached_property
    def provenance(self) -> Mapping[str, Any]:
        return self.plan.provenance

    @cached_property
    def identity(self) -> Identity:
        for offset in {self.starts.offsets[0], self.starts.offsets[-1]}:
            self.plan.recordings.check(self.request(next(iter(self.sets)), offset))
        samples = self.provenance.get("posterior", {}).get("samples")
        return {
            "command": "scan",
            "mode_sets": list(self.sets),
            "starts": [*self.starts.offsets, self.starts.unit],
            **self.plan.request.record(),
            "reference_mass": self.starts.reference_mass,
            "max_bias": self.plan.request.target.max_bias,
            "data": self.plan.recordings.fingerprint,
            "posterior": samples and checksum(*samples.values()),
            **self.marks,
        }

    def job(self, name: str, done: Mapping[str, Any]) -> FitJob:
        request = self.request(*self._grid[name])
        if self.main and name not in self.main:
            request = request.replace(samples=FEW_SAMPLES)
        return FitJob.of(name, request, self.plan.observer(request), self.provenance)
