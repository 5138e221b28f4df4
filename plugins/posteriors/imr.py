"""A binary's whole signal, its peak and its remnant."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..strain.frames import quiet_lal
from .conversions import aligned_remnant
from .posterior import BinaryPosterior

SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
# These need lalsuite alone, and their time is zero where the co-precessing 22 mode peaks.
_PHENOM_T = ("IMRPhenomT", "IMRPhenomTHM", "IMRPhenomTP", "IMRPhenomTPHM")
# M·f at the waveform's start, some 70 cycles before the merger.
_START = 0.004
# For a sample that lacks them, whose waveform then serves for its shape alone.
_ANY_VIEW = {"luminosity_distance": 1.0, "theta_jn": 0.8}


class Waveform(NamedTuple):
    """h₊ and h×, which peak `peak` seconds after their first sample."""

    plus: np.ndarray
    cross: np.ndarray
    peak: float


def vertex(values: np.ndarray, top: int) -> float:
    """The fractional index of the maximum of the parabola through `top` and its neighbours."""
    before, at, after = values[top - 1 : top + 2]
    return top + (before - after) / (2 * (before - 2 * at + after))


@dataclass(frozen=True)
class Binary:
    """An approximant, and `parameters` under PyCBC's names: detector-frame M☉, Mpc, radians.

    With `own_peak`, the peak is the model's time zero, which suits the IMRPhenomT family.
    """

    approximant: str
    parameters: dict[str, float]
    own_peak: bool = False

    @classmethod
    def of_sample(cls, posterior: BinaryPosterior, index: int) -> Binary:
        """One sample as a binary. Angles that the file lacks are drawn, seeded by `index`."""
        posterior.require("mass_1", "mass_2", "spin_1z", "spin_2z", purpose="a binary's waveform")
        row = _ANY_VIEW | {name: float(posterior[name][index]) for name in posterior.names}
        phase, psi, *azimuths = np.random.default_rng(index).uniform(0, 2 * math.pi, 4).tolist()
        if "phi_12" in row:
            azimuths[1] = azimuths[0] + row["phi_12"]
        parameters = {
            "mass1": row["mass_1"],
            "mass2": row["mass_2"],
            "distance": row["luminosity_distance"],
            "inclination": row.get("iota", row["theta_jn"]),
            "coa_phase": row.get("phase", phase),
            "polarization": row.get("psi", psi),
        }
        for body, azimuth in zip("12", azimuths, strict=True):
            across = row.get(f"a_{body}", 0) * math.sin(row.get(f"tilt_{body}", 0))
            parameters[f"spin{body}x"] = row.get(f"spin_{body}x", across * math.cos(azimuth))
            parameters[f"spin{body}y"] = row.get(f"spin_{body}y", across * math.sin(azimuth))
            parameters[f"spin{body}z"] = row[f"spin_{body}z"]
        if posterior.reference_frequency:
            # The model cannot define spins after its peak, which is at M·f = 0.04 or more.
            highest = 0.03 / ((row["mass_1"] + row["mass_2"]) * SOLAR_MASS_SECONDS)
            parameters["f_ref"] = min(posterior.reference_frequency, highest)
        aligned = cls("IMRPhenomTHM", parameters, own_peak=True)
        return aligned if aligned.is_aligned else cls("IMRPhenomTPHM", parameters, own_peak=True)

    @property
    def spins(self) -> list[float]:
        return [self.parameters.get(name, 0.0) for name in SPINS]

    @property
    def is_aligned(self) -> bool:
        return not any(self.spins[:2] + self.spins[3:5])

    def remnant(self) -> dict[str, float]:
        """The final mass and spin, from the fits to numerical relativity of the model's family."""
        import lalsimulation as sim

        m1, m2, spins = self.parameters["mass1"], self.parameters["mass2"], self.spins
        if self.is_aligned and re.match("IMRPhenom[TX]", self.approximant):
            mass, spin = aligned_remnant(m1, m2, spins[2], spins[5])
        else:
            fit = sim.SimIMREOBFinalMassSpin if self.is_aligned else sim.SimIMREOBFinalMassSpinPrec
            family = sim.SEOBNRv4 if self.is_aligned else sim.SEOBNRv4PHM
            _, fraction, spin = fit(m1, m2, spins[:3], spins[3:], family)
            mass = fraction * (m1 + m2)
        return {"final_mass": float(mass), "final_spin": float(spin)}

    def waveform(self, rate: float) -> Waveform:
        """The signal. Its peak is that of |h| seen face on, where the 22 mode is nearly alone."""
        signal = self._generate(rate)
        if self.own_peak:
            return signal
        face_on = self._generate(rate, inclination=0.0)
        size = np.hypot(face_on.plus, face_on.cross)
        top = int(size.argmax())
        if not (0 < top < len(size) - 2 and np.isfinite(size).all()):
            raise ValueError(
                f"imr: {self.approximant} gives this binary no ringdown at {rate:g} Hz"
            )
        return signal._replace(peak=signal.peak - face_on.peak + vertex(size, top) / rate)

    def _generate(self, rate: float, **changes: float) -> Waveform:
        """The signal, with the model's time zero taken for its peak."""
        generate = self._from_lal
        if self.approximant not in _PHENOM_T:
            generate = self._from_pycbc
            _check_approximant(self.approximant)
        source = {name: v for name, v in self.parameters.items() if name != "polarization"}
        total = (source["mass1"] + source["mass2"]) * SOLAR_MASS_SECONDS
        f_lower = min(_START / total, source.get("f_ref", math.inf))
        try:
            with quiet_lal():
                return generate(rate, f_lower, source | changes)
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"imr: {self.approximant} cannot make this binary at {rate:g} Hz ({error}); check "
                "that it allows these spins and masses, and has any data files that it needs"
            ) from None

    def _from_pycbc(self, rate: float, f_lower: float, source: dict[str, float]) -> Waveform:
        from pycbc.waveform import get_td_waveform

        plus, cross = get_td_waveform(
            approximant=self.approximant, delta_t=1 / rate, f_lower=f_lower, **source
        )
        return Waveform(plus.numpy(), cross.numpy(), -float(plus.start_time))

    def _from_lal(self, rate: float, f_lower: float, source: dict[str, float]) -> Waveform:
        import lal
        import lalsimulation

        plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
            *(source["mass1"] * lal.MSUN_SI, source["mass2"] * lal.MSUN_SI, *self.spins),
            source["distance"] * 1e6 * lal.PC_SI,
            *(source.get("inclination", 0.0), source.get("coa_phase", 0.0)),
            *(0.0, 0.0, 0.0),  # the orbit is a circle, and its line of nodes is the x axis
            *(1 / rate, f_lower, source.get("f_ref", 0.0), None),
            getattr(lalsimulation, self.approximant),
        )
        return Waveform(plus.data.data, cross.data.data, -float(plus.epoch))


def _check_approximant(approximant: str) -> None:
    from pycbc.waveform import td_approximants

    whole = [name for name in td_approximants() if re.search("IMR|EOB|^NR", name)]
    if approximant not in whole:
        guess = (get_close_matches(approximant, whole, 1) or ["IMRPhenomTHM"])[0]
        raise ValueError(
            f"imr: {approximant!r} is not one of PyCBC's approximants with a merger and "
            f"a ringdown; try {guess}"
        )


def placed(signal: np.ndarray, position: float, peak: float, size: int) -> np.ndarray:
    """`size` samples, with `signal`'s fractional index `peak` at the index `position`."""
    from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

    first, fraction = divmod(position - peak, 1)
    cut = max(-int(first), 0)
    kept, first = signal[cut:].copy(), int(first) + cut
    rise = max(int((peak - cut) / 4), 0)
    kept[:rise] *= np.sin(np.linspace(0, np.pi / 2, rise, endpoint=False)) ** 2
    length = next_fast_len(2 * len(kept), real=True)
    kept = irfft(rfft(kept, length) * np.exp(-2j * np.pi * fraction * rfftfreq(length)), length)
    series = np.zeros(size)
    count = min(length, size - first)
    series[first : first + count] = kept[:count]
    return series
