"""The amplitudes that the whole binary's posterior predicts, to draw over the measured ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown.likelihood.model import ellipses
from kerr_ringdown.units import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS
from kerr_ringdown.waveform import binary, binary_fits

from ..cautions import collected_warnings

_BODIES = ("mass_1", "mass_2", "spin_1z", "spin_2z")


class Prediction(NamedTuple):
    """Each mode's 5, 50 and 95 % points of strain, of shape (3, times), and NaN before the peak.

    The sum of modes is the waveform from the GPS time `trusted_from` on.
    """

    amplitudes: dict[str, np.ndarray]
    trusted_from: float
    is_beyond_simulations: bool

    @property
    def label(self) -> str:
        return "predicted from the binary" + ", extrapolated" * self.is_beyond_simulations


def predicted_by_binary(
    record: Mapping[str, Any], modes: Sequence[str], times: Sequence[float]
) -> Prediction | None:
    """What ``amplitude_220`` and the like should be, in analyses from these geocentric times.

    None unless the record's posterior has a peak and a whole binary, and a mode has a fit.
    """
    posterior, settings = record.get("posterior", {}), record["settings"]
    samples = {name: np.array(values) for name, values in posterior.get("samples", {}).items()}
    is_free = settings["inclination"] is None
    needed = {*_BODIES, "luminosity_distance", *(["theta_jn"] * is_free)}
    fitted = tuple(mode for mode in modes if mode in binary_fits.MODES)
    if not (fitted and "peak" in posterior and needed <= samples.keys()):
        return None
    seconds = np.array(times)[:, None] - posterior["peak"]
    if seconds.max() < 0:
        return None
    bodies = [samples[name] for name in _BODIES]
    total = (bodies[0] + bodies[1]) * SOLAR_MASS_SECONDS
    with collected_warnings() as cautions:
        found = binary.amplitudes(*bodies, modes=fitted, start=np.maximum(seconds, 0) / total)
    mass, spin = binary.remnant(*bodies)
    scale = mass * SOLAR_MASS_SECONDS / (samples["luminosity_distance"] * MEGAPARSEC_SECONDS)
    sizes = np.abs(list(found.values())) * scale  # (modes, times, samples)
    if is_free:
        # A free amplitude is the semi-major axis of the ellipse that h₊ and h× trace.
        chosen = binary.binary_modes(fitted, settings["fits"], "spheroidal")
        weights = chosen.weights(chosen.spectrum(spin)[1], samples["theta_jn"])
        sizes *= ellipses(weights.transpose(1, 2, 0))["amplitude"][:, None]
    points = np.where(seconds.T < 0, np.nan, np.percentile(sizes, [5, 50, 95], axis=2))
    return Prediction(
        dict(zip(fitted, points.swapaxes(0, 1), strict=True)),
        posterior["peak"] + binary.TRUSTED_START * np.median(total),
        bool(cautions),
    )
