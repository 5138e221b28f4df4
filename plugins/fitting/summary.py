"""What tables, verdicts and plots need of one result, without its samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.statistics.angles import unwrapped
from kerr_ringdown.statistics.significance import Significance

from ..cautions import Caution
from ..diagnostics import DETECTED
from .expectation import REMNANT, RUINOUS, Bias
from .result_file import read_content
from .results import RECORD

PERCENTS = (5, 25, 50, 75, 95)
Row = dict[str, Any]


def quantile_columns(
    quantiles: Mapping[str, Sequence[float]], percents: Sequence[int] = PERCENTS
) -> Row:
    """A table's columns, such as ``final_mass_q05``, of each parameter's values at `percents`."""
    return {
        f"{name}_q{percent:02}": float(value)
        for name, values in quantiles.items()
        for percent, value in zip(percents, values, strict=True)
    }


@dataclass(frozen=True)
class Summary:
    """`quantiles` are at `PERCENTS`, and a rank is the share of the posterior below the truth.

    `statistics` are the columns that docs/statistics.md lists, and `campaign` is the digest of the
    folder that a job belongs to.
    """

    name: str
    campaign: str
    t0: float
    modes: Sequence[str]
    deviations: Sequence[str]
    log_bayes_factor: float
    log_bayes_factor_error: float
    effective_samples: float
    converged: bool
    cautions: Sequence[Caution]
    sampled: Sequence[str]
    prior_ranges: Mapping[str, Range]
    quantiles: Mapping[str, Sequence[float]]
    truth: Mapping[str, float]
    ranks: Mapping[str, float]
    statistics: Mapping[str, Any]
    bias: Bias | None = None

    @classmethod
    def of(cls, result: Mapping[str, Any]) -> Summary:
        """From the JSON values of a result."""
        record, truth = result["meta_data"][RECORD], result["injection_parameters"] or {}
        job, sampled = record.get("job", {}), result["search_parameter_keys"]
        varying = {
            name: np.asarray(values)
            for name, values in result["posterior"]["content"].items()
            if name not in result["fixed_parameter_keys"]
            and not name.startswith(("log_", "coverage"))
        }
        priors = {name: result["priors"][name]["kwargs"] for name in sampled}
        return cls(
            name=job.get("name", result["label"]),
            campaign=job.get("campaign", ""),
            **{name: record["settings"][name] for name in ("t0", "modes", "deviations")},
            log_bayes_factor=result["log_bayes_factor"],
            log_bayes_factor_error=result["log_evidence_err"],
            effective_samples=record["effective_samples"],
            converged=record["converged"],
            cautions=[
                Caution(c["kind"], (*c["parameters"],), c["details"]) for c in record["cautions"]
            ],
            sampled=sampled,
            prior_ranges={
                name: (each.get("minimum", -np.inf), each.get("maximum", np.inf))
                for name, each in priors.items()
            },
            quantiles={
                name: np.percentile(unwrapped(name, values), PERCENTS).tolist()
                for name, values in varying.items()
            },
            truth=truth,
            statistics=record.get("statistics", {}),
            bias=(stored := record.get("predicted_bias")) and Bias(**stored),
            ranks={k: float(np.mean(v < truth[k])) for k, v in varying.items() if k in truth},
        )

    @classmethod
    def read(cls, path: Path) -> Summary:
        """From a result's file, of any release."""
        return cls.of(read_content(path))

    @property
    def label(self) -> str:
        """Its set of modes, such as 220+221."""
        return "+".join(self.modes)

    @property
    def finds_signal(self) -> bool:
        return self.converged and self.log_bayes_factor >= DETECTED

    @property
    def theory_parameters(self) -> list[str]:
        return [name for name in self.sampled if f"{name}_bound" in self.statistics]

    @property
    def pressed(self) -> list[str]:
        """The parameters that a bound of the prior holds back from where the data put them."""
        return [each.parameters[0] for each in self.cautions if each.kind.startswith("bound")]

    def measures(self, name: str) -> bool:
        """Whether the data, and not the prior, set a parameter. A pressed remnant drags all."""
        return (
            self.converged
            and not {name, *REMNANT} & {*self.pressed}
            and not any(
                each.kind == "no signal"
                or (each.kind in ("unmeasured", "degenerate") and name in each.parameters)
                for each in self.cautions
            )
        )

    def bias_of(self, name: str) -> float:
        """In σ, the predicted bias of the deviations if this is one, and else of the remnant."""
        if self.bias is None:
            return 0.0
        return self.bias.deviations if name in self.bias.shifts else self.bias.remnant

    def supports(self, name: str) -> bool:
        """Whether a parameter's value may be quoted."""
        return self.measures(name) and (name.endswith("_snr") or self.bias_of(name) <= RUINOUS)

    def interval(self, name: str) -> Sequence[float]:
        """The 5, 50 and 95 % points."""
        return self.quantiles[name][::2]

    def significance(self, mode: str) -> Significance | None:
        """How far an added mode's amplitude is from zero, if that is known."""
        sigma, name = self.statistics.get(f"significance_{mode}"), f"significance_{mode}_is_bound"
        return None if sigma is None else Significance(sigma, self.statistics[name])

    def columns(self) -> Row:
        """The columns that every table has."""
        return {
            "t0": self.t0,
            "converged": self.converged,
            "effective_samples": round(self.effective_samples),
            "log_bayes_factor": self.log_bayes_factor,
            "log_bayes_factor_error": self.log_bayes_factor_error,
            **quantile_columns(self.quantiles),
            **({"predicted_bias": self.bias.tested} if self.bias else {}),
            **self.statistics,
            **{f"{name}_true": value for name, value in self.truth.items()},
            **{f"{name}_rank": value for name, value in self.ranks.items()},
            "warnings": " | ".join(map(str, self.cautions)),
        }
