"""The results of injections from the prior, and the P-P test: are the truths' ranks uniform?"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from kerr_ringdown.likelihood.parameters import kind_of

from .folder import P_VALUES, TABLE
from .saved import SavedCampaign
from .summary import Row


def p_values(ranks: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Each parameter's Kolmogorov-Smirnov p-value, and Fisher's ``combined`` one, as in bilby."""
    from scipy.stats import combine_pvalues, kstest

    each = {name: float(kstest(values, "uniform").pvalue) for name, values in ranks.items()}
    with np.errstate(divide="ignore"):
        return each | {"combined": float(combine_pvalues(list(each.values())).pvalue)}


class InjectionResults(SavedCampaign):
    """What `inject` returns for ringdowns from the prior, and `load` for its folder.

    Attributes
    ----------
    table, results, warnings, missing, folder
        As for a scan, with jobs named ``"injection_0000"``, …
    p_values : dict
        The P-P test of each parameter, and the ``"combined"`` one.
    """

    @cached_property
    def names(self) -> list[str]:
        return [f"injection_{index:04}" for index in range(self.identity["injections"])]

    @property
    def ranks(self) -> dict[str, np.ndarray]:
        """The ranks of every free parameter, and of one quantity that depends on the data too.

        The parameters alone would pass with a posterior that ignored the data and was the prior.
        """
        if not (summaries := list(self.summaries.values())):
            return {}
        first = summaries[0]
        amplitudes = [n for n in first.ranks if (kind := kind_of(n)) and kind.role == "amplitude"]
        names = [*first.sampled, *amplitudes, "network_matched_filter_snr"]
        return {name: np.array([each.ranks[name] for each in summaries]) for name in names}

    @property
    def p_values(self) -> dict[str, float]:
        return p_values(ranks) if (ranks := self.ranks) else {}

    def tables(self) -> dict[str, list[Row]]:
        return {
            TABLE: [{"job": name, **each.columns()} for name, each in self.summaries.items()],
            P_VALUES: [{"parameter": name, "p_value": p} for name, p in self.p_values.items()],
        }
