"""The statistics of one result, as columns of a campaign's table."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..fitting.fit import Fit
from ..fitting.request import Request
from ..fitting.results import problem_of, record_of
from ..fitting.summary import PERCENTS, quantile_columns
from .amplitudes import amplitude_level, amplitude_ratios, prior_of, significance_in
from .levels import distance, has_remnant_prior, kerr_level, remnant_difference, remnant_level
from .residuals import residuals_in
from .theory import theory_columns

if TYPE_CHECKING:
    from bilby.core.result import Result


def table_columns(result: Result, fit: Fit | None = None) -> dict[str, float]:
    """JSON scalars by name. A statistic that does not apply raises a ValueError, and is left out.

    The `fit` behind the result spares building its problem and its prior again.
    """
    record, columns = record_of(result), dict[str, float]()
    settings = record["settings"]
    problem = fit.problem if fit else problem_of(result)
    prior = fit.request.prior if fit else prior_of(result)
    # An unconverged posterior may have missed its peak, and must not be summed up in a σ.
    if record["converged"]:
        for label in settings["modes"][1:]:
            with suppress(ValueError):
                sigma, is_bound = significance_in(result, label, problem, prior)
                columns[f"significance_{label}"] = round(sigma, 3)
                columns[f"significance_{label}_is_bound"] = is_bound
        with suppress(ValueError):
            columns["amplitude_level"] = amplitude_level(result)
        # A prior made from the whole binary would agree with it whatever the data.
        if not has_remnant_prior(record):
            with suppress(ValueError):
                columns["remnant_level"] = remnant_level(result)
                names = "remnant_difference_level", "remnant_distance"
                columns.update(zip(names, remnant_difference(result), strict=True))
        if settings["spectrum"] and problem:
            with suppress(ValueError):  # if the priors held code
                request = fit.request if fit else Request.parse(settings)
                if request.theory_parameters:
                    columns |= theory_columns(result, request, problem)
        for label in settings["deviations"]:
            with suppress(ValueError):
                columns[f"kerr_level_{label}"] = kerr_level(result, label)
                samples = result.posterior[[f"delta_f_{label}", f"delta_tau_{label}"]].to_numpy()
                columns[f"kerr_distance_{label}"] = distance(samples.T)
    with suppress(ValueError):
        ratios = amplitude_ratios(result).items()
        columns |= quantile_columns({n: np.percentile(x, PERCENTS).tolist() for n, x in ratios})
    with suppress(ValueError):
        columns["residual_p_value"] = residuals_in(result, problem).p_value
    return columns
