"""A ringdown added to interferometers' strain, sample by sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kerr_ringdown._checks import finite
from kerr_ringdown.likelihood.parameters import required
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.waveform.sinusoids import Sinusoids

from .binary_sources import OF_A_BINARY
from .likelihoods import model_of
from .observation import ABRUPT
from .responses import calibrated
from .sources import refuse_unused

# GPS times resolve 0.24 µs, so a sample that close before the arrival is at it.
_SAME_TIME = 2.5e-7
_PLACE = ("geocent_time", "ra", "dec", "psi")


def inject_ringdown(
    interferometers: Any,
    parameters: Mapping[str, Any],
    waveform_generator: Any = None,
    **model: Any,
) -> None:
    """Add a ringdown to each interferometer's strain, exactly at every sample.

    bilby's ``inject_signal`` goes through the frequency domain, and rings around the abrupt start.

    Parameters
    ----------
    interferometers : sequence
        bilby interferometers that hold strain. A likelihood will not shift their samples.
    parameters : mapping
        The model's, with ``geocent_time``, at which it starts, ``ra``, ``dec`` and ``psi``; and any
        of the interferometers' calibration models.
    waveform_generator : bilby.gw.WaveformGenerator, optional
        One with any of our source models.
    **model
        In its place: `modes` and the other options of `TimeDomainLikelihood` that set a model.

    Examples
    --------
    >>> import bilby
    >>> detectors = bilby.gw.detector.InterferometerList(["H1"])
    >>> detectors.set_strain_data_from_zero_noise(2048, 4, start_time=1400000000)
    >>> source = dict(final_mass=68, final_spin=0.69, theta_jn=0, amplitude_220=1e-20, phase_220=0)
    >>> sky = dict(geocent_time=1400000002, ra=1.95, dec=-1.27, psi=0.82)
    >>> inject_ringdown(detectors, source | sky, modes="220")
    >>> bool(detectors[0].time_domain_strain.any())
    True
    """
    ringdown = model_of(waveform_generator, model)
    others = filter(OF_A_BINARY.fullmatch, parameters if "mass_1" in ringdown.names else ())
    refuse_unused(parameters, (*ringdown.names, *others))
    t0, ra, dec, psi = (finite(name, required(parameters, name)) for name in _PLACE)
    signal, strains = ringdown.signal(parameters).delayed(-_SAME_TIME), []
    for each in interferometers:
        rate, start, strain = each.sampling_frequency, each.start_time, each.time_domain_strain
        if not 0 <= t0 - start < each.duration:
            raise ValueError(f"geocent_time = {t0} is outside the strain of {each.name}")
        ringdown.spectrum.modes.warn_above(signal.omega, rate / 2)
        gains = [each.antenna_response(ra, dec, t0, psi, mode) for mode in ("plus", "cross")]
        first = (start - t0) - each.time_delay_from_geocenter(ra, dec, t0) + _SAME_TIME
        response = calibrated(Antenna([gains]), [each], [*parameters])
        point = {name: required(parameters, name) for name in response.parameters}
        if not point and any(name.startswith(f"recalib_{each.name}_") for name in parameters):
            raise ValueError(f"recalib_{each.name}_* are given, but it has no calibration_model")
        weights = (response.gains(signal.omega[:, None], point)[..., 0] * signal.weights).sum(1)
        seen = Sinusoids(signal.omega, weights)
        strains.append(strain + seen.at(first + np.arange(len(strain)) / rate, 1 / rate)[0])
    for each, strain in zip(interferometers, strains, strict=True):
        span = each.sampling_frequency, each.duration, each.start_time
        each.strain_data.set_from_time_domain_strain(strain, *span)
        each.meta_data |= {"parameters": dict(parameters), ABRUPT: t0}
