"""Translate the keywords of PyCBC's built-in ringdown, or of a binary, into a mode sum."""

from __future__ import annotations

import cmath
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC

from kerr_ringdown._checks import (
    LARGEST_STRAIN,
    above,
    checked_once,
    choice,
    finite,
    one_spin,
    positive,
)
from kerr_ringdown.likelihood.response import rotated
from kerr_ringdown.likelihood.spectra import BeyondKerr, Kerr, spectrum_of
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.spectrum.modes import parse_modes, parse_overtone_counts
from kerr_ringdown.units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from kerr_ringdown.waveform import IN_PLANE_ROUNDING
from kerr_ringdown.waveform.mode_set import HARMONICS, ModeSet, deviated, mode_set
from kerr_ringdown.waveform.sinusoids import Sinusoids

Keywords = Mapping[str, Any]

# LAL has no harmonics beyond this l, so PyCBC could not sum such multipoles.
_HIGHEST_DEGREE = 8
_OPTIONS = ("modes", "lmns", "fits", "harmonics", "amp_units", "ref_amp", "spectrum")
_BINARY = {"mass1": None, "mass2": None, "spin1z": 0.0, "spin2z": 0.0, "distance": 1.0}
_VIEW = ("inclination", "azimuthal", "coa_phase")
# What PyCBC fills in, so that it cannot be told from a keyword that was left out.
_FILLED = {**_BINARY, "inclination": 0.0, "coa_phase": 0.0, "long_asc_nodes": 0.0}
_OF_A_MODE = re.compile(r"(amp|phi|pol|polnm|dphi|dbeta|delta_f|delta_tau)\d\w\w+")
_IN_BILBY = {"theta_jn": "inclination", "luminosity_distance": "distance", "phase": "coa_phase"}
_IN_BILBY |= {"chi_1": "spin1z", "chi_2": "spin2z"}
# PyCBC's keywords for physics that is not modelled, and those of the other approximant.
_NEVER = re.compile(r"d(chi|alpha|beta)\dl?|mode_array|final_charge")
_NOT_OF_A_BINARY = re.compile(
    r"spin[12][xy]|eccentricity|(lambda|dquad_mon|lambda_octu)[12]|final_(mass|spin)|lmns"
    rf"|amp_units|ref_amp|spectrum|{_OF_A_MODE.pattern}"
)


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


@dataclass(frozen=True, eq=False)
class Plan:
    """All that follows from the options which stay fixed from one call to the next."""

    modes: ModeSet
    theory: BeyondKerr | None
    binary: bool
    arbitrary: bool
    geometric: bool
    # The name of the amplitude that the others are ratios to, or the number that they multiply.
    reference: str | float
    # For each mode, the names of its amplitude and phase.
    names: tuple[tuple[str, str], ...]
    deviations: frozenset[str]
    asymmetries: frozenset[str]
    # Every number that the signal depends on.
    parameters: frozenset[str]


def _reference(value: Any) -> str | float:
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    if isinstance(text, str) and text.startswith("amp"):
        return str(text)
    return finite("ref_amp (the name of an amplitude, such as 'amp220', or a factor)", text)


@checked_once
def _plan(binary: bool, _changed: int, *options: Any) -> Plan:
    labels, lmns, fits, harmonics, units, reference, spectrum = map(given, options)
    fits = DEFAULT_FITS if fits is None else fits
    kind = "spheroidal" if harmonics is None else harmonics
    arbitrary = choice("harmonics", kind, (*HARMONICS, "arbitrary")) == "arbitrary"
    kind = "spherical" if arbitrary else kind
    units = choice("amp_units", "geometric" if units is None else units, ("geometric", "strain"))
    if labels is not None and lmns is not None and not binary:
        raise ValueError("give either modes or lmns, not both")
    theory, labels = None, labels if lmns is None or binary else parse_overtone_counts(lmns)
    # Every user of PyCBC imports this file, and only some need the learners.
    if binary:
        from kerr_ringdown.waveform.binary import binary_modes

        modes = binary_modes(labels, fits, kind)
    elif spectrum is None:
        modes = mode_set(parse_modes("220" if labels is None else labels), fits, kind)
    else:
        from ..learning import read_spectrum

        name = os.fsdecode(spectrum) if isinstance(spectrum, bytes) else spectrum
        found = spectrum_of(labels or "220", (), fits, kind, read_spectrum(name))
        if not isinstance(found, BeyondKerr):
            raise ValueError("modes: KerrRingdown has no free sinusoids")
        theory, modes = found, found.modes

    def each(*prefixes: str) -> frozenset[str]:
        return frozenset(prefix + label for prefix in prefixes for label in modes.labels)

    # Where a theory splits 220, its first branch is the reference.
    first = next((label for label in modes.labels if re.fullmatch("220[a-z]*", label)), "220")
    reference = f"amp{first}" if reference is None else _reference(reference)
    deviations = each("delta_f", "delta_tau")
    asymmetries = each("dphi", "dbeta") | {"dphi", "dbeta"}
    source = {*(theory or Kerr(modes)).parameters, str(reference), *each("amp", "phi")}
    source = {*_BINARY, "start"} if binary else source.union(["distance"] * (units != "strain"))
    view = {"long_asc_nodes", "t_0", *(each("pol", "polnm") if arbitrary else _VIEW)}
    return Plan(
        *(modes, theory, binary, arbitrary, units == "geometric", reference),
        names=tuple((f"amp{label}", f"phi{label}") for label in modes.labels),
        deviations=deviations,
        asymmetries=asymmetries,
        parameters=deviations | asymmetries | source | view,
    )


def _hashable(value: Any) -> Any:
    if value is None or type(value) is str:  # the usual cases, quickly
        return value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list) else value


def read_plan(keywords: Keywords) -> Plan:
    """The plan for these keywords, which is cached. ``of_binary`` tells the approximants apart."""
    path, changed = keywords.get("spectrum"), 0  # a file may be written again
    if isinstance(path, (str, bytes, os.PathLike)) and os.path.isfile(path):
        changed = os.stat(path).st_mtime_ns
    options = [_hashable(keywords.get(name)) for name in _OPTIONS]
    return _plan("of_binary" in keywords, changed, *options)


@checked_once
def _unused(plan: Plan, keys: tuple[str, ...]) -> tuple[list[str], list[tuple[str, str]]]:
    """The keys that must be 0 or None, and those that look like a misspelling of another.

    Any others pass: PyCBC hands on every variable of an ini, and every column of a bank.
    """
    known = [*plan.parameters, *_OPTIONS, "t_final", "taper"]
    refused, misspelt = [], []
    for key in keys:
        foreign = _NOT_OF_A_BINARY.fullmatch(key) if plan.binary else key == "start"
        if (foreign or _NEVER.fullmatch(key)) and key not in plan.parameters:
            refused.append(key)
        elif not (key in (*known, *_FILLED, "delta_f", "delta_t") or _OF_A_MODE.fullmatch(key)):
            word = _IN_BILBY.get(key, key.lower())
            alike = [name for name in known if name[0] == word[0]]
            misspelt += [(key, meant) for meant in get_close_matches(word, alike, 1, 0.8)]
    return refused, misspelt


def _refuse_unused(keywords: Keywords, plan: Plan) -> None:
    refused, misspelt = _unused(plan, tuple(keywords))
    approximant = "KerrRingdownBinary" if plan.binary else "KerrRingdown"
    for key in refused:
        if (value := keywords[key]) is None or (type(value) is float and not value):
            continue
        least = IN_PLANE_ROUNDING * key.startswith(("spin", "eccentricity"))
        if given(value) is not None and not (
            isinstance(value, Real) and abs(float(value)) <= least
        ):
            advice = "; give labels as modes='220 221'" * (key in ("mode_array", "lmns"))
            raise ValueError(f"{approximant} cannot use {key} = {value}{advice}")
    for key, meant in misspelt:
        # An ini's own variable may have any name: it then sets the real one, or is a GPS time.
        unset = meant not in keywords or (meant in _FILLED and keywords[meant] == _FILLED[meant])
        if unset and not (isinstance(keywords[key], float) and keywords[key] > 1e8):
            raise ValueError(f"{approximant} does not use {key}; in PyCBC it is {meant}")


def is_template(keywords: Keywords) -> bool:
    """Whether a template bank is asking, which it does at a distance of its own."""
    return keywords.get("distance") == 1 / DYN_RANGE_FAC


def _amplitudes(keywords: Keywords, plan: Plan) -> np.ndarray:
    reference = plan.reference
    if len(plan.names) == 1 and (is_template(keywords) or "return_hc" in keywords):
        # A matched filter normalises its template, and maximises over the phase.
        keywords = {"amp220": 1.0, plan.names[0][0]: 1.0, plan.names[0][1]: 0.0, **keywords}
    if isinstance(reference, str):
        scale = finite(reference, _required(keywords, reference))
    else:
        scale = reference
    amplitudes = []
    for size, phase in plan.names:
        ratio, angle = 1.0 if size == reference else keywords.get(size), keywords.get(phase)
        if not (type(ratio) is type(angle) is float and math.isfinite(ratio + angle)):
            ratio = 1.0 if size == reference else finite(size, _required(keywords, size))
            angle = finite(phase, _required(keywords, phase))
        amplitudes.append(cmath.rect(scale * ratio, angle))
    distance = given(keywords.get("distance"))
    if distance is None or not plan.geometric:
        return np.array(amplitudes)
    largest = abs(scale) if isinstance(reference, str) else max(map(abs, amplitudes))
    if 0 < largest < LARGEST_STRAIN:
        name = reference if isinstance(reference, str) else "the largest amplitude"
        raise ValueError(
            f"{name} = {largest:g} looks like a strain, but amplitudes are scaled by "
            "mass/distance; set amp_units='strain'"
        )
    mass = float(keywords["final_mass"]) * SOLAR_MASS_SECONDS
    factor = mass / (positive("distance", distance) * MEGAPARSEC_SECONDS)
    return np.array([amplitude * factor for amplitude in amplitudes])


def _of_theory(keywords: Keywords, theory: BeyondKerr) -> tuple[np.ndarray, np.ndarray]:
    point: dict[str, Any] = {n: finite(n, _required(keywords, n)) for n in theory.parameters}
    try:
        return theory(point)
    except ValueError as error:
        from pycbc.waveform import NoWaveformError

        point |= theory.coverage(point)
        if all(low <= point[name] <= high for name, (low, high) in theory.limits({}).items()):
            raise
        # PyCBC's models give a point with no waveform a likelihood of zero, and go on.
        raise type("OutsideTheory", (ValueError, NoWaveformError), {})(*error.args) from None


def read_modes(keywords: Keywords, plan: Plan) -> tuple[np.ndarray, np.ndarray, Any]:
    """Each ω̃ in rad/s with its deviations, the mixing coefficients, and a binary's amplitudes."""
    _refuse_unused(keywords, plan)
    if plan.binary:
        import kerr_ringdown.waveform.binary as core

        values = {name: keywords.get(name, default) for name, default in _BINARY.items()}
        omega, mixing, strains = core.excited(plan.modes, given(keywords.get("start")), values)
    elif plan.theory:
        (omega, mixing), strains = _of_theory(keywords, plan.theory), None
    else:
        mass = positive("final_mass", _required(keywords, "final_mass"))
        spin = one_spin("final_spin", _required(keywords, "final_spin"))
        omega, mixing = plan.modes.spectrum(spin)
        omega, strains = omega * (1 / (mass * SOLAR_MASS_SECONDS)), None
    if not keywords.keys().isdisjoint(plan.deviations):
        fractions = [
            [above(name + n, optional(keywords, name + n), -1.0) for n in plan.modes.labels]
            for name in ("delta_f", "delta_tau")
        ]
        omega = deviated(omega, *np.array(fractions))
    return omega, mixing, strains


def _turned(keywords: Keywords, plan: Plan, strains: Any, azimuth: float) -> np.ndarray:
    """Each mode's complex strain, as seen from an azimuth."""
    if strains is None:
        strains = _amplitudes(keywords, plan)
    return strains * np.exp(plan.modes.m * (1j * azimuth)) if azimuth else strains


def _asymmetry(keywords: Keywords, label: str) -> tuple[float, complex]:
    """The factors on a mode and on its mirror, as the built-in defines them."""
    beta, phase = (optional(keywords, n + label, optional(keywords, n)) for n in ("dbeta", "dphi"))
    direct, mirror = (math.sqrt(2) * part(math.pi / 4 + beta) for part in (math.cos, math.sin))
    return direct, cmath.rect(mirror, -phase)


def _reweighted(keywords: Keywords, plan: Plan, weights: np.ndarray) -> np.ndarray:
    """Apply the options that treat a mode and its mirror apart."""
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
            factors = _asymmetry(keywords, mode.label)
            direct, mirror = direct * factors[0], mirror * factors[1]
        columns.append((direct + mirror, -1j * (direct - mirror)))
    return np.array(columns).T.copy()


def read_signal(keywords: Keywords) -> tuple[ModeSet, Sinusoids]:
    """The two polarisations that the keywords describe, starting at t = 0."""
    plan = read_plan(keywords)
    omega, mixing, strains = read_modes(keywords, plan)
    weights = plan.modes.weights(mixing, optional(keywords, "inclination"))
    if plan.arbitrary or not keywords.keys().isdisjoint(plan.asymmetries):
        weights = _reweighted(keywords, plan, weights)
    azimuth = optional(keywords, "azimuthal") + optional(keywords, "coa_phase")
    weights *= _turned(keywords, plan, strains, 0.0 if plan.arbitrary else azimuth)
    if nodes := optional(keywords, "long_asc_nodes"):
        weights = np.array(rotated(weights[0], weights[1], nodes))
    return plan.modes, Sinusoids(omega, weights)


def read_multipoles(keywords: Keywords) -> tuple[list[tuple[int, int]], ModeSet, Sinusoids]:
    """Each (l, m), and signals for the real and imaginary part of each, in LAL's convention."""
    plan = read_plan(keywords)
    if plan.arbitrary:
        raise ValueError("harmonics='arbitrary' has no multipoles")
    omega, mixing, strains = read_modes(keywords, plan)
    strains = _turned(keywords, plan, strains, optional(keywords, "azimuthal"))
    rows: dict[tuple[int, int], np.ndarray] = {}
    for (index, l), sigma in zip(plan.modes.terms, mixing, strict=True):
        if l > max((mode := plan.modes.modes[index]).l, _HIGHEST_DEGREE):
            continue
        direct, mirror = _asymmetry(keywords, mode.label) if mode.m else (1, 0)
        mirror *= (-1) ** l
        # LAL's multipole is the conjugate of ours, and that of -m is (-1)^l times ours.
        for m, parts in (mode.m, [direct, 1j * direct]), (-mode.m, [mirror, -1j * mirror]):
            row = rows.setdefault((l, m), np.zeros((2, len(omega)), complex))
            row[:, index] += np.array(parts) * sigma * strains[index]
    return list(rows), plan.modes, Sinusoids(omega, np.vstack(list(rows.values())))
