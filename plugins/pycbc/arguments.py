"""Translate the keywords of PyCBC's built-in ringdown into a mode sum."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kerr_ringdown._checks import (
    LARGEST_STRAIN,
    above,
    checked_once,
    choice,
    finite,
    one_spin,
    positive,
    warn_once,
)
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.modes import parse_modes, parse_overtone_counts
from kerr_ringdown.units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from kerr_ringdown.waveform.mode_set import HARMONICS, ModeSet, deviated, mode_set
from kerr_ringdown.waveform.sinusoids import Sinusoids

Keywords = Mapping[str, Any]


def given(value: Any) -> Any:
    """Ini files and injection tables deliver None as text."""
    return None if isinstance(value, (str, bytes)) and value in ("None", b"None") else value


def optional(keywords: Keywords, name: str, default: float = 0.0) -> float:
    """A finite number that may be absent or None."""
    value = keywords.get(name)
    if type(value) is float and value - value == 0:  # the usual case, quickly
        return value
    return default if value is None or given(value) is None else finite(name, value)


def _required(keywords: Keywords, name: str) -> Any:
    value = keywords.get(name)
    if value is None:
        raise ValueError(f"KerrRingdown needs {name}")
    return value


@dataclass(frozen=True)
class Plan:
    """All that follows from the options which stay fixed from one call to the next."""

    modes: ModeSet
    arbitrary: bool
    geometric: bool
    # The name of the amplitude that the others are ratios to, or the number that they multiply.
    reference: str | float
    # For each mode: the names of its amplitude and phase, and its m.
    names: tuple[tuple[str, str, int], ...]
    deviations: frozenset[str]
    asymmetries: frozenset[str]


def _reference(value: Any) -> str | float:
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    if text is None:
        return "amp220"
    if isinstance(text, str) and text.startswith("amp"):
        return str(text)
    return finite("ref_amp (the name of an amplitude, such as 'amp220', or a factor)", text)


@checked_once
def _plan(*options: Any) -> Plan:
    labels, lmns, fits, harmonics, units, reference = map(given, options)
    if labels is not None and lmns is not None:
        raise ValueError("give either modes or lmns, not both")
    if lmns is not None:
        modes = parse_overtone_counts(lmns)
    else:
        modes = parse_modes("220" if labels is None else labels)
    kind = "spheroidal" if harmonics is None else harmonics
    kind = choice("harmonics", kind, (*HARMONICS, "arbitrary"))
    units = choice("amp_units", "geometric" if units is None else units, ("geometric", "strain"))

    def each(*prefixes: str) -> frozenset[str]:
        return frozenset(prefix + mode.label for prefix in prefixes for mode in modes)

    return Plan(
        modes=mode_set(
            modes,
            DEFAULT_FITS if fits is None else fits,
            "spherical" if kind == "arbitrary" else kind,
        ),
        arbitrary=kind == "arbitrary",
        geometric=units == "geometric",
        reference=_reference(reference),
        names=tuple((f"amp{mode.label}", f"phi{mode.label}", mode.m) for mode in modes),
        deviations=each("delta_f", "delta_tau", "delta_f_", "delta_tau_"),
        asymmetries=each("dphi", "dbeta") | {"dphi", "dbeta"},
    )


def _hashable(value: Any) -> Any:
    if value is None or type(value) is str:  # the usual cases, quickly
        return value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list) else value


def read_plan(keywords: Keywords) -> Plan:
    """The plan for these keywords, which is cached."""
    get = keywords.get
    if get("mode_array") is not None:
        raise ValueError("KerrRingdown does not take mode_array; give labels as modes='220 221'")
    options = (get("fits"), get("harmonics"), get("amp_units"), get("ref_amp"))
    return _plan(_hashable(get("modes")), _hashable(get("lmns")), *options)


def read_spectrum(keywords: Keywords, plan: Plan) -> tuple[float, np.ndarray, np.ndarray]:
    """The mass in seconds, each ω̃ in rad/s with its deviations, and the mixing coefficients."""
    mass = positive("final_mass", _required(keywords, "final_mass")) * SOLAR_MASS_SECONDS
    omega, mixing = plan.modes.spectrum(one_spin("final_spin", _required(keywords, "final_spin")))
    if not keywords.keys().isdisjoint(plan.deviations):
        for name in keywords.keys() & plan.deviations:
            stem, _, label = name.rpartition("_")
            if label in plan.modes.labels:
                raise ValueError(f"{name} is bilby's spelling; in PyCBC it is {stem}{label}")
        labels = plan.modes.labels
        fractions = [
            [above(name + label, optional(keywords, name + label), -1.0) for label in labels]
            for name in ("delta_f", "delta_tau")
        ]
        omega = deviated(omega, *np.array(fractions))
    return mass, omega * (1 / mass), mixing


def _amplitudes(keywords: Keywords, plan: Plan, mass: float) -> list[complex]:
    reference = plan.reference
    if isinstance(reference, str):
        scale = finite(reference, _required(keywords, reference))
    else:
        scale = reference
    azimuthal = 0.0 if plan.arbitrary else optional(keywords, "azimuthal")
    amplitudes = []
    for size, phase, m in plan.names:
        ratio, angle = 1.0 if size == reference else keywords.get(size), keywords.get(phase)
        if not (type(ratio) is type(angle) is float and math.isfinite(ratio + angle)):
            ratio = 1.0 if size == reference else finite(size, _required(keywords, size))
            angle = finite(phase, _required(keywords, phase))
        amplitudes.append(cmath.rect(scale * ratio, angle + m * azimuthal))
    distance = given(keywords.get("distance"))
    if distance is None:
        return amplitudes
    distance = positive("distance", distance)
    if not plan.geometric:
        return amplitudes
    largest = abs(scale) if isinstance(reference, str) else max(map(abs, amplitudes))
    if 0 < largest < LARGEST_STRAIN:
        name = reference if isinstance(reference, str) else "the largest amplitude"
        raise ValueError(
            f"{name} = {largest:g} looks like a strain, but amplitudes are scaled by "
            "mass/distance; set amp_units='strain'"
        )
    factor = mass / (distance * MEGAPARSEC_SECONDS)
    return [amplitude * factor for amplitude in amplitudes]


def _reweighted(keywords: Keywords, plan: Plan, weights: np.ndarray) -> np.ndarray:
    """Apply the options that treat a mode and its mirror apart, as the built-in defines them."""
    columns = []
    for mode, (plus, cross) in zip(plan.modes.modes, weights.T.tolist(), strict=True):
        direct, mirror = (plus + 1j * cross) / 2, (plus - 1j * cross) / 2
        if plan.arbitrary:
            angles = [
                finite(name, _required(keywords, name))
                for name in (f"pol{mode.label}", f"polnm{mode.label}")
            ]
            direct = cmath.exp(1j * angles[0])
            mirror = (-1) ** mode.l * cmath.exp(-1j * angles[1]) if mode.m else 0
        if mode.m:
            beta, phase = (
                optional(keywords, name + mode.label, optional(keywords, name))
                for name in ("dbeta", "dphi")
            )
            direct *= math.sqrt(2) * math.cos(math.pi / 4 + beta)
            mirror *= cmath.rect(math.sqrt(2) * math.sin(math.pi / 4 + beta), -phase)
        columns.append((direct + mirror, -1j * (direct - mirror)))
    return np.array(columns).T.copy()


def read_signal(keywords: Keywords) -> tuple[ModeSet, Sinusoids]:
    """The two polarisations that the keywords describe, starting at t = 0."""
    plan = read_plan(keywords)
    mass, omega, mixing = read_spectrum(keywords, plan)
    weights = plan.modes.weights(mixing, optional(keywords, "inclination"))
    if plan.arbitrary or not keywords.keys().isdisjoint(plan.asymmetries):
        weights = _reweighted(keywords, plan, weights)
    if keywords.get("coa_phase"):
        warn_once("coa_phase", "KerrRingdown does not use coa_phase; set azimuthal or phi220")
    weights *= np.array(_amplitudes(keywords, plan, mass))
    return plan.modes, Sinusoids(omega, weights)
