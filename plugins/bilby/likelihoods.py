"""Time-domain likelihoods, which model only the data from the ringdown's start on."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from bilby.core.likelihood import Likelihood

from kerr_ringdown._checks import flag, warn_once
from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import Parameters, kinds_of, required, split_name
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Response
from kerr_ringdown.likelihood.spectra import beyond_kerr

from ..cautions import listed
from .binary_sources import OF_A_BINARY, BinaryRingdown, binary_ringdown, binary_ringdown_td
from .observation import Observation
from .priors import priors_over
from .records import likelihood_record, set_aside_stale_checkpoint
from .responses import InBand, calibrated
from .sources import chosen_spectrum, with_options
from .translation import unused_prior

# What a user would expect to change a ringdown, besides a mode's or a binary's parameters.
_EXPECTED = re.compile(
    r"recalib_.*|\w+_time|t0|start|time_jitter|zenith|azimuth(al)?|psi|distance|ra|dec"
)


def _differs(value: Any, fixed: float) -> bool:
    return value != fixed if isinstance(value, float) else bool(np.any(np.asarray(value) != fixed))


def model_of(waveform_generator: Any, options: dict[str, Any]) -> Ringdown:
    """The model of a waveform generator, or else of these arguments of `source_model`."""
    if waveform_generator is None:
        if "modes" not in options:
            raise ValueError("give modes, or a waveform_generator with one of our source models")
        return Ringdown(chosen_spectrum(**options))
    if options:
        raise ValueError(
            "the waveform_generator's source model already sets modes, deviations, fits, "
            "harmonics and spectrum; give either it or them"
        )
    source = (
        waveform_generator.frequency_domain_source_model
        or waveform_generator.time_domain_source_model
    )
    if source in (binary_ringdown, binary_ringdown_td):
        return BinaryRingdown(
            waveform_generator.waveform_arguments, waveform_generator.parameter_conversion
        )
    if not hasattr(source, "_ringdown"):
        raise ValueError("waveform_generator must hold a model from kerr_ringdown's source_model")
    return with_options(source._ringdown, waveform_generator.waveform_arguments)


# bilby_pipe passes only the arguments that are named and positional, as a dataclass's are.
@dataclass(eq=False, repr=False)
class RingdownLikelihood(Likelihood):
    """What the two likelihoods share: one problem, and the checks of bilby's parameters."""

    interferometers: Any
    waveform_generator: Any = None
    priors: Mapping[str, Any] | None = None
    modes: Any = None
    t0: float | None = None
    ra: float | None = None
    dec: float | None = None
    psi: float | None = None
    duration: float | None = None
    high_pass: bool | None = None
    antenna: Mapping[str, Any] | None = None
    deviations: Any = None
    fits: str | None = None
    harmonics: str | None = None
    first_sample: str | None = None
    level_below: str | None = None

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def __post_init__(self) -> None:
        super().__init__()
        free = flag("free_polarization", getattr(self, "free_polarization", False))
        options = self._given("modes", "deviations", "fits", "harmonics", "spectrum")
        self._model = model = model_of(self.waveform_generator, options)
        sky = {"geocent_time": self.t0, "ra": self.ra, "dec": self.dec, "psi": self.psi}
        options = self._given("duration", "high_pass", "first_sample", "level_below")
        data = Observation(self.interferometers, self.priors or {}, sky, self.antenna, options)
        self._data, self._free, self._needs_psi = data, free, "psi" not in data.sky and not free
        self._sky = {name: value for name, value in data.sky.items() if name in ("ra", "dec")}
        self._place = {} if data.has_sky else dict(self._sky)
        if "geocent_time" in data.sky:
            self._place |= {"geocent_time": data.t0, "t0": data.t0}
        self._problems: dict[tuple[Any, ...], Problem] = {}
        self._problem = self._posed((), False)
        # For each set of names that has come, the first values of those that must not be sampled.
        self._idle: dict[tuple[str, ...], dict[str, Any]] = {}
        self.meta_data = likelihood_record(type(self).__name__, self._problem, model, data)
        self._checksum = self.meta_data["checksum"]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # bilby.run_sampler sets the label, then the folder, before any sampler looks there.
        if name == "outdir" and hasattr(self, "label"):
            set_aside_stale_checkpoint(value, self.label, self._checksum)

    def _posed(self, names: tuple[str, ...], moved: bool) -> Problem:
        """The problem for parameters of these names, whose source may have `moved` on the sky."""
        if (problem := self._problems.get((names, moved))) is None:
            response = calibrated(self._data.response(moved), self._data.detectors, names)
            key = tuple(response.parameters), type(response)
            problem = self._problems.get(key) or self._pose(response)
            self._problems[names, moved] = self._problems[key] = problem
        return problem

    def _pose(self, response: Response) -> Problem:
        data, spectrum = self._data, self._model.spectrum
        seen = InBand(response, 0.5 / np.diff(data.segments[0].times[:2])[0])
        return Problem(data.segments, seen, spectrum, free_polarization=self._free, psi=data.psi)

    @property
    def _names(self) -> tuple[str, ...]:
        return self._model.names

    def _first_sight(self, names: tuple[str, ...], values: Parameters) -> dict[str, Any]:
        """Warn of parameters that have no effect. Return those that a user would think have one."""
        if self._needs_psi:
            required(values, "psi")
        if "network_optimal_snr" in names or "log_likelihood" in names:  # a posterior's own points
            return {}
        used = {*self._names, *self._place, *["psi"] * (not self._free)}
        used.update(calibrated(self._data.response(True), self._data.detectors, names).parameters)
        used.update(filter(re.compile(r"recalib_.*_frequency_\d+").fullmatch, names))  # its nodes
        if isinstance(self._model, BinaryRingdown):
            used.update(filter(OF_A_BINARY.fullmatch, names))
        unused = [name for name in names if name not in used]
        if told := [name for name in unused if name != "psi"]:
            message = f"{type(self).__name__} does not depend on {listed(told, 3)}"
            warn_once(message, message)
        # Any other may be the condition of a prior.
        return {
            name: np.ravel(values[name])[0]
            for name in unused
            if _EXPECTED.fullmatch(name)
            or OF_A_BINARY.fullmatch(name)
            or split_name(name)[1]
            or get_close_matches(name, [*used, "final_mass", "final_spin", "inclination"], 1, 0.8)
        }

    def _read(self, parameters: Parameters | None) -> tuple[Problem, Parameters]:
        values = self.parameters if parameters is None else parameters
        if (idle := self._idle.get(names := tuple(values.keys()))) is None:
            idle = self._idle[names] = self._first_sight(names, values)
        for name, first in idle.items():
            if _differs(values[name], first):
                raise ValueError(unused_prior(name, self._names))
        for name, fixed in self._place.items():
            if _differs(value := values.get(name, fixed), fixed):
                raise ValueError(
                    f"{name} is {value}, but the data were cut for {fixed}; fix its prior there"
                )
        moved = False
        for name, fixed in self._sky.items():
            moved = moved or _differs(values.get(name, fixed), fixed)
        problem = self._posed(names, moved)
        return problem, {**self._sky, **values} if problem.response.parameters else values

    def _ratio(self, problem: Problem, values: Parameters) -> Any:
        if isinstance(self._model, BinaryRingdown):
            return problem.signal_log_likelihood_ratio(self._model.signal(values), values)
        return problem.log_likelihood_ratio(values)

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> Any:
        """Return ln(L / L_noise): a float, or an array in the shape of the parameters."""
        problem, values = self._read(parameters)
        try:
            return self._ratio(problem, values)
        except ValueError:
            # A sampler's prior may reach beyond a theory's table.
            theory = beyond_kerr(problem.spectrum)
            if theory and not any(np.ndim(required(values, name)) for name in theory.parameters):
                point = {**values, **theory.coverage(values)}
                limits = theory.limits({}).items()
                if any(point[name] < low or point[name] > high for name, (low, high) in limits):
                    return -np.inf
            raise

    def noise_log_likelihood(self) -> float:
        """Return -½⟨d, d⟩. As elsewhere in bilby, the normalisation is left out."""
        return self._problem.network.noise_log_likelihood

    def log_likelihood(self, parameters: Parameters | None = None) -> Any:
        """Return `log_likelihood_ratio` plus `noise_log_likelihood`."""
        return self.log_likelihood_ratio(parameters) + self.noise_log_likelihood()


@dataclass(eq=False, repr=False)
class TimeDomainLikelihood(RingdownLikelihood):
    """The exact Gaussian likelihood of the data from a start time on, in O(N) for each call.

    Its parameters are those of `source_model`, and ``psi`` where that is not given here. There
    may also be ``ra`` and ``dec``, and those of the interferometers' calibration models. All may be
    arrays, for many points in one call.

    Parameters
    ----------
    interferometers : sequence
        bilby interferometers, or `kerr_ringdown_plugins.strain.Segment` of conditioned strain.
    waveform_generator : bilby.gw.WaveformGenerator, optional
        One with a `source_model`, in place of `modes` and the other arguments of that.
    priors : mapping, optional
        Fixed ``geocent_time``, ``ra``, ``dec`` and ``psi`` here stand in for those arguments.
        If only a prior gives the sky, each detector's data start at its latest arrival.
    modes, deviations, fits, harmonics, spectrum
        As for `source_model`.
    t0 : float
        The start time at the geocentre, in GPS seconds. It cannot be sampled.
    ra, dec, psi : float
        In radians. The data are cut for this position, even if it is then sampled.
    duration : float
        Seconds to take from each interferometer: 0.2 by default.
    high_pass : bool, optional
        Whether to filter each interferometer's strain at its minimum frequency first. By default
        only raw strain is filtered, which its huge noise below that frequency gives away.
    antenna : mapping, optional
        Each detector's (F₊, F×). With segments, it replaces `t0`, `ra` and `dec`.
    first_sample, level_below : str, optional
        As for `kerr_ringdown_plugins.strain.condition`, and with its defaults.

    Examples
    --------
    >>> import bilby
    >>> detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    >>> detectors.set_strain_data_from_zero_noise(2048, 4, start_time=1400000000)
    >>> sky = dict(t0=1400000002.0, ra=1.95, dec=-1.27, psi=0.82)
    >>> likelihood = TimeDomainLikelihood(detectors, modes="220", **sky)
    >>> point = dict(final_mass=68, final_spin=0.69, theta_jn=0, phase_220=0)
    >>> faint, loud = likelihood.log_likelihood_ratio({**point, "amplitude_220": [1e-21, 2e-21]})
    >>> round(float(loud / faint), 6)  # in silence it is -½⟨h, h⟩
    4.0
    """

    spectrum: Any = None


@dataclass(eq=False, repr=False)
class MarginalizedLikelihood(RingdownLikelihood):
    """The time-domain likelihood with every mode's amplitudes integrated out exactly.

    Each quadrature of a mode has the prior N(0, s²), where s is the parameter
    ``amplitude_scale_220``, a strain. Parameters may be arrays, for many points in one call.

    Parameters
    ----------
    free_polarization : bool
        If true, each mode has any elliptical polarisation. Otherwise the parameters ``theta_jn``
        and ``psi``, fixed or sampled, tie the polarisations as in `source_model`.
    interferometers, waveform_generator, priors, modes, t0, ra, dec, psi, duration, high_pass, \
antenna, deviations, fits, harmonics, first_sample, level_below, spectrum
        As for `TimeDomainLikelihood`.

    Examples
    --------
    >>> import bilby
    >>> detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    >>> detectors.set_strain_data_from_zero_noise(2048, 4, start_time=1400000000)
    >>> likelihood = MarginalizedLikelihood(detectors, modes="220", t0=1400000002, ra=2, dec=-1)
    >>> points = likelihood.default_priors().sample(100)
    >>> likelihood.log_likelihood_ratio(points).shape
    (100,)
    >>> likelihood.draw_amplitudes(points, seed=0)["amplitude_220"].shape
    (100,)
    """

    free_polarization: bool = True
    spectrum: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self._model, BinaryRingdown):
            raise ValueError(
                "a binary fixes the amplitudes, so none can be integrated out; "
                "use TimeDomainLikelihood"
            )

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self._problem.parameters)

    def default_priors(self) -> Any:
        """Return a ``PriorDict`` of this likelihood's parameters, over the default ranges."""
        own = {n: kind for n, kind in self._problem.parameters.items() if kind.role != "response"}
        return priors_over(own | kinds_of(["psi"] * self._needs_psi), self._model.spectrum)

    def _ratio(self, problem: Problem, values: Parameters) -> Any:
        return problem.marginal.log_ratio(values, warn=True)

    def draw_amplitudes(self, parameters: Parameters, seed: Any = None) -> dict[str, np.ndarray]:
        """Draw the amplitudes that were integrated out, once for each point.

        Parameters
        ----------
        parameters : mapping or pandas.DataFrame
            Points, such as a result's posterior.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        dict
            Amplitudes, phases, ellipticities, frequencies, damping times and signal-to-noise
            ratios, as 1-D arrays under the names in docs/analysis.md.
        """
        problem, values = self._read({name: np.asarray(parameters[name]) for name in parameters})
        draws = problem.marginal.draw(values, np.random.default_rng(seed))
        return draws.columns(problem.labels, problem.detectors)
