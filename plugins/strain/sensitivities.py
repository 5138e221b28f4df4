"""The noise spectra that detectors are designed to have, from the field's libraries."""

from __future__ import annotations

from typing import Any

import numpy as np

from .detectors import lal_name
from .network import LISA_ARM, from_bilby

_LIGO = {
    "": "aLIGOZeroDetHighPower",
    "O4": "aLIGO175MpcT1800545",
    "O5": "aLIGOAPlusDesignSensitivityT1800042",
}
# By detector and sensitivity, the name in LALSimulation. Those that end in a document are tables.
_CURVES = {
    **dict.fromkeys(("H1", "L1", "I1"), _LIGO),
    "V1": {"": "AdvVirgo", "O4": "AdVO4T1800545"},
    "K1": {"": "KAGRA", "O4": "KAGRA25MpcT1800545", "O5": "KAGRA128MpcT1800545"},
    "G1": {"": "GEOHF"},
    **dict.fromkeys(("ET1", "ET2", "ET3"), {"": "ET_D_psd.txt of bilby"}),  # noqa: RUF024
    "CE": {"": "CE_psd.txt of bilby"},
    **dict.fromkeys(("LISA_A", "LISA_E"), {"": "LISA's TDI 2 with the Galaxy"}),  # noqa: RUF024
}
# The grid's step, in cycles per unit of time, and the steps from zero to its first frequency.
_STEP, _FIRST = 0.25, 20


def design_psd(detector: str, nyquist: float, unit: float, sensitivity: str = "") -> Any:
    """A detector's PSD as a gwpy series, up to `nyquist` in Hz, on a grid for this `time_unit`."""
    import lalsimulation
    from gwpy.frequencyseries import FrequencySeries

    known, step = _CURVES.get(lal_name(detector), {}), _STEP / unit
    if (name := known.get(sensitivity)) is None:
        others = "".join(f", or name {detector}:{each}" for each in known if each)
        raise ValueError(
            f"{detector} has no {sensitivity or 'design'} sensitivity here; "
            f"give its psd or asd{others}"
        )
    frequencies = np.arange(_FIRST * step, nyquist + step, step)
    if name.startswith("LISA"):
        power = _lisa(frequencies, step)
    elif name.endswith("bilby"):
        curve = from_bilby(lal_name(detector)).power_spectral_density
        power = _continued(frequencies, curve.frequency_array, curve.psd_array)
    elif sensitivity:
        power = _continued(frequencies, *_lal_table(name))
    else:
        power = np.vectorize(getattr(lalsimulation, f"SimNoisePSD{name}"))(frequencies)
    return FrequencySeries(power, frequencies=frequencies, unit="1/Hz", name=name)


def _lal_table(name: str) -> tuple[np.ndarray, np.ndarray]:
    """One of LAL's tables, to 4 kHz. Below its start LAL would extrapolate, even downwards."""
    import lal
    import lalsimulation

    series = lal.CreateREAL8FrequencySeries(name, 0, 0.0, 0.25, lal.SecondUnit, 4 * 4096 + 2)
    getattr(lalsimulation, f"SimNoisePSD{name}")(series, 5.0 if "APlus" in name else 10.0)
    (known,) = series.data.data.nonzero()
    return known * series.deltaF, series.data.data[known]


def _continued(frequencies: np.ndarray, known: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A table on other frequencies. Below it is a seismic wall, and above it shot noise, as f²."""
    wall = max(power[0], 1e7 * power.min())
    known, power = (
        np.r_[0.7 * known[0], known, 1e3 * known[-1]],
        np.r_[wall, power, 1e6 * power[-1]],
    )
    return np.asarray(np.exp(np.interp(np.log(frequencies), np.log(known), np.log(power))))


def _lisa(frequencies: np.ndarray, step: float) -> np.ndarray:
    """A's or E's noise, with the Galaxy's binaries that a year of data leaves unresolved.

    PyCBC's own sum of the two downloads a table of the mean response, so its formula serves here.
    """
    from pycbc.psd import analytical_space as space

    # PyCBC interpolates from a grid of twice the step that it is asked for.
    grid, chosen = (2 * (len(frequencies) + _FIRST), step / 2, step), slice(2 * _FIRST, None, 2)
    instrument = space.analytical_psd_lisa_tdi_AE(*grid, len_arm=LISA_ARM, tdi="2.0").numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        galaxy = np.nan_to_num(space.confusion_fit_lisa(*grid).numpy())
    x = space.omega_length(frequencies, LISA_ARM)
    plus_in_x = (8 * x * np.sin(x) * np.sin(2 * x)) ** 2
    plus_in_x *= space.averaged_fplus_sq_approximated(frequencies, LISA_ARM)
    # There are two polarisations, and A holds 3/2 of the power that X does.
    return np.asarray(instrument[chosen] + 3 * plus_in_x * galaxy[chosen])
