"""What sets the modes' frequencies: the `Spectrum` protocol, Kerr, and what departs from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._checks import above, within
from ..spectrum.fits import DEFAULT_FITS
from ..spectrum.modes import Branch, parse_modes
from ..units import SOLAR_MASS_SECONDS
from ..waveform.mode_set import ModeSet, deviated, mode_set
from .parameters import KINDS, Kind, Parameters, Range, kind_of, kinds_of, required

if TYPE_CHECKING:
    from ..spectrum.theory import Theory

_SOLAR_MASS_KM = SOLAR_MASS_SECONDS * 299792.458
_REDSHIFT = Kind("spectrum", "redshift", "z", None, (0.0, 1.0), of_mode=False)


class Spectrum(Protocol):
    """The complex frequencies of some modes, as a function of named parameters."""

    @property
    def modes(self) -> ModeSet:
        """The modes, whose `terms` order the mixing coefficients."""

    @property
    def parameters(self) -> Mapping[str, Kind]:
        """The parameters that the frequencies depend on."""

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Each ω̃ in rad/s, and the mixing coefficients, along the last axis of new arrays.

        The `values` are all numbers, or all 1-D arrays of one length.
        """


class Kerr:
    """A Kerr black hole's modes. Free sinusoids among them are left at 0."""

    def __init__(self, modes: ModeSet) -> None:
        self.modes, self.parameters = modes, kinds_of(["final_mass", "final_spin"])

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        mass = above("final_mass", required(values, "final_mass"), 0.0)
        spin = within("final_spin", required(values, "final_spin"), -1.0, 1.0)
        omega, mixing = self.modes.spectrum(spin)
        return (omega.T * (1 / (mass * SOLAR_MASS_SECONDS))).T, mixing


class BeyondKerr:
    """A `Theory`'s modes, with Kerr's mixing. A point that it does not cover is an error.

    If its coupling comes from a length, the parameters ``length``, in km, and ``redshift`` take the
    coupling's place. `kerr` has the values of the parameters at which the modes are Kerr's.
    """

    def __init__(self, modes: ModeSet, theory: Theory) -> None:
        from ..learn._export import latex_symbol

        self.modes, self.theory = modes, theory
        self._shifts = theory.select(modes.labels, modes.free)
        self._coupling, self._power = theory.length or ("", 0.0)
        self.kerr = {"length" if n == self._coupling else n: v for n, v in theory.kerr.items()}
        self._own = [name for name in theory.parameters if name != self._coupling]
        if taken := [name for name in self._own if kind_of(name)]:
            raise ValueError(f"spectrum: {taken[0]} already names another parameter; rename it")
        ranges = self.ranges(KINDS["final_mass"].default_range[1])
        self.parameters = kinds_of(["final_mass", "final_spin"])
        low, high = ranges.pop("final_spin")
        usual = KINDS["final_spin"].default_range
        spins = (max(low, usual[0]), min(high, usual[1])) if high > 0 else (low, high)
        self.parameters["final_spin"] = KINDS["final_spin"]._replace(default_range=spins)
        for name, ends in ranges.items():
            known = {"length": (r"\ell", "km"), "final_charge": ("q_f", None)}
            symbol, unit = known.get(name, (latex_symbol(name, "mathrm"), None))
            self.parameters[name] = Kind("spectrum", name, symbol, unit, ends, of_mode=False)
        if self._power:
            self.parameters["redshift"] = _REDSHIFT

    def ranges(self, heaviest: float) -> dict[str, Range]:
        """What the table spans for these modes; a length's, for remnants up to `heaviest` M☉."""
        ranges = {"final_spin" if n == "spin" else n: r for n, r in self._shifts.ranges.items()}
        if self._power:
            ends = np.array(ranges.pop(self._coupling))
            low, high = np.sign(ends) * abs(ends) ** (1 / self._power) * heaviest * _SOLAR_MASS_KM
            ranges["length"] = (float(low), float(high))
        return ranges

    def limits(self, priors: Mapping[str, Range]) -> dict[str, Range]:
        """The limits that keep priors of these ranges to the theory, if they need any.

        They are on its parameters, and on the one quantity that `coverage` gives.
        """
        spans = {name: ends for name, ends in self.ranges(1.0).items() if name != "length"}
        limits = {
            name: (low, high)
            for name, (low, high) in spans.items()
            if name not in priors or priors[name][0] < low or priors[name][1] > high
        }
        return limits | ({"coverage": (0.0, 1.0)} if self._power or self._shifts.regions else {})

    def coverage(self, values: Parameters) -> dict[str, np.ndarray]:
        """How far within the table's rows each point lies, as a share of their extent.

        It is negative outside them, as for χ² + q² > 1, or a length too great for the mass.
        """
        point = self._point(values)
        margin = self._shifts.margin(np.stack(np.broadcast_arrays(*point.values()), axis=-1))
        if self._power:
            low, high = self._shifts.ranges[self._coupling]
            coupling = point[self._coupling]
            margin = np.minimum(margin, (high - coupling) / (high - low))
            margin = np.minimum(margin, (coupling - low) / (high - low)) if low else margin
        return {"coverage": margin}

    def _point(self, values: Parameters) -> dict[str, Any]:
        point = {"spin": required(values, "final_spin")}
        for name in self.theory.parameters:
            if name == self._coupling:
                mass = above("final_mass", required(values, "final_mass"), 0.0) * _SOLAR_MASS_KM
                stretch = 1 + within("redshift", required(values, "redshift"), 0.0)
                ratio = required(values, "length") * stretch / mass
                point[name] = np.sign(ratio) * abs(ratio) ** self._power
            else:
                point[name] = required(values, name)
        return point

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        mass = above("final_mass", required(values, "final_mass"), 0.0)
        omega, mixing = self.modes.spectrum(
            within("final_spin", required(values, "final_spin"), -1.0, 1.0)
        )
        omega = self._shifts(omega, self._point(values))
        return (omega.T * (1 / (mass * SOLAR_MASS_SECONDS))).T, mixing


class Deviated:
    """Another spectrum, with f·(1 + δf) and τ·(1 + δτ) for the modes in `labels`."""

    def __init__(self, base: Spectrum, labels: list[str]) -> None:
        self.base, self.modes = base, base.modes
        if strangers := [label for label in labels if label not in self.modes.labels]:
            raise ValueError(
                f"deviations: {strangers[0]} is not among the modes, {' '.join(self.modes.labels)}"
            )
        self._names = {
            index: (f"delta_f_{label}", f"delta_tau_{label}")
            for index, label in enumerate(self.modes.labels)
            if label in labels
        }
        self.parameters = {**base.parameters, **kinds_of(sum(self._names.values(), ()))}

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        omega, mixing = self.base(values)
        for index, names in self._names.items():
            fractions = (above(name, required(values, name), -1.0) for name in names)
            omega[..., index] = deviated(omega[..., index], *fractions)
        return omega, mixing


class FreeSinusoids:
    """A frequency and a damping time for each free mode. A `base` spectrum gives any others."""

    def __init__(self, modes: ModeSet, base: Spectrum | None = None) -> None:
        self.base, self.modes = base, modes
        self._names = {
            modes.labels.index(label): (f"frequency_{label}", f"damping_time_{label}")
            for label in modes.free
        }
        own = kinds_of(sum(self._names.values(), ()))
        self.parameters = {**base.parameters, **own} if base else own

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        if self.base:
            omega, mixing = self.base(values)
        else:
            shape = np.shape(required(values, next(iter(self.parameters))))
            omega, mixing = self.modes.spectrum(np.zeros(shape))
        for index, names in self._names.items():
            frequency, damping_time = (above(name, required(values, name), 0.0) for name in names)
            omega[..., index] = 2 * math.pi * frequency + 1j / damping_time
        return omega, mixing


def spectrum_of(
    modes: Any,
    deviations: Any = (),
    fits: str = DEFAULT_FITS,
    harmonics: str = "spheroidal",
    spectrum: Any = None,
) -> Spectrum:
    """The spectrum of labels such as ``"220 221 free1"``. Those in `deviations` may leave it.

    It is Kerr's, or that of a `spectrum` that `load_spectrum` takes. Where that splits a mode, the
    mode's label stands for all its branches.
    """
    parsed = parse_modes(modes, free=True)
    if spectrum is None:
        if branches := [mode.label for mode in parsed if isinstance(mode, Branch)]:
            raise ValueError(f"modes: cannot read the mode {branches[0]!r}: Kerr has no branches")
        found: Spectrum = Kerr(mode_set(parsed, fits, harmonics))
    else:
        from ..spectrum.theory import load_spectrum

        theory = load_spectrum(spectrum)
        if not any(mode.parents for mode in parsed):
            raise ValueError("spectrum: the modes are all free sinusoids, which no theory sets")
        labels = [label for mode in parsed for label in theory.branches(mode.label)]
        found = BeyondKerr(mode_set(parse_modes(labels, free=True), fits, harmonics), theory)
    chosen = found.modes
    if deviations is not None and not (hasattr(deviations, "__len__") and len(deviations) == 0):
        deviated = parse_modes(deviations, "deviations", free=spectrum is not None)
        found = Deviated(found, [mode.label for mode in deviated])
    if chosen.free:
        return FreeSinusoids(chosen, found if len(chosen.free) < len(chosen.labels) else None)
    return found


def beyond_kerr(spectrum: Spectrum | None) -> BeyondKerr | None:
    """The theory's spectrum that this one is, or builds on."""
    while isinstance(spectrum, (Deviated, FreeSinusoids)):
        spectrum = spectrum.base
    return spectrum if isinstance(spectrum, BeyondKerr) else None


def deviated_modes(spectrum: Spectrum) -> tuple[str, ...]:
    """The labels of the modes that have deviations."""
    return tuple(n for n in spectrum.modes.labels if f"delta_f_{n}" in spectrum.parameters)
