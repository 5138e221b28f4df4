"""What the statistics take from results: their samples, modes and priors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.spectrum.modes import parse_modes

from ..fitting.results import record_of

if TYPE_CHECKING:
    from bilby.core.result import Result
    from pandas import DataFrame


def columns_of(result: Result) -> dict[str, np.ndarray]:
    """A result's samples by name."""
    return {name: column.to_numpy() for name, column in result.posterior.items()}


def label_in(result: Result, mode: Any, among: str = "modes") -> str:
    """The label of one of a result's modes or deviations, however it is spelled."""
    known = record_of(result)["settings"][among]
    labels = [each.label for each in parse_modes(mode, "mode", free=True)]
    if len(labels) != 1 or labels[0] not in known:
        listed = " ".join(known) or "none"
        raise ValueError(f"mode must be one of the result's {among} ({listed}), not {mode!r}")
    return labels[0]


def range_in(result: Result, name: str) -> Range:
    """The bounds of a parameter's prior, which are infinite where it has none."""
    prior = result.priors.get(name)
    low, high = getattr(prior, "minimum", -math.inf), getattr(prior, "maximum", math.inf)
    return (low if abs(low) < 1e300 else -math.inf, high if abs(high) < 1e300 else math.inf)


def pooled(results: Iterable[Result] | Mapping[str, Result]) -> DataFrame:
    """Average the posteriors of one set of modes, such as those at draws of the time and sky.

    Each counts equally. The evidences of different segments cannot be compared, so this is an
    average over the draws, and not a joint posterior.

    Parameters
    ----------
    results : sequence or mapping of bilby results

    Returns
    -------
    pandas.DataFrame
        As many samples of each as the smallest has, without their log likelihoods and priors.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> results = inject(injections=2, samples=100, processes=1).results
    >>> len(pooled(results)) == 2 * min(len(each.posterior) for each in results.values())
    True
    """
    import pandas

    results = list(results.values() if isinstance(results, Mapping) else results)
    if not results:
        raise ValueError("there are no results to pool")
    settings = [record_of(each)["settings"] for each in results]
    for name in ("modes", "deviations"):
        if len(kinds := {" ".join(each[name]) or "none" for each in settings}) > 1:
            raise ValueError(f"the results have different {name}: {' and '.join(sorted(kinds))}")
    count = min(len(each.posterior) for each in results)
    # A result's rows are in random order.
    parts = [each.posterior.iloc[:count] for each in results]
    joined = pandas.concat(parts, join="inner", ignore_index=True)
    return joined.drop(columns=[name for name in joined if name.startswith("log_")])
