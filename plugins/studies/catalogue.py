"""A catalogue: what it keeps of each event, and the test that combines them.

Biases add up over events, so the more there are, the later each must start. Every event is fitted
under a few budgets, and the catalogue takes one of these fits. A new event then reruns no other.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..bilby_json import read_json
from ..fitting.design import KERR_RANGES, remnant_design
from ..fitting.expectation import NOTABLE, REMNANT
from ..fitting.plan import Plan
from ..fitting.request import Model, Request
from ..fitting.result_file import check_version
from ..fitting.summary import PERCENTS, Row, Summary, quantile_columns
from ..statistics.combination import Combining, combination_in, read_combination
from ..statistics.events import source_of
from ..statistics.population import combined
from .event import allowed_sets, theory_fit
from .event_results import KERR, EventResults
from .runner import FitJob
from .store import Identity, StepResults, Store

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame

FORMAT_VERSION = 1
CATALOG_FILE, COMBINED_FILE, FITS = "catalog.json", "combined.json", "for_combining"
# Of max_bias. N like events that all lean one way need 1/√N.
_SHARES = (1, 0.4, 0.16, 0.06)


def _test_within(plan: Plan, model: Model, seen: Sequence[str], budget: float) -> Request | None:
    """The best fit of a theory, or else of the user's deviations, or else of the overtone's.

    It has the modes that were `seen` in the event, and may start anywhere.
    """
    request = plan.request.replace(max_bias=budget, start=None)
    plan = replace(plan, request=replace(request, given=request.given - {"starts"}))
    if model.spectrum:
        return theory_fit(plan, model)[0]
    freed = {name: getattr(model, name) for name in KERR_RANGES}
    freed["deviations"] = modes = model.deviations or ("221",)
    sets, request = allowed_sets(request), request.replace(**freed)
    sets = sets and [each for each in sets if {*modes} < {*each}]
    if not plan.expected or sets == []:
        return None
    if (design := remnant_design(plan.expected, request, sets)) and {*seen} - {*design.modes}:
        design = remnant_design(plan.expected, request, [[*dict.fromkeys((*design.modes, *seen))]])
    return design and plan.request_of(design).replace(**freed)


@dataclass(frozen=True)
class Budgets:
    """The step that fits an event under each budget. `model` is the user's own."""

    plan: Plan
    model: Model
    study: EventResults
    place = ""
    results = StepResults

    @cached_property
    def requests(self) -> dict[str, Request]:
        plan, found, search = self.plan, {}, self.study.search
        # A freed mode takes the place of any that is missing, and that passes for a deviation.
        seen = search.probable if search else []
        for share in _SHARES if plan.expected and is_selected(self.study) else ():
            test = _test_within(plan, self.model, seen, share * plan.request.target.max_bias)
            # Where the modes miss the remnant, they are too far from the signal for the prediction,
            # which is linear, to hold for their deviations.
            if test and (bias := plan.bias(test)) and bias.remnant <= NOTABLE:
                start = plan.in_mass(test.target.t0 - plan.request.target.t0)
                found[f"{'+'.join(test.model.modes)}_at_{round(start)}M"] = test
        return found

    @cached_property
    def identity(self) -> Identity:
        event = self.study.manifest.digest
        return {"command": "event checks", "event": event, "jobs": list(self.requests)}

    def job(self, name: str, done: Mapping[str, Any]) -> FitJob:
        request, options = self.requests[name], {"keeps_data": False, "has_statistics": False}
        return FitJob.of(
            name, request, self.plan.observer(request), self.plan.provenance, **options
        )


def is_selected(study: EventResults) -> bool:
    """The rule of selection: the fit of the remnant finds a ringdown."""
    return bool(study.late and study.late.finds_signal)


def _row(study: EventResults) -> Row:
    late, summary = study.late, study.summary
    assert late and summary, "the study is finished"
    binary = study.record.get("posterior", {}).get("samples", {})
    row = {"selected": is_selected(study), "modes": late.label, "start": study.focus.late_start}
    row |= {"start_unit": study.starts.unit, **late.columns()}
    row |= {f"{n}_is_measured": n in late.quantiles and late.supports(n) for n in REMNANT}
    row |= quantile_columns(
        {f"binary_{n}": np.percentile(binary[n], PERCENTS).tolist() for n in REMNANT if n in binary}
    )
    if search := study.search:
        row["identified"] = " ".join(search.identified)
        row["false_alarm_probability"] = search.false_alarm_probability
    if test := study.check(KERR):
        row |= {"kerr_mode": test.deviations[0], "kerr_start": study.start_of(test)}
        row |= quantile_columns({f"kerr_{n}": q for n, q in test.quantiles.items() if "delta" in n})
    return row | {f"verdict_{name}": each for name, each in summary["verdicts"].items()}


class Entry(NamedTuple):
    """One event, whose `folder` is within the catalogue's. Its `inputs` tell when it is stale.

    `biases` are those of its fits for the combined test, by job, which sample the `parameters`.
    """

    name: str
    folder: str
    inputs: Mapping[str, Any]
    row: Row
    parameters: Sequence[str]
    biases: Mapping[str, float]

    @classmethod
    def of(cls, study: EventResults, fits: Iterable[Summary], **heading: Any) -> Entry:
        biases = {fit.name: fit.bias for fit in fits if fit.bias}
        names = list(dict.fromkeys(name for each in biases.values() for name in each.shifts))
        sizes = {job: each.deviations for job, each in biases.items()}
        return cls(**heading, row=_row(study), parameters=names, biases=sizes)


def combined_test(
    top: Store, entries: Sequence[Entry], budget: float, seed: int
) -> tuple[Result, dict[str, str]]:
    """The first combination whose predicted bias is within the budget, and each member's job."""
    tested = {tuple(each.parameters) for each in entries if each.parameters}
    if len(tested) > 1:
        raise ValueError("the rows test different parameters; give them one choice of deviations")
    # A faint mode pays less for its wide prior on amplitude the sooner it dies. So each event's δτ
    # leans low, which no start cures and which adds up. It is left free in each event.
    sampled = min(tested, default=())
    names = [name for name in sampled if not name.startswith("delta_tau")] or sampled
    for share in _SHARES:
        jobs, sources = {}, {}
        for each in entries:
            if within := [job for job, bias in each.biases.items() if bias <= share * budget]:
                jobs[each.name] = within[0]
                path = top.within(each.folder).within(FITS).job_path(within[0])
                sources[each.name] = source_of(path, each.parameters)
        if len(sources) > 1:
            result = combined(sources, Combining.parse({"parameters": names, "seed": seed}))
            if (found := combination_in(result)).predicted_bias <= budget:
                return result, {each.name: jobs[each.name] for each in found.events}
    raise ValueError(
        f"no two selected events have fits of a second mode within the budget of {budget:g}σ"
    )


class CatalogResults:
    """What `catalog` returns, and `load` for its folder.

    Attributes
    ----------
    table : pandas.DataFrame
        ``table.csv``: a row for each event that did not fail.
    combination : bilby.core.result.Result or None
        The combined test, as `combine` returns it.
    failures : dict
        The cause of each row's failure, by its name.
    studies : dict
        Each event's folder by its name, for `load`.
    folder : pathlib.Path or None
        Where it is saved.
    """

    # Rows may be added, so a later run replaces its plots and its report.
    is_final = False

    def __init__(self, store: Store) -> None:
        self.store, path = store, store.path / CATALOG_FILE
        self.folder = None if store.is_temporary else store.path
        try:
            self.record = json.loads(path.read_bytes())
            check_version(path, self.record["format_version"], FORMAT_VERSION)
            self.entries = [Entry(**each) for each in self.record["events"]]
            self.failures: dict[str, str] = self.record["failures"]
        except (json.JSONDecodeError, KeyError, TypeError):
            raise ValueError(f"{path} is not the record of a catalogue") from None
        self.studies: dict[str, Path] = {e.name: store.path / e.folder for e in self.entries}

    @cached_property
    def combination(self) -> Result | None:
        path = self.store.path / COMBINED_FILE
        return read_combination(path, read_json(path) or {}) if self.record["combined"] else None

    @property
    def rows(self) -> list[Row]:
        """Those of `table`, by column."""
        jobs = self.record["combined"]
        return [{"name": e.name, **e.row, "combined_fit": jobs.get(e.name)} for e in self.entries]

    @property
    def table(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        return f"<catalog: {len(self.entries)} events, and {len(self.failures)} rows that failed>"


def interval_in(row: Row, name: str) -> list[float]:
    """A row's 5, 50 and 95 % points, if it has them and they may be quoted."""
    is_quoted = f"{name}_q50" in row and row.get(
        f"{name.removesuffix('_source')}_is_measured", True
    )
    return [row[f"{name}_q{percent:02}"] for percent in PERCENTS[::2] if is_quoted]
