"""The ``KerrRingdownBinary`` approximant: the ringdown that a binary's masses and spins imply."""

from __future__ import annotations

from typing import Any

from pycbc.types import Array, FrequencySeries, TimeSeries

from kerr_ringdown._checks import warn_once
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.waveform.mode_set import ModeSet
from kerr_ringdown.waveform.sinusoids import Sinusoids

from .approximant import final_frequency, frequency_sequence, frequency_series, time_series
from .arguments import Keywords, given, optional

_DEFAULTS = {
    **{"mass1": None, "mass2": None, "spin1z": 0.0, "spin2z": 0.0},
    **{"distance": 1.0, "inclination": 0.0, "coa_phase": 0.0},
}
_MUST_BE_ZERO = ("spin1x", "spin1y", "spin2x", "spin2y", "eccentricity", "lambda1", "lambda2")
_FIXED_BY_THE_BINARY = frozenset(("final_mass", "final_spin", "amp220", "phi220", "azimuthal"))


def _refuse_other_physics(keywords: Keywords) -> None:
    for name in _MUST_BE_ZERO:
        if keywords.get(name) and optional(keywords, name):
            raise ValueError(
                "KerrRingdownBinary is for black holes on circular orbits, with spins along the "
                f"orbit's axis, but {name} is {keywords[name]}"
            )
    for name in ("mode_array", "lmns"):
        if given(keywords.get(name)) is not None:
            raise ValueError(f"KerrRingdownBinary does not take {name}; use modes='220 221'")
    if unused := _FIXED_BY_THE_BINARY.intersection(keywords):
        message = f"KerrRingdownBinary does not use {', '.join(sorted(unused))}; KerrRingdown does"
        warn_once(message, message)


def read_signal(keywords: Keywords) -> tuple[ModeSet, Sinusoids]:
    """The two polarisations that the keywords describe. Their time 0 is `start`."""
    _refuse_other_physics(keywords)
    # Every user of PyCBC imports this file, and only some need the fits and their learners.
    import kerr_ringdown.waveform.binary as core

    labels, fits, harmonics = (given(keywords.get(n)) for n in ("modes", "fits", "harmonics"))
    modes = core.binary_modes(
        labels,
        DEFAULT_FITS if fits is None else fits,
        "spheroidal" if harmonics is None else harmonics,
    )
    values = {name: keywords.get(name, default) for name, default in _DEFAULTS.items()}
    return modes, core.binary_signal(modes, optional(keywords, "start"), values)


def td_waveform(**keywords: Any) -> tuple[TimeSeries, TimeSeries]:
    """Return h₊ and h× for `get_td_waveform`; docs/binaries.md lists the keywords."""
    return time_series(keywords, *read_signal(keywords))


def fd_waveform(**keywords: Any) -> tuple[FrequencySeries, FrequencySeries]:
    """Return the transforms of h₊ and h× for `get_fd_waveform`."""
    return frequency_series(keywords, *read_signal(keywords))


def fd_sequence(**keywords: Any) -> tuple[Array, Array]:
    """Return the transforms at `sample_points`, in Hz, for `get_fd_waveform_sequence`."""
    return frequency_sequence(keywords, read_signal(keywords)[1])


def end_frequency(**keywords: Any) -> float:
    """Return the frequency in Hz at which `fd_waveform` ends."""
    return final_frequency(keywords, read_signal(keywords)[1].omega)


# Without this list PyCBC demands f_lower and a step, which a ringdown has defaults for.
for _function in (td_waveform, fd_waveform, fd_sequence):
    _function.required = ["mass1", "mass2"]  # type: ignore[attr-defined]
