"""A combination of events: its settings, what it finds, and that as a bilby result."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import within
from kerr_ringdown.likelihood.parameters import Range, kind_of, latex_label, split_name

from ..bilby_json import plain_meta_data, samples_in
from ..cautions import Caution
from ..fitting import parsing as p
from ..fitting.parsing import setting
from ..fitting.result_file import check_version
from ..fitting.settings_file import settings_text
from .verdicts import Verdict, allowing, deviation_verdict, is_as_wide

if TYPE_CHECKING:
    from bilby.core.result import Result

RECORD = "kerr_ringdown_combination"
FORMAT_VERSION = 2
PERCENTS = (5, 50, 95)
_SYMBOLS = {"mean": r"\mu", "width": r"\sigma"}


def deviation_names(name: str, value: Any) -> tuple[str, ...]:
    """One or two names of what is zero for Kerr."""
    text = value if isinstance(value, str) else " ".join(map(str, value))
    names = tuple(text.replace(",", " ").split())
    if len(names) > 2 or len(set(names)) < len(names):
        raise ValueError(f"{name} must be one or two different names, not {' '.join(names)}")
    for each in names:
        if kind_of(each) and not split_name(each)[0].startswith("delta_"):
            raise ValueError(f"{each} is no deviation, which is zero for Kerr, as delta_f_221 is")
    return names


def _flat_prior(meaning: str, shown: str | None = None, least: float = -np.inf) -> Any:
    def check(name: str, ends: Range) -> None:
        if ends[0] == ends[1]:
            raise ValueError(f"{name} must have some width, not be {ends[0]:g} alone")
        within(name, ends, least)

    return setting(p.span(check), ("LO", "HI"), meaning, shown=shown)


@dataclass(frozen=True)
class Combining:
    """The settings of `combine`, which takes no others but its events."""

    parameters: tuple[str, ...] = setting(
        deviation_names,
        "NAME …",
        "one deviation such as delta_f_221, or two jointly",
        (),
        "those of the events",
    )
    mean_range: Range | None = _flat_prior(
        "flat prior on the population's mean",
        "-0.5 0.5, or the multiple that holds the typical event",
    )
    width_range: Range | None = _flat_prior("flat prior on its width", "0 0.5, likewise", least=0)
    prior_range: Range | None = _flat_prior(
        "range of the flat prior behind plain samples, which their Bayes factors need"
    )
    samples: int = setting(p.count(100, 1e5), "N", "least number of effective samples", 5000)
    seed: int = setting(p.count(0), "N", "one seed gives one result", 0)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Combining:
        """From text or values by name, where None is a default."""
        return cls(**p.parsed(values, p.settings_of(cls)))

    @property
    def ranges(self) -> dict[str, Range]:
        """The population's parameters, in the order of a point's coordinates, with their priors."""
        names = self.parameters
        ranges = {f"{kind}_{n}": getattr(self, f"{kind}_range") for kind in _SYMBOLS for n in names}
        return ranges | ({"correlation": (-1.0, 1.0)} if len(names) == 2 else {})


class Member(NamedTuple):
    """One event. Without it a mean or a width moves by at most `shift`, in standard deviations."""

    name: str
    path: str | None
    samples: int
    intervals: Mapping[str, Sequence[float]]
    log_bayes_factor: float | None
    shift: float
    kerr_level_without: float | None


class BayesFactors(NamedTuple):
    """ln B of a deviation against Kerr. The events' own are `summed` if their priors are known."""

    population: float
    common: float
    summed: float | None


@dataclass(frozen=True)
class Combination:
    """All that a combination finds besides its samples; docs/combining.md lists it."""

    settings: Combining
    cautions: Sequence[Caution]
    intervals: Mapping[str, Sequence[float]]
    kerr_level: float | None
    common_kerr_level: float | None
    predicted_bias: float
    lean: float
    distances: Sequence[float]
    log_bayes_factors: BayesFactors
    log_evidence_error: float
    evaluations: int
    events: Sequence[Member]
    seconds: float
    versions: Mapping[str, str]

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Combination:
        """From the record in a result of any release."""
        # Version 1 stored its cautions only as sentences.
        earlier = [
            Caution(
                "measured nothing" if "has not converged" in text else "note", (), {"text": text}
            )
            for text in record["warnings"]
        ]
        stored = [Caution(**each) for each in record.get("cautions", ())]
        typed = {
            "predicted_bias": 0.0,
            "lean": 0.0,
            "distances": (0.0, 0.0),
            **record,
            "settings": Combining.parse(record["settings"]),
            "cautions": stored or earlier,
            "log_bayes_factors": BayesFactors(**record["log_bayes_factors"]),
            "events": [Member(**each) for each in record["events"]],
        }
        return cls(**{each.name: typed[each.name] for each in fields(cls)})

    @property
    def by_influence(self) -> list[Member]:
        """The events, from the one that matters most."""
        return sorted(self.events, key=lambda event: -event.shift)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """Whether the ``population``, and a ``common`` value, are Kerr's."""
        kinds = {each.kind for each in self.cautions}
        is_sound = not kinds & {"measured nothing", "unconverged population"}
        names, ranges = self.settings.parameters, self.settings.ranges

        def verdict(kind: str, level: float | None, distance: float) -> Verdict:
            wide = (is_as_wide(self.intervals[f"{kind}_{n}"], ranges[f"mean_{n}"]) for n in names)
            found = deviation_verdict("combination", level if is_sound else None, all(wide))
            if "extrapolated" in kinds and found.outcome in ("unclear", "tension"):
                return found._replace(outcome="no test", cause="bound")
            return allowing(found, self.predicted_bias, distance, self.lean)

        return {
            "population": verdict("mean", self.kerr_level, self.distances[0]),
            "common": verdict("common", self.common_kerr_level, self.distances[1]),
        }

    @property
    def request(self) -> str:
        """The settings file that repeats it. An event that no file holds is ``null``."""
        paths = json.dumps({event.name: event.path for event in self.events})
        return f"{settings_text([self.settings], vars(self.settings))}events = {paths}\n"

    def record(self) -> dict[str, Any]:
        """As JSON values."""
        content = vars(self) | {
            "format_version": FORMAT_VERSION,
            "parameters": self.settings.parameters,
            "settings": asdict(self.settings),
            "log_bayes_factors": self.log_bayes_factors._asdict(),
            "request": self.request,
            "verdicts": {name: each.outcome for name, each in self.verdicts.items()},
            "warnings": list(map(str, self.cautions)),
            "cautions": [each._asdict() for each in self.cautions],
            "events": [each._asdict() for each in self.events],
        }
        return json.loads(json.dumps(content))


def symbol_of(parameter: str) -> str:
    """A deviation's label. Another tool's name stays plain text."""
    is_ours = kind_of(parameter) and parameter.replace("_", "").isalnum()
    return latex_label(parameter) if is_ours else parameter.replace("$", r"\$")


def label_of(name: str) -> str:
    """The label of one of the population's parameters."""
    kind, _, parameter = name.partition("_")
    return f"${_SYMBOLS[kind]}$({symbol_of(parameter)})" if parameter else r"$\rho$"


def to_result(record: Mapping[str, Any], columns: Any) -> Result:
    """The bilby result. Its evidence is the population's over Kerr's."""
    import pandas
    from bilby.core.prior import PriorDict, Uniform
    from bilby.core.result import Result

    found = Combination.of(record)
    ranges, log_evidence = found.settings.ranges, found.log_bayes_factors.population
    return Result(
        label="combined",
        sampler="kerr_ringdown",
        sampler_kwargs={},
        search_parameter_keys=list(ranges),
        fixed_parameter_keys=[],
        constraint_parameter_keys=[],
        parameter_labels=list(map(label_of, ranges)),
        parameter_labels_with_unit=list(map(label_of, ranges)),
        priors=PriorDict({n: Uniform(*ends, n, label_of(n)) for n, ends in ranges.items()}),
        meta_data={RECORD: record},
        posterior=pandas.DataFrame(columns),
        samples=np.transpose([columns[name] for name in ranges]),
        log_bayes_factor=log_evidence,
        log_evidence=log_evidence,
        log_evidence_err=found.log_evidence_error,
        log_noise_evidence=0.0,
        information_gain=float(np.mean(columns["log_likelihood"])) - log_evidence,
        num_likelihood_evaluations=found.evaluations,
        sampling_time=found.seconds,
        use_ratio=True,
    )


def is_combination(value: Any) -> bool:
    """Whether `combine` returned this value."""
    return RECORD in (getattr(value, "meta_data", None) or {})


def combination_in(result: Result) -> Combination:
    return Combination.of(result.meta_data[RECORD])


def read_combination(path: Path, content: Mapping[str, Any]) -> Result:
    """Open a combination of any release, from the JSON values in its file."""
    try:
        record = plain_meta_data(content)[RECORD]
        check_version(path, record["format_version"], FORMAT_VERSION)
        result = to_result(record, samples_in(content))
    except (KeyError, TypeError):
        raise ValueError(f"{path} is not a whole result of kerr-ringdown combine") from None
    result.outdir = str(path.parent)
    return result
