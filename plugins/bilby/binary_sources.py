"""Source models in bilby's binary parameters, which fix the remnant and every amplitude."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters

from kerr_ringdown._checks import finite
from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import Parameters, required
from kerr_ringdown.likelihood.spectra import Kerr
from kerr_ringdown.spectrum.fits import DEFAULT_FITS
from kerr_ringdown.waveform import IN_PLANE_ROUNDING
from kerr_ringdown.waveform.binary import TRUSTED_START, binary_modes, excited
from kerr_ringdown.waveform.sinusoids import Sinusoids

from .sources import on_grid, refuse_unused, taking

_NAMES = (
    *("mass_1", "mass_2", "luminosity_distance", "a_1", "tilt_1", "a_2", "tilt_2"),
    *("theta_jn", "phase"),
)
# All from which bilby's conversion makes those.
OF_A_BINARY = re.compile(
    r"(mass_[12]|(chirp|total)_mass)(_source)?|(symmetric_)?mass_ratio|(a|chi|(cos_)?tilt)_[12]"
    r"|chi_[12]_in_plane|(luminosity|comoving)_distance|redshift|(cos_)?theta_jn|(delta_)?phase"
)


class BinaryRingdown(Ringdown):
    """The ringdown of a binary, from `start` total masses after its peak.

    The `options` are bilby's waveform arguments, and `convert` is its conversion of parameters.
    """

    def __init__(
        self, options: Mapping[str, Any], convert: Any = convert_to_lal_binary_black_hole_parameters
    ) -> None:
        fits, harmonics = options.get("fits", DEFAULT_FITS), options.get("harmonics", "spheroidal")
        super().__init__(Kerr(binary_modes(options.get("modes"), fits, harmonics)))
        self.names, self.convert = (*_NAMES, "start"), convert
        refuse_unused(options, (*self.names, "modes", "fits", "harmonics"))
        self.start, labels = (
            options.get("start", TRUSTED_START),
            " ".join(self.spectrum.modes.labels),
        )
        self.arguments = {
            "modes": labels,
            "start": self.start,
            "fits": fits,
            "harmonics": harmonics,
        }

    def signal(self, parameters: Parameters) -> Sinusoids:
        """h₊ and h× at one point, in any of the masses and spins that bilby can convert."""
        point, modes = self.convert(dict(parameters))[0], self.spectrum.modes
        values = {name: required(point, name) for name in ("mass_1", "mass_2")}
        values |= {f"chi_{body}": _aligned_spin(point, body) for body in (1, 2)}
        values["luminosity_distance"] = required(point, "luminosity_distance")
        inclination, phase = (finite(n, required(point, n)) for n in ("theta_jn", "phase"))
        omega, mixing, strains = excited(modes, point.get("start", self.start), values)
        strains = strains * np.exp(modes.m * (1j * phase))
        return Sinusoids(omega, modes.weights(mixing, inclination) * strains)


def _aligned_spin(point: Parameters, body: int) -> float:
    size = finite(f"a_{body}", required(point, f"a_{body}"))
    tilt = finite(f"tilt_{body}", required(point, f"tilt_{body}")) if size else 0.0
    if abs(size * math.sin(tilt)) > IN_PLANE_ROUNDING:
        raise ValueError(
            f"tilt_{body} is {tilt:g}, but the ringdown of a precessing binary is not modelled; "
            "use chi_1 and chi_2, or tilts of 0 or π"
        )
    return size * math.cos(tilt)


def _source(domain: str, grid: Any, parameters: Parameters) -> dict[str, np.ndarray]:
    model = BinaryRingdown(parameters)
    return on_grid(model, model.signal(parameters), domain, grid)


@taking(_NAMES)
def binary_ringdown(frequency_array: np.ndarray, **kwargs: Any) -> dict[str, np.ndarray]:
    """The ringdown of an aligned-spin binary, as a frequency-domain source model.

    The signal begins at ``geocent_time``. bilby's ``WaveformGenerator`` and `TimeDomainLikelihood`
    both convert other parameters, such as ``chirp_mass``, ``mass_ratio``, ``chi_1`` and ``chi_2``.

    Parameters
    ----------
    frequency_array : ndarray
        In Hz.
    mass_1, mass_2 : float
        Detector-frame solar masses.
    luminosity_distance : float
        In Mpc.
    a_1, tilt_1, a_2, tilt_2 : float
        Each spin's size, and its tilt, which must be 0 or π.
    theta_jn, phase : float
        The inclination and the orbital phase at the peak, in radians.
    **kwargs
        The ``waveform_arguments``: `modes` and `start` as for `kerr_ringdown.amplitudes`, but
        with a start of 15 by default; `fits` and `harmonics` as for `kerr_ringdown.polarizations`.

    Returns
    -------
    dict
        The ``plus`` and ``cross`` polarisations, in strain per Hz.

    Examples
    --------
    >>> frequencies = np.arange(1025.0)
    >>> strain = binary_ringdown(frequencies, 36, 30, 400, 0, 0, 0, 0, 0, 0)
    >>> print(round(np.abs(strain["plus"]).argmax(), -1))
    270
    """
    return _source("frequency", frequency_array, kwargs)


@taking(_NAMES)
def binary_ringdown_td(time_array: np.ndarray, **kwargs: Any) -> dict[str, np.ndarray]:
    """`binary_ringdown` as a time-domain source model. The signal begins at the first sample.

    Parameters
    ----------
    time_array : ndarray
        In seconds.
    mass_1, mass_2, luminosity_distance, a_1, tilt_1, a_2, tilt_2, theta_jn, phase, **kwargs
        As for `binary_ringdown`.

    Examples
    --------
    >>> times = np.arange(400) / 4096
    >>> binary_ringdown_td(times, 36, 30, 400, 0, 0, 0, 0, 0, 0)["plus"].shape
    (400,)
    """
    return _source("time", time_array, kwargs)
