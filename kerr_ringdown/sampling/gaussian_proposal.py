"""The Gaussian that stands in for a mode's prior, and the modes for which none can."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..likelihood.parameters import split_name
from .distributions import Columns
from .prior import Prior
from .quadratures import has_density, mode_of

# A prior is too narrow for draws if 80 % of it is within this fraction, or angle in radians.
_NARROW = 0.03


class GaussianProposal:
    """Gaussian quadratures, with a scale that is distributed like these sizes."""

    def __init__(self, sizes: np.ndarray, quadratures: int, bounded: bool) -> None:
        # The scale's quantiles against their logits. It is uniform towards zero.
        logits = np.arange(-5.0, 6.0)
        logs = np.log(np.quantile(sizes, 1 / (1 + np.exp(-logits))) / math.sqrt(quadratures))
        self._logits = np.r_[-25.0, logits, 9.0]
        self._log_scales = np.r_[logs[0] - 20, logs, logs[-1] + (0.5 if bounded else 4)]

        # h is a sum over nodes in the logit, tabulated against ln |a|.
        step = 0.05
        nodes = np.arange(-25, 15, step)
        shares = step / (2 + 2 * np.cosh(nodes))
        variances = np.exp(2 * np.interp(nodes, self._logits, self._log_scales))
        self._log_norms = np.arange(self._log_scales[0], self._log_scales[-1] + 2.5, 0.04)
        exponents = np.outer(np.exp(2 * self._log_norms), -0.5 / variances)  # (norms, nodes)
        densities = np.exp(np.maximum(exponents, -600))
        self._table = np.log(densities @ (shares * (2 * np.pi * variances) ** (-quadratures / 2)))

    def scale(self, units: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(units / (1 - units)), self._logits, self._log_scales))

    def log_density(self, norms: np.ndarray) -> np.ndarray:
        """ln h(a) at these |a|."""
        return np.interp(np.log(norms), self._log_norms, self._table)


def direct_modes(prior: Prior, asked: Iterable[str], drawn: Columns) -> set[str]:
    """Those asked for, those whose priors draws cannot serve, and those that they depend on.

    `drawn` are points of the prior.
    """
    if prior.on_amplitudes & set(prior.derived):
        return set(prior.labels)
    direct = set(asked)
    for name in filter(mode_of, prior.ranges):
        lower, upper = np.quantile(drawn[name], [0.1, 0.9])
        unit = upper if name.startswith("amplitude") else 1
        narrow = not prior.orthonormal and upper - lower < _NARROW * unit
        joint = len(prior.factors[name].ranges) > 1
        if narrow or joint or not has_density(name, *prior.ranges[name]):
            direct.add(mode_of(name))
    for _ in prior.labels:
        for name in prior.ranges:
            if mode_of(name) in (*direct, ""):
                direct.update(mode_of(other) for other in prior.factors[name].given)
                direct.add(prior.labels[0] if split_name(name)[0] == "amplitude_ratio" else "")
    return direct - {""}
