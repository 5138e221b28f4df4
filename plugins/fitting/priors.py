"""The prior of an analysis: the default ranges, with the user's priors in their place."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from kerr_ringdown.likelihood.parameters import KINDS, Range, default_ranges, kind_of, split_name
from kerr_ringdown.likelihood.spectra import Spectrum, beyond_kerr
from kerr_ringdown.sampling.prior import Prior

AMPLITUDE_PRIORS = ("gaussian", "uniform", "orthonormal")
# Orthonormal amplitudes are signal-to-noise ratios. Their top is the scales' in this unit.
_STRAIN_OF_UNIT_SNR = 1e-22
# The setting that holds the default range of each kind of parameter.
RANGE_SETTINGS = {
    name: f"{name.removeprefix('final_')}_range"
    for name, kind in KINDS.items()
    if kind.role == "spectrum"
}
SETTING_OF = {
    **RANGE_SETTINGS,
    **dict.fromkeys(
        ("amplitude_scale", "amplitude", "orthonormal_amplitude"), "amplitude_scale_max"
    ),
    **{"theta_jn": "inclination", "psi": "psi"},
}
_SIZES = ("amplitude_scale", "amplitude", "amplitude_ratio")


def _mode_kinds(free_polarization: bool) -> list[str]:
    return ["phase", "ellipticity", "angle"] if free_polarization else ["phase"]


def _why_unused(name: str, labels: Sequence[str], free_polarization: bool, family: str) -> str:
    kind, label = split_name(name)
    if kind_of(name) is None or (KINDS[kind].of_mode and not label):
        return ""
    if label and label not in labels:
        return f"{label} is not among the modes, {' '.join(labels)}"
    if KINDS[kind].role == "orientation":
        return "the polarisation is free; give inclination and psi as 'sample'"
    if kind.startswith("delta"):
        return f"{label} is not among the deviations"
    if kind in ("frequency", "damping_time"):
        return "the mass and spin set it; a constraint may limit it"
    if KINDS[kind].role == "spectrum":
        return "free sinusoids have no mass or spin"
    if kind in ("ellipticity", "angle") and not free_polarization:
        return "the inclination sets the polarisation"
    if kind == "amplitude_ratio" and label == labels[0]:
        return "the ratios are to that mode, the first"
    return f"amplitude_prior is {family}"


def _mode_ranges(
    label: str, top: float, named: Collection[str], free_polarization: bool, family: str
) -> dict[str, Range]:
    """The defaults for one mode's quadratures, given the parameters that the user has named."""
    sizes = [f"{kind}_{label}" for kind in _SIZES if f"{kind}_{label}" in named]
    if len(sizes) > 1:
        raise ValueError(f"the priors on {' and '.join(sizes)} conflict: each sets that amplitude")
    if family == "orthonormal":
        return {f"orthonormal_amplitude_{label}": (0.0, top / _STRAIN_OF_UNIT_SNR)}
    size = sizes[0] if sizes else f"amplitude{'_scale' * (family == 'gaussian')}_{label}"
    if split_name(size)[0] == "amplitude_scale":
        return {size: (0.0, top)}
    others = default_ranges(f"{kind}_{label}" for kind in _mode_kinds(free_polarization))
    return {size: (0.0, top), **others}


def build_prior(
    spectrum: Spectrum,
    ranges: Mapping[str, Range],
    free_polarization: bool,
    family: str,
    priors: Mapping[str, Any] | None,
    order: str,
    limits: Mapping[str, Range] = {},
    **options: Any,
) -> Prior:
    """The prior over the `ranges` of the spectrum, the angles and the scales, but for `priors`.

    `family` is one of `AMPLITUDE_PRIORS`, and the `options` go to `Prior`.
    """
    labels = spectrum.modes.labels
    factors: dict[str, Any] = {}
    convert: Any = None
    own: list[str] = []
    usable = [name for name in ranges if split_name(name)[0] != "amplitude_scale"]
    kinds = ["amplitude", "amplitude_ratio", *_mode_kinds(free_polarization)]
    kinds += ["amplitude_scale"] if family == "gaussian" else []
    kinds = ["orthonormal_amplitude"] if family == "orthonormal" else kinds
    usable += [f"{kind}_{label}" for label in labels for kind in kinds]
    usable = [name for name in usable if name != f"amplitude_ratio_{labels[0]}"]
    derived: list[str] = []
    if priors:
        from ..bilby.translation import converted_names, translate

        found = translate(priors)
        derived, own = converted_names(found, [n for n in usable if "_ratio_" not in n])
        own += [name for each in found.factors.values() for name in getattr(each, "given", ())]
        factors, limits, convert = found.factors, {**limits, **found.limits}, found.convert
    for name in factors:
        if name not in usable and not (name in own and kind_of(name) is None):
            if reason := _why_unused(name, labels, free_polarization, family):
                raise ValueError(f"the model does not use the prior on {name}: {reason}")
            guesses = get_close_matches(name.replace("inclination", "theta_jn"), usable, 1)
            advice = f"did you mean {guesses[0]}?" if guesses else f"there are {', '.join(usable)}"
            raise ValueError(f"the prior on {name} names an unknown parameter; {advice}")

    named, still_used = {*factors, *derived}, set()
    defaults: dict[str, Range] = {}
    for name, bounds in ranges.items():
        kind, label = split_name(name)
        each = {name: bounds}
        if kind == "amplitude_scale":
            each = _mode_ranges(label, bounds[1], named, free_polarization, family)
        defaults |= each
        still_used |= {kind} if next(iter(each)) not in named else set()
    for name, bounds in ranges.items():
        kind, label = split_name(name)
        if kind in KINDS and kind not in still_used and tuple(bounds) != KINDS[kind].default_range:
            other = f"the amplitude of {label}" if kind == "amplitude_scale" else name
            raise ValueError(f"{SETTING_OF[kind]} and the prior on {other} conflict; give one")

    factors = {name: each for name, each in (defaults | factors).items() if name not in derived}
    if theory := beyond_kerr(spectrum):
        spans = {
            n: each if isinstance(each, tuple) else each.ranges[n] for n, each in factors.items()
        }
        for name, (low, high) in theory.limits(spans).items():
            least, most = limits.get(name, (low, high))
            limits = {**limits, name: (max(low, least), min(high, most))}
        if "coverage" in limits:  # being derived, it is tested before the spectrum is called
            from ..bilby.priors import with_coverage

            convert, derived = partial(with_coverage, theory, convert), [*derived, "coverage"]
    prior = Prior(
        factors,
        spectrum=spectrum,
        free_polarization=free_polarization,
        order=order,
        derived=derived,
        limits=limits,
        convert=convert,
        **options,
    )
    prior.draw(1, np.random.default_rng(0))  # so that impossible constraints are refused now
    return prior
