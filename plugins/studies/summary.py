"""What tables and plots need of one result, without its samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown.statistics.angles import unwrapped

from ..fitting.result_file import read_content
from ..fitting.results import RECORD

PERCENTS = (5, 25, 50, 75, 95)

Row = dict[str, Any]


@dataclass(frozen=True)
class Summary:
    """`quantiles` are at `PERCENTS`, and a rank is the share of the posterior below the truth."""

    name: str
    campaign: str
    t0: float
    log_bayes_factor: float
    log_bayes_factor_error: float
    effective_samples: float
    converged: bool
    warnings: list[str]
    sampled: list[str]
    quantiles: dict[str, list[float]]
    truth: dict[str, float]
    ranks: dict[str, float]
    statistics: dict[str, Any]

    @classmethod
    def of(cls, result: Mapping[str, Any]) -> Summary:
        """From the JSON values of a job's result."""
        record, truth = result["meta_data"][RECORD], result["injection_parameters"] or {}
        varying = {
            name: np.asarray(values)
            for name, values in result["posterior"]["content"].items()
            if name not in result["fixed_parameter_keys"] and not name.startswith("log_")
        }
        return cls(
            name=record["job"]["name"],
            campaign=record["job"]["campaign"],
            t0=record["settings"]["t0"],
            log_bayes_factor=result["log_bayes_factor"],
            log_bayes_factor_error=result["log_evidence_err"],
            effective_samples=record["effective_samples"],
            converged=record["converged"],
            warnings=record["warnings"],
            sampled=result["search_parameter_keys"],
            quantiles={
                name: np.percentile(unwrapped(name, values), PERCENTS).tolist()
                for name, values in varying.items()
            },
            truth=truth,
            statistics=record.get("statistics", {}),
            ranks={k: float(np.mean(v < truth[k])) for k, v in varying.items() if k in truth},
        )

    @classmethod
    def read(cls, path: Path) -> Summary:
        """From a job's file, of any release."""
        return cls.of(read_content(path))

    def columns(self) -> Row:
        """The columns that every table has."""
        return {
            "t0": self.t0,
            "converged": self.converged,
            "effective_samples": round(self.effective_samples),
            "log_bayes_factor": self.log_bayes_factor,
            "log_bayes_factor_error": self.log_bayes_factor_error,
            **{
                f"{name}_q{percent:02}": value
                for name, values in self.quantiles.items()
                for percent, value in zip(PERCENTS, values, strict=True)
            },
            **self.statistics,
            **{f"{name}_true": value for name, value in self.truth.items()},
            **{f"{name}_rank": value for name, value in self.ranks.items()},
            "warnings": " | ".join(self.warnings),
        }
