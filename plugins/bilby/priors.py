"""Priors, with labels and units."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from bilby.core.prior import Constraint, DeltaFunction, PriorDict, Sine, Uniform

from kerr_ringdown.inference.model import RingdownModel
from kerr_ringdown.inference.prior import DEFAULT_RANGES, Range, split_name

_SYMBOLS = {
    "final_mass": ("M_f", r"$M_\odot$"),
    "final_spin": (r"\chi_f", None),
    "theta_jn": (r"\theta_{JN}", "rad"),
    "psi": (r"\psi", "rad"),
    "amplitude": ("A", "strain"),
    "amplitude_scale": ("s", "strain"),
    "phase": (r"\phi", "rad"),
    "delta_f": (r"\delta f", None),
    "delta_tau": (r"\delta\tau", None),
    "frequency": ("f", "Hz"),
    "damping_time": (r"\tau", "s"),
}


def _free_frequencies(names: Any) -> list[str]:
    return sorted(name for name in names if name.startswith("frequency_free"))


def _gap_name(upper: str) -> str:
    return upper.replace("frequency", "gap")


class OrderedPriorDict(PriorDict):
    """A ``PriorDict`` in which a ``Constraint`` on ``gap_free2``, … orders the free sinusoids.

    Each gap is a sinusoid's frequency, in Hz, above that of the one before.
    """

    def default_conversion_function(self, sample: Mapping[str, Any]) -> dict[str, Any]:
        gaps = {
            _gap_name(upper): sample[upper] - sample[lower]
            for lower, upper in pairwise(_free_frequencies(sample))
        }
        return {**sample, **gaps}


def priors_over(ranges: Mapping[str, Range]) -> PriorDict:
    """The bilby form of `kerr_ringdown.inference.prior.Prior`."""
    priors = {}
    for name, (low, high) in ranges.items():
        kind, label = split_name(name)
        symbol, unit = _SYMBOLS[kind]
        subscript = rf"_{{\mathrm{{{label}}}}}" if label else ""
        text = {"name": name, "latex_label": f"${symbol}{subscript}$", "unit": unit}
        if low == high:
            priors[name] = DeltaFunction(low, **text)
        elif kind == "theta_jn":
            priors[name] = Sine(low, high, **text)
        else:
            boundary = "periodic" if kind in ("phase", "psi") else None
            priors[name] = Uniform(low, high, boundary=boundary, **text)
    ordered = _free_frequencies(ranges)[1:]
    for name in ordered:
        priors[_gap_name(name)] = Constraint(0.0, 1e6, name=_gap_name(name))
    return (OrderedPriorDict if ordered else PriorDict)(priors)


def default_ranges(names: Any) -> dict[str, Range]:
    """The default range of each named parameter."""
    return {name: DEFAULT_RANGES[split_name(name)[0]] for name in names}


def default_priors(modes: Any, *, deviations: Any = ()) -> PriorDict:
    """Return priors for every parameter of ``source_model(modes, deviations=deviations)``.

    They are uniform over the ranges in docs/bilby.md, and isotropic in ``theta_jn``. Free
    sinusoids are constrained to ascend in frequency.
    """
    return priors_over(default_ranges(RingdownModel(modes, deviations).signal_names))
