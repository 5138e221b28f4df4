"""A prior on amplitudes and phases as a density of the quadratures a, and a Gaussian like it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..likelihood.model import ellipses
from ..likelihood.parameters import KINDS, has_role, split_name
from .distributions import Columns
from .prior import Prior

# A prior is too narrow for draws if 80 % of it is within this fraction, or angle in radians.
_NARROW = 0.03


def mode_of(name: str) -> str:
    """The label of the mode whose quadratures this parameter describes, if any."""
    return split_name(name)[1] if has_role(name, "amplitude") else ""


def has_density(name: str, low: float, high: float) -> bool:
    """Whether a mode's parameter with this range is a function of quadratures that can be drawn.

    It is not if it is fixed, winds more than once, or lets an amplitude be negative.
    """
    kind = split_name(name)[0]
    winds = KINDS[kind].wraps and high - low > KINDS[kind].default_range[1] * (1 + 1e-9)
    return not (low == high or winds or (low < 0 and "amplitude" in kind))


def by_kind(prior: Prior, quadratures: np.ndarray) -> dict[str, np.ndarray]:
    """A mode's parameters by kind, its size first, from its quadratures on the first axis."""
    if prior.orthonormal:
        return {"orthonormal_amplitude": np.sqrt((quadratures**2).sum(0))}
    return ellipses(quadratures[::2] + 1j * quadratures[1::2])


def by_name(
    prior: Prior, labels: Sequence[str], quadratures: np.ndarray, values: Columns
) -> dict[str, np.ndarray]:
    """The `values`, with those that the quadratures (per mode, modes, points) add to them."""
    kinds = by_kind(prior, quadratures)
    for index, label in enumerate(labels):
        for kind in ("angle", "phase"):
            if bounds := prior.ranges.get(f"{kind}_{label}"):
                period = KINDS[kind].default_range[1]
                shift = np.floor((kinds[kind][index] - bounds[0]) / period) * period
                # Turning the ellipse by π is the same as adding π to the phase.
                for each in {kind, "phase"}:
                    kinds[each][index] -= shift
    named = {f"{k}_{n}": v[i] for i, n in enumerate(labels) for k, v in kinds.items()}
    return prior.with_ratios(named | {**values})


def log_weights(
    prior: Prior, named: Columns, norms: Columns, proposed: Columns, limits: Iterable[str]
) -> np.ndarray:
    """ln(π(a)/h(a)) for the modes whose |a| are in `norms`, or -inf outside these `limits`.

    `proposed` has ln h of some modes. The others' h is the Gaussian of their scale.
    """
    size, total = 2 + 2 * prior.free_polarization, np.zeros(len(next(iter(named.values()))))
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in prior.variables:
            if mode_of(name) in norms:
                total += prior.factors[name].log_density(named)
                if split_name(name)[0] == "amplitude_ratio":
                    total -= np.log(named[f"amplitude_{prior.labels[0]}"])
        for label, norm in norms.items():
            # The volume of the quadratures, for a unit volume of the named parameters.
            if prior.orthonormal:
                total -= np.log(2 * np.pi ** (size / 2) * norm ** (size - 1))
            else:
                total -= (size - 1) * np.log(named[f"amplitude_{label}"])
                total -= np.log1p(-(named.get(f"ellipticity_{label}", 0.0) ** 2))
            if label in proposed:
                total -= proposed[label]
            else:
                variance = named[f"amplitude_scale_{label}"] ** 2
                total += (size * np.log(2 * np.pi * variance) + norm**2 / variance) / 2
    return np.where(np.isfinite(total) & prior.allows(named, limits), total, -np.inf)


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
