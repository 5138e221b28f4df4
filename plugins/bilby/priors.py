"""The bilby form of a prior, with labels and units."""

from __future__ import annotations

import copy
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import (
    Constraint,
    DeltaFunction,
    Interped,
    LogUniform,
    PriorDict,
    Sine,
    Uniform,
)

from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import (
    Kind,
    default_ranges,
    kinds_of,
    latex_label,
    split_name,
)
from kerr_ringdown.likelihood.spectra import BeyondKerr, Spectrum, beyond_kerr
from kerr_ringdown.sampling.distributions import Isotropic, Unhidden
from kerr_ringdown.sampling.prior import Prior, gaps

from .sources import chosen_spectrum

_WIDEST_GAP = 1e6
# A constraint that every value meets.
UNBOUNDED = (-sys.float_info.max, sys.float_info.max)
# A default prior is made without the data, so a scale is flat in its logarithm over all that
# detectors on the ground can see. Being so, it also gains nothing by hiding a weak mode.
_SCALES = {"final_mass": (5.0, 3000.0), "frequency": (5.0, 5000.0), "damping_time": (1e-4, 1.0)}
_SCALES |= dict.fromkeys(("amplitude", "amplitude_scale"), (1e-24, 1e-17))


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
    if isinstance(factor, Unhidden):
        return Interped(factor.angles, factor.density)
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


def admit(priors: PriorDict, columns: Iterable[str]) -> None:
    """Add an entry for each derived column: bilby's `reweight` asks a prior about every one."""
    for name in columns:
        if name not in priors and not name.startswith("log_"):
            priors[name] = Constraint(*UNBOUNDED, name=name)


def with_coverage(theory: BeyondKerr, convert: Any, sample: Mapping[str, Any]) -> dict[str, Any]:
    """A converted sample, with how far within the theory's table it lies."""
    sample = convert(sample) if convert else sample
    is_whole = all(name in sample for name in theory.parameters)  # bilby leaves out fixed values
    return {**sample, **(theory.coverage(sample) if is_whole else {})}


def priors_over(parameters: Mapping[str, Kind], spectrum: Spectrum) -> PriorDict:
    """The default prior on these parameters of a model of that spectrum."""
    ranges = default_ranges(parameters)
    theory, spins = beyond_kerr(spectrum), (-1.0, 1.0)
    if theory:
        ranges |= theory.ranges(_SCALES["final_mass"][1])
        spins = ranges["final_spin"]
        ranges.pop("redshift", None)  # which only the user can know
    if "final_spin" in ranges:
        ranges["final_spin"] = max(spins[0], -0.99), min(spins[1], 0.99)
    priors = to_bilby(Prior(ranges, kinds=parameters))
    if theory and "coverage" in theory.limits(ranges):
        # bilby's constraints leave out their ends, and Kerr may lie at one.
        priors["coverage"] = Constraint(-1e-12, 2.0, name="coverage")
        priors.conversion_function = partial(
            with_coverage, theory, OrderedPriorDict().conversion_function
        )
    # Beside another mode, a free sinusoid would hide out of band if its range reached there.
    narrow = ("frequency", "damping_time") if len(spectrum.modes.labels) > 1 else ()
    for name, flat in priors.items():
        if (kind := split_name(name)[0]) not in narrow and (ends := _SCALES.get(kind)):
            priors[name] = LogUniform(*ends, name, flat.latex_label, flat.unit)
    return priors


def default_priors(modes: Any, *, deviations: Any = (), spectrum: Any = None) -> PriorDict:
    """Return priors for every parameter of the `source_model` of these arguments.

    They are log-uniform in the mass, from 5 to 3,000 solar masses, and in each amplitude, from
    1e-24 to 1e-17; uniform in the spin, from -0.99 to 0.99; and isotropic in ``theta_jn``. A
    theory's parameters are uniform over its table, but a ``redshift`` is yours to add.

    Parameters
    ----------
    modes, deviations, spectrum
        As for `source_model`.

    Examples
    --------
    >>> list(default_priors("220"))
    ['final_mass', 'final_spin', 'theta_jn', 'amplitude_220', 'phase_220']
    """
    chosen = chosen_spectrum(modes, deviations, spectrum)
    known = chosen.parameters
    kinds = {n: known.get(n) or kinds_of([n])[n] for n in Ringdown(chosen).names}
    return priors_over(kinds, chosen)
