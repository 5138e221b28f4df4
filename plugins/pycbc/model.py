"""The ``kerr_ringdown`` model of ``pycbc_inference``: a gated ini, solved in the time domain."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import product
from typing import Any

import lal
import numpy as np
from astropy.utils import NumpyRNGContext
from pycbc.detector import Detector
from pycbc.inference.models.gated_gaussian_noise import BaseGatedGaussian, GatedGaussianNoise
from pycbc.inference.models.gaussian_noise import BaseGaussianNoise
from pycbc.transforms import apply_transforms
from pycbc.types import Array, TimeSeries
from pycbc.waveform import NoWaveformError

from kerr_ringdown import __version__
from kerr_ringdown._checks import finite, integer, positive, warn_once, within
from kerr_ringdown.likelihood.calibration import Filtered
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna, Sky, rotated
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.toeplitz import check_size
from kerr_ringdown.waveform.sinusoids import Sinusoids

from ..strain import condition
from ..strain.detectors import radians
from ..strain.network import SKIES, latest
from .arguments import Keywords, optional
from .signals import KeywordRingdown, start_time

# GPS times resolve 0.24 µs, and a transform may round twice.
_SAME_TIME = 5e-7
# The default segment, in seconds: a 500 M☉ remnant of spin 0.99 fades by 1e5 in it.
_DURATION = 1.0
# What `condition` needs beyond a segment that it shifts, in seconds.
_MARGIN = 0.5 + 1e-3
# A mode has ended once it has fallen by this factor.
_FADED = 100.0
# ln L at these five polarisation angles gives it at all others.
_NODES = np.arange(5) * math.pi / 5
_MOST_ANGLES = 1e6


class _UnitStrain(np.ndarray):
    """All that a calibration model asks of a frequency series, at any frequencies."""

    sample_frequencies: Any


def _split_transforms(
    transforms: Sequence[Any] | None, variable: Sequence[str], static: Mapping[str, Any]
) -> tuple[dict[str, Any], set[str], list[Any]]:
    """The fixed parameters, the names of the others, and the transforms that depend on those."""
    fixed, varying, remaining = dict(static), set(variable), []
    for transform in transforms or ():
        if transform.inputs & varying:
            varying |= transform.outputs
            remaining.append(transform)
        else:
            fixed = transform.transform(fixed)
    return {name: fixed[name] for name in fixed if name not in varying}, varying, remaining


def _check_gate(fixed: Mapping[str, Any], varying: set[str]) -> None:
    for name in varying & {"t_gate_start", "t_gate_end"}:
        raise ValueError(
            f"{name} is sampled, but the kerr_ringdown model cuts each detector's data once; fix "
            "the gate in [static_params], or use gated_gaussian_noise"
        )
    if fixed.get("gatefunc") == "hmeco":
        raise ValueError("gatefunc = hmeco moves the gate with the waveform; give t_gate_end")
    for name in ("t_gate_end", "ra", "dec", "tc"):
        if name not in fixed and name not in varying:
            raise ValueError(f"the kerr_ringdown model needs {name}, as the gated models do")
    if fixed.get("t_gate_start", -math.inf) > fixed["t_gate_end"]:
        raise ValueError("t_gate_start is after t_gate_end")


def _refuse_idle(variable: Sequence[str], transforms: Sequence[Any], used: set[str]) -> None:
    """Refuse a sampled parameter whose posterior would only be its prior."""
    for transform in reversed(transforms):
        used = used | transform.inputs if transform.outputs & used else used
    if idle := [name for name in variable if name not in used]:
        raise ValueError(
            f"{', '.join(idle)} is sampled, but the kerr_ringdown model does not depend on it with "
            "this approximant and these modes; remove it from [variable_params]"
        )


def _calibration(models: Sequence[Any], frequencies: np.ndarray, point: Keywords) -> np.ndarray:
    """The gain of each detector's model at these frequencies."""
    ones = np.ones(len(frequencies)).view(_UnitStrain)
    ones.sample_frequencies = Array(frequencies)
    return np.array([each.map_to_adjust(ones, **point) if each else ones for each in models])


def _harmonics(angles: np.ndarray) -> np.ndarray:
    """The five functions of the polarisation angle in which ln L is linear, one to a column."""
    cosine, sine = np.cos(2 * angles), np.sin(2 * angles)
    return np.transpose([cosine, sine, cosine**2, cosine * sine, sine**2])


class RingdownLikelihood(BaseGatedGaussian):
    """The exact Gaussian likelihood of the data from ``t_gate_end`` on.

    ``name = kerr_ringdown`` selects it in place of ``gated_gaussian_noise`` or
    ``gated_gaussian_margpol``. Without a ``polarization`` it averages over that angle.

    Parameters
    ----------
    variable_params : sequence of str
        The sampled parameters. The gate cannot be among them.
    data, psds : dict of pycbc.types.FrequencySeries
        Each detector's strain, and its one-sided noise spectrum in 1/Hz.
    low_frequency_cutoff, high_frequency_cutoff : dict of float
        Each detector's band, in Hz.
    normalize : bool
        Whether the log likelihood includes the Gaussian's normalisation.
    static_params : dict
        The fixed parameters, among them ``approximant``.
    duration : float, optional
        Seconds of data after the gate: by default 1, or as much as there is.
    polarization_samples : int
        The number of angles in the average over the polarisation, up to a million.
    ra, dec : float, optional
        With a sampled sky, the position for which the data are cut. By default each detector's
        start at the latest arrival that the prior allows.
    **kwargs
        As for PyCBC's gated models.

    Examples
    --------
    >>> from pycbc.types import FrequencySeries
    >>> silence = FrequencySeries(np.zeros(4097, complex), delta_f=0.25, epoch=1400000000)
    >>> white = FrequencySeries(np.full(4097, 1e-46), delta_f=0.25)
    >>> static = dict(
    ...     approximant="TdQNMfromFinalMassSpin", lmns="221", amp220=1e-20, phi220=0.0,
    ...     final_spin=0.69, t_gate_end=1400000002.0, tc=1400000002.0, ra=1.95, dec=-1.27,
    ... )
    >>> model = RingdownLikelihood(
    ...     ["final_mass"], {"H1": silence}, {"H1": 20.0}, {"H1": white}, static_params=static
    ... )
    >>> model.update(final_mass=68.0)
    >>> model.loglr < 0  # the data hold no signal
    True
    """

    name = "kerr_ringdown"

    def __init__(
        self,
        variable_params: Sequence[str],
        data: Mapping[str, Any],
        low_frequency_cutoff: Mapping[str, float],
        psds: Mapping[str, Any] | None = None,
        high_frequency_cutoff: Mapping[str, float] | None = None,
        normalize: bool = False,
        static_params: Mapping[str, Any] | None = None,
        duration: float | None = None,
        polarization_samples: int = 1000,
        ra: float | None = None,
        dec: float | None = None,
        **kwargs: Any,
    ) -> None:
        if psds is None:
            raise ValueError("the kerr_ringdown model needs psds")
        # PyCBC's transforms cost more than the likelihood, so those of fixed values run only once.
        fixed, varying, transforms = _split_transforms(
            kwargs.pop("waveform_transforms", None), variable_params, static_params or {}
        )
        _check_gate(fixed, varying)
        self._ringdown = KeywordRingdown(fixed)
        models = [(kwargs.get("recalibration") or {}).get(name) for name in data]
        nodes = [
            f"recalib_{part}_{each.ifo_name}_{n}"
            for each in filter(None, models)
            for part, n in product(("amplitude", "phase"), range(each.n_points))
        ]
        if missing := [name for name in nodes if name not in {*fixed, *varying}]:
            raise ValueError(f"[calibration] needs the parameter {missing[0]}")
        used = {*self._ringdown.parameters, *nodes, "tc", "ra", "dec", "polarization"}
        _refuse_idle(variable_params, transforms, used)
        count = kwargs.pop("polarization-samples", polarization_samples)
        count = integer("polarization_samples", count)
        within("polarization_samples", count, 1, _MOST_ANGLES)
        for name in kwargs:
            for meant in get_close_matches(name, ["duration", "polarization_samples"], 1, 0.7):
                raise ValueError(f"[model] has no option {name}; did you mean {meant}?")
        super().__init__(
            *(variable_params, data, low_frequency_cutoff, psds, high_frequency_cutoff),
            static_params=fixed,
            waveform_transforms=transforms or None,
            **kwargs,
        )
        self._gate_end = finite("t_gate_end", fixed["t_gate_end"])
        self._check_start()
        psi = optional(fixed, "polarization") % math.pi
        cut_for = {name: x for name, x in {"ra": ra, "dec": dec}.items() if x is not None}
        response: Any = self._sky(cut_for, psi)
        self._delays = dict(zip(self.detectors, response.delays.tolist(), strict=True))
        if varying.isdisjoint(response.parameters):
            response = Antenna(response.gains(np.zeros((1, 1)), fixed)[..., 0, 0].real)
        if nodes:
            response = Filtered(response, partial(_calibration, models), nodes, ())
        if duration is None:
            end = min(float(data.end_time) for data in self.td_data.values())
            room = end - self._gate_end - max(self._delays.values()) - _MARGIN
            duration = min(max(room, 0.1 * _DURATION), _DURATION)
        self._duration = positive("duration", duration)
        self._problem = Problem(
            [self._segment(name, self._duration) for name in self.detectors],
            response,
            self._ringdown.spectrum,
            free_polarization=False,
            psi=psi,
        )
        self._noise = self._noise_log_likelihoods(normalize)
        self._averaged = "polarization" not in {*fixed, *varying}
        self._angles = np.arange(count) * math.pi / count
        self._interpolation = _harmonics(self._angles) @ np.linalg.inv(_harmonics(_NODES))
        # What turns h₊ and h× at each node into those at the response's angle: (2, 2, nodes).
        self._turns = np.array(rotated(np.eye(2)[:, :1], np.eye(2)[:, 1:], -_NODES))

    def _check_start(self) -> None:
        """Refuse a late start before the run, where the ini tells."""
        bounds = getattr(self.prior_distribution, "bounds", {})
        last = bounds["tc"].max if "tc" in bounds else self.static_params.get("tc", math.inf)
        if math.isfinite(last):
            self._lead({**self.static_params, "tc": float(last)})

    def _lead(self, parameters: Mapping[str, Any]) -> float:
        """Seconds from the signal's start to the gate's end."""
        lead = -start_time(parameters, self._gate_end)
        if lead < -_SAME_TIME:
            raise ValueError(
                f"tc puts the signal's start {-1e3 * lead:.3g} ms after t_gate_end, but the "
                "kerr_ringdown model needs it to fill the data after the gate; end the gate later"
            )
        return lead

    def _check_end(self, signal: Sinusoids, t_final: float) -> None:
        if 0 < t_final < self._duration and t_final * signal.omega.imag.min() < math.log(_FADED):
            warn_once(
                "t_final",
                f"t_final = {t_final:g} s would cut off a mode that still rings, but in the "
                "kerr_ringdown model the modes ring on; for less data, set duration in [model]",
            )

    def _sky(self, cut_for: Keywords, psi: float) -> Sky:
        """PyCBC's own sites, as seen from the frame in which the ini gives its times."""
        sites, place = [Detector(name) for name in self.detectors], self.static_params | cut_for
        for name in cut_for.keys() & self.static_params.keys():
            raise ValueError(f"{name} is fixed in [static_params], so leave it out of [model]")
        points = [place]
        if not {"ra", "dec"} <= place.keys():
            if not hasattr(self.prior_distribution, "rvs"):
                raise ValueError("a sampled sky needs a prior, or ra and dec in [model]")
            with NumpyRNGContext(0):  # every process, and a resumed run, must cut the same data
                drawn = self.prior_distribution.rvs(SKIES)
            rows = (place | {name: row[name] for name in drawn.fieldnames} for row in drawn)
            points = [apply_transforms(row, self.waveform_transforms or []) | place for row in rows]
        skies = [(finite("ra", each["ra"]), finite("dec", each["dec"])) for each in points]
        radians("ra", skies[0][0], 2 * math.pi)
        radians("dec", skies[0][1], math.pi / 2)
        frame = place.get("tc_ref_frame", "geocentric")
        origin = 0.0 if frame == "geocentric" else Detector(frame).location
        # PyCBC's own sidereal time may download a table.
        time, positions = lal.LIGOTimeGPS(self._gate_end), [d.location - origin for d in sites]
        delays = [
            latest(name, [lal.TimeDelayFromEarthCenter(position, *sky, time) for sky in skies])
            for name, position in zip(self.detectors, positions, strict=True)
        ]
        tensors, angle = [each.response for each in sites], lal.GreenwichMeanSiderealTime(time)
        return Sky(tensors, np.divide(positions, lal.C_SI), angle, delays, psi, geocentric=True)

    def _segment(self, name: str, duration: float) -> Segment:
        """A detector's data from the gate's end on, under `condition`'s defaults."""
        from gwpy.frequencyseries import FrequencySeries
        from gwpy.timeseries import TimeSeries as Strain

        data, psd = self.td_data[name], self.psds[name]
        rate, arrival = float(data.sample_rate), self._gate_end + self._delays[name]
        check_size(round(duration * rate))
        for time, half_length, taper in (self.gates or {}).get(name, ()):
            if arrival - half_length - taper < time < arrival + duration + half_length + taper:
                raise ValueError(
                    f"the gate of [data] at {time} reaches into {name}'s {duration:g} s after "
                    "t_gate_end; give a shorter duration in [model]"
                )
        highest = self.high_frequency_cutoff[name]
        return condition(
            Strain(data.numpy(), t0=float(data.start_time), sample_rate=rate, name=name),
            name,
            self._gate_end,
            delay=self._delays[name],
            duration=duration,
            f_min=self.low_frequency_cutoff[name],
            psd=FrequencySeries(psd.numpy(), f0=0, df=float(psd.delta_f), name=f"of {name}"),
            high_pass=not self.highpass_waveforms,  # which is set if [data] has filtered already
            masked=[(highest, rate / 2)] if highest and highest < rate / 2 else (),
        )

    def _noise_log_likelihoods(self, normalize: bool) -> dict[str, float]:
        from scipy.linalg import toeplitz

        values = -0.5 * self._problem.network.data_powers
        for index, segment in enumerate(self._problem.segments if normalize else ()):
            values[index] -= 0.5 * np.linalg.slogdet(toeplitz(2 * math.pi * segment.acf))[1]
        return dict(zip(self.detectors, values.tolist(), strict=True))

    @property
    def _extra_stats(self) -> list[str]:
        return ["loglr", *(["maxl_polarization", "maxl_logl"] if self._averaged else [])]

    def det_lognl(self, det: str) -> float:
        """Return one detector's log likelihood of noise alone."""
        return self._noise[det]

    def _lognl(self) -> float:
        return sum(self._noise.values())

    def _loglikelihood(self) -> float:
        # PyCBC has applied the transforms by now, and `loglr` would apply them again.
        return self._trytoget("loglr", self._loglr) + self._lognl()

    def _loglr(self) -> float:
        parameters, problem = self.current_params, self._problem
        try:
            signal = self._ringdown.signal(parameters)
        except NoWaveformError:  # outside a theory's table
            return -math.inf
        if "t_final" in parameters:
            self._check_end(signal, optional(parameters, "t_final"))
        if lead := self._lead(parameters):
            signal = signal.delayed(lead)
        if not self._averaged:
            psi = finite("polarization", parameters["polarization"])
            return problem.signal_log_likelihood_ratio(signal, {**parameters, "psi": psi})
        problem.spectrum.modes.warn_above(signal.omega, problem.network.nyquist)
        omega = signal.omega[:, None].repeat(len(_NODES), 1)
        gains = problem.response.gains(omega[:, :1], parameters)
        weights = (gains * (signal.weights.T @ self._turns)).sum(1)  # (detectors, modes, nodes)
        values = self._interpolation.dot(problem.network.log_likelihood_ratios(omega, weights))
        best = values.argmax()
        self._current_stats.maxl_polarization = self._angles[best]
        self._current_stats.maxl_logl = values[best] + self._lognl()
        total = np.exp(values - values[best]).sum()
        if total < 2 and values[best] > 0:
            warn_once("angles", "too few angles for so loud a signal; raise polarization_samples")
        return float(values[best] + math.log(total / len(values)))

    def get_waveforms(self) -> dict[str, Any]:
        """Return each detector's signal as a frequency series, at the best polarisation."""
        _ = self.loglr
        parameters, problem = self.current_params, self._problem
        psi = (
            self._current_stats.maxl_polarization if self._averaged else parameters["polarization"]
        )
        signal, waveforms = self._ringdown.signal(parameters), {}
        gains = problem.response.gains(signal.omega[:, None], parameters)[..., 0]
        for (name, data), (plus, cross) in zip(self.td_data.items(), gains, strict=True):
            first = self._lead(parameters) - self._delays[name]
            first += float(data.start_time) - self._gate_end
            times = first + np.arange(len(data)) * data.delta_t
            weights = (signal.weights * rotated(plus, cross, psi - problem.psi)).sum(0)
            strain = Sinusoids(signal.omega, weights[None]).at(times, data.delta_t)[0]
            waveforms[name] = TimeSeries(strain, data.delta_t, data.start_time).to_frequencyseries()
        return waveforms

    get_gated_waveforms = GatedGaussianNoise.get_gated_waveforms

    def write_metadata(self, fp: Any, group: str | None = None) -> None:
        """Write what PyCBC's Gaussian models write, our version, the duration and any theory."""
        BaseGaussianNoise.write_metadata(self, fp, group=group)
        attributes = fp.getattrs(group=group)
        attributes["kerr_ringdown_version"] = __version__
        attributes["kerr_ringdown_duration"] = self._duration
        if theory := getattr(self._ringdown.spectrum, "theory", None):
            attributes["kerr_ringdown_spectrum"] = json.dumps(theory.to_dict())
