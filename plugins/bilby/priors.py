"""The bilby form of a prior, with labels and units."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, PriorDict, Sine, Uniform

from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import Kind, default_ranges, kinds_of, latex_label
from kerr_ringdown.likelihood.spectra import spectrum_of
from kerr_ringdown.sampling.distributions import Isotropic
from kerr_ringdown.sampling.prior import Prior, gaps

_WIDEST_GAP = 1e6


class OrderedPriorDict(PriorDict):
    """A ``PriorDict`` in which a ``Constraint`` on ``gap_free2``, … orders the free sinusoids.

    Each gap is a sinusoid's frequency, in Hz, above that of the one before. Likewise
    ``damping_gap_free2``, … is its damping time, in seconds, below that of the one before.

    Parameters
    ----------
    dictionary, filename, conversion_function
        As for bilby's ``PriorDict``.

    Examples
    --------
    >>> from bilby.core.prior import Constraint, Uniform
    >>> priors = OrderedPriorDict({f"frequency_free{i}": Uniform(50, 500) for i in (1, 2)})
    >>> priors["gap_free2"] = Constraint(0, 1e6)
    >>> point = priors.sample()
    >>> bool(point["frequency_free1"] < point["frequency_free2"])
    True
    """

    def default_conversion_function(self, sample: Mapping[str, Any]) -> dict[str, Any]:
        """Return the sample with its gaps."""
        return {**sample, **gaps(sample, "frequency"), **gaps(sample, "damping_time")}


def _bilby_form(name: str, prior: Prior) -> Any:
    factor, (low, high), kind = prior.factors[name], prior.ranges[name], prior.kinds.get(name)
    if given := getattr(factor, "priors", {}).get(name):
        if type(given).__module__.startswith("bilby.core.") and not factor.given:
            return copy.copy(given)
        # A class or a condition of the user's own could not be read back, so only a range is kept.
        return bilby.core.prior.Prior(minimum=low, maximum=high, check_range_nonzero=False)
    if low == high:
        return DeltaFunction(low)
    if isinstance(factor, Isotropic):
        return Sine(low, high)
    return Uniform(low, high, boundary="periodic" if kind and kind.wraps else None)


def to_bilby(prior: Prior) -> PriorDict:
    """The ``PriorDict`` of the core's prior, in a form that JSON can hold."""
    priors = {}
    for name in prior.ranges:
        each = priors[name] = _bilby_form(name, prior)
        kind = prior.kinds.get(name)
        if each.latex_label in (None, each.name):
            each.latex_label = latex_label(name, kind) if kind else name
        each.name = name
        each.unit = each.unit or getattr(kind, "unit", None)
    limits = {name: ends for name, ends in prior.limits.items() if name not in priors}
    if prior.order:
        ordered = gaps(dict.fromkeys(prior.ranges, np.zeros(0)), prior.order)
        limits |= dict.fromkeys(ordered, (0.0, _WIDEST_GAP))
    priors |= {name: Constraint(low, high, name=name) for name, (low, high) in limits.items()}
    return (OrderedPriorDict if prior.order else PriorDict)(priors)


def priors_over(parameters: Mapping[str, Kind]) -> PriorDict:
    """The bilby form of the default prior on these parameters."""
    return to_bilby(Prior(default_ranges(parameters), kinds=parameters))


def default_priors(modes: Any, *, deviations: Any = ()) -> PriorDict:
    """Return priors for every parameter of ``source_model(modes, deviations=deviations)``.

    They are uniform over the ranges in docs/bilby.md, and isotropic in ``theta_jn``. Free
    sinusoids are constrained to ascend in frequency.

    Parameters
    ----------
    modes, deviations
        As for `source_model`.

    Examples
    --------
    >>> list(default_priors("220"))
    ['final_mass', 'final_spin', 'theta_jn', 'amplitude_220', 'phase_220']
    """
    return priors_over(kinds_of(Ringdown(spectrum_of(modes, deviations)).names))
