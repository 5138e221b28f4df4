"""Kerr ringdown: quasi-normal modes, waveforms, and the greedy learners behind their fits."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .learn import gmvp as gmvp
    from .learn import gmvr as gmvr
    from .learn import load_model as load_model
    from .multipoles.fit import fit_multipoles as fit_multipoles
    from .spectrum.fits import frequency as frequency
    from .spectrum.fits import kappa as kappa
    from .spectrum.fits import mixing as mixing
    from .spectrum.inversion import mass_and_spin as mass_and_spin
    from .spectrum.tabulated import learn_spectrum as learn_spectrum
    from .spectrum.theory import load_spectrum as load_spectrum
    from .waveform.binary import amplitude_uncertainty as amplitude_uncertainty
    from .waveform.binary import amplitudes as amplitudes
    from .waveform.binary import remnant as remnant
    from .waveform.binary import remnant_uncertainty as remnant_uncertainty
    from .waveform.ringdown import multipole as multipole
    from .waveform.ringdown import polarizations as polarizations
    from .waveform.ringdown import polarizations_fd as polarizations_fd
    from .waveform.ringdown import spheroidal_harmonic as spheroidal_harmonic

__version__ = "0.3.0"

# Each name loads its module on first use, so a frequency does not pay for the learners.
_HOMES = {
    "frequency": ".spectrum.fits",
    "kappa": ".spectrum.fits",
    "mixing": ".spectrum.fits",
    "mass_and_spin": ".spectrum.inversion",
    "multipole": ".waveform.ringdown",
    "polarizations": ".waveform.ringdown",
    "spheroidal_harmonic": ".waveform.ringdown",
    "polarizations_fd": ".waveform.ringdown",
    "remnant": ".waveform.binary",
    "remnant_uncertainty": ".waveform.binary",
    "amplitudes": ".waveform.binary",
    "amplitude_uncertainty": ".waveform.binary",
    "gmvp": ".learn",
    "gmvr": ".learn",
    "load_model": ".learn",
    "learn_spectrum": ".spectrum.tabulated",
    "load_spectrum": ".spectrum.theory",
    "fit_multipoles": ".multipoles.fit",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_import_module(_HOMES[name], __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
