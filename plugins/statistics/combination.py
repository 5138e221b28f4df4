"""A combination of events as a bilby result, and its file."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range, kind_of, latex_label

from ..fitting.result_file import check_version

if TYPE_CHECKING:
    from bilby.core.result import Result

RECORD = "kerr_ringdown_combination"
FORMAT_VERSION = 1
_SYMBOLS = {"mean": r"\mu", "width": r"\sigma"}


def population_ranges(settings: Mapping[str, Any]) -> dict[str, Range]:
    """The population's parameters, in the order of a point's coordinates, with their priors."""
    names = settings["parameters"]
    ranges = {f"{kind}_{n}": tuple(settings[f"{kind}_range"]) for kind in _SYMBOLS for n in names}
    return ranges | ({"correlation": (-1.0, 1.0)} if len(names) == 2 else {})


def symbol_of(parameter: str) -> str:
    """A deviation's label. Another tool's name stays plain text."""
    is_ours = kind_of(parameter) and parameter.replace("_", "").isalnum()
    return latex_label(parameter) if is_ours else parameter.replace("$", r"\$")


def label_of(name: str) -> str:
    """The label of one of the population's parameters."""
    kind, _, parameter = name.partition("_")
    return f"${_SYMBOLS[kind]}$({symbol_of(parameter)})" if parameter else r"$\rho$"


def to_result(record: Mapping[str, Any], columns: Mapping[str, Sequence[float]]) -> Result:
    """The bilby result. Its evidence is the population's over Kerr's."""
    import pandas
    from bilby.core.prior import PriorDict, Uniform
    from bilby.core.result import Result

    ranges = population_ranges(record["settings"])
    labels = [label_of(name) for name in ranges]
    priors = {name: Uniform(*ends, name, label_of(name)) for name, ends in ranges.items()}
    return Result(
        label="combined",
        sampler="kerr_ringdown",
        sampler_kwargs={},
        search_parameter_keys=list(ranges),
        fixed_parameter_keys=[],
        constraint_parameter_keys=[],
        parameter_labels=labels,
        parameter_labels_with_unit=labels,
        priors=PriorDict(priors),
        meta_data={RECORD: json.loads(json.dumps(record))},
        posterior=pandas.DataFrame(columns),
        samples=np.transpose([columns[name] for name in ranges]),
        log_bayes_factor=record["log_bayes_factors"]["population"],
        log_evidence=record["log_bayes_factors"]["population"],
        log_evidence_err=record["log_evidence_error"],
        log_noise_evidence=0.0,
        information_gain=math.fsum(columns["log_likelihood"]) / len(columns["log_likelihood"])
        - record["log_bayes_factors"]["population"],
        num_likelihood_evaluations=record["evaluations"],
        sampling_time=record["seconds"],
        use_ratio=True,
    )


def is_combination(value: Any) -> bool:
    """Whether `combine` returned this value."""
    return RECORD in (getattr(value, "meta_data", None) or {})


def combination_record(result: Result) -> dict[str, Any]:
    """All that a combination found besides its samples; docs/combining.md lists it."""
    return dict(result.meta_data[RECORD])


def read_combination(path: Path) -> Result | None:
    """Open the file of a combination, or return None if it is another kind of result."""
    text = path.read_bytes()
    if f'"{RECORD}":'.encode() not in text:
        return None
    broken = ValueError(f"{path} is not a whole result of kerr-ringdown combine")
    try:
        content = json.loads(text)
        record = content["meta_data"][RECORD]
        version = record["format_version"]
    except (ValueError, KeyError, TypeError):
        raise broken from None
    check_version(path, version, FORMAT_VERSION)
    try:
        result = to_result(record, content["posterior"]["content"])
    except (ValueError, KeyError, TypeError):
        raise broken from None
    result.outdir = str(path.parent)
    return result
