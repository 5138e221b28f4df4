"""Time-domain likelihoods, which model only the data from the ringdown's start on."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.likelihood import Likelihood

from kerr_ringdown._checks import flag, warn_once
from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import Parameters, kind_of, kinds_of, required
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna
from kerr_ringdown.likelihood.spectra import spectrum_of

from .binary_sources import BinaryRingdown, binary_ringdown, binary_ringdown_td
from .observation import observe
from .priors import priors_over
from .records import likelihood_record, set_aside_stale_checkpoint
from .sources import ringdown_names, with_options

# bilby's other ways to place a signal, and its calibration curves. They are never applied here.
NOT_APPLIED = re.compile(r"recalib_.*|[A-Z]\d_time|time_jitter|zenith|azimuth")


def _model(waveform_generator: Any, options: dict[str, Any]) -> Ringdown:
    if waveform_generator is None:
        if "modes" not in options:
            raise ValueError("give modes, or a waveform_generator with one of our source models")
        return Ringdown(spectrum_of(**options))
    if options:
        raise ValueError(
            "the waveform_generator's source model already sets modes, deviations, fits and "
            "harmonics; give either it or them"
        )
    source = (
        waveform_generator.frequency_domain_source_model
        or waveform_generator.time_domain_source_model
    )
    if source in (binary_ringdown, binary_ringdown_td):
        return BinaryRingdown(waveform_generator.waveform_arguments)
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
        options = self._given("modes", "deviations", "fits", "harmonics")
        self._model = model = _model(self.waveform_generator, options)
        sky = {"geocent_time": self.t0, "ra": self.ra, "dec": self.dec, "psi": self.psi}
        options = self._given("duration", "high_pass", "first_sample", "level_below")
        data = observe(self.interferometers, self.priors, sky, self.antenna, options)
        psi, response = data.sky.get("psi", 0.0), Antenna(data.antenna)
        self._problem = Problem(
            data.segments, response, model.spectrum, free_polarization=free, psi=psi
        )
        self._place = [(name, value) for name, value in data.sky.items() if name != "psi"]
        self._needs_psi = "psi" not in data.sky and not free
        self._checked: set[tuple[str, ...]] = set()
        self.meta_data = likelihood_record(type(self).__name__, self._problem, model, data)
        self._checksum = self.meta_data["checksum"]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # bilby.run_sampler sets the label, then the folder, before any sampler looks there.
        if name == "outdir" and hasattr(self, "label"):
            set_aside_stale_checkpoint(value, self.label, self._checksum)

    def _takes(self, name: str) -> bool:
        return name in self._model.names

    def _read(self, parameters: Parameters | None) -> Parameters:
        values = self.parameters if parameters is None else parameters
        names = tuple(values.keys())
        if names not in self._checked:
            if self._needs_psi:
                required(values, "psi")
            unused = [name for name in ringdown_names(names) if not self._takes(name)]
            unused += [name for name in names if NOT_APPLIED.fullmatch(str(name))]
            if unused:
                listed = ", ".join(unused[:3]) + (
                    f" and {len(unused) - 3} more" * (len(unused) > 3)
                )
                warn_once(("unused", *unused), f"{type(self).__name__} does not depend on {listed}")
            self._checked.add(names)
        for name, fixed in self._place:
            value = values.get(name, fixed)
            if np.any(value != fixed) if isinstance(value, np.ndarray) else value != fixed:
                raise ValueError(
                    f"{name} is {value}, but the data were cut for {fixed}; fix its prior there"
                )
        return values

    def noise_log_likelihood(self) -> float:
        """Return -½⟨d, d⟩. As elsewhere in bilby, the normalisation is left out."""
        return self._problem.network.noise_log_likelihood

    def log_likelihood(self, parameters: Parameters | None = None) -> Any:
        """Return `log_likelihood_ratio` plus `noise_log_likelihood`."""
        return self.log_likelihood_ratio(parameters) + self.noise_log_likelihood()


class TimeDomainLikelihood(RingdownLikelihood):
    """The exact Gaussian likelihood of the data from a start time on, in O(N) for each call.

    Its parameters are those of `source_model`, and ``psi`` where that is not given here. They
    may be arrays, for many points in one call.

    Parameters
    ----------
    interferometers : sequence
        bilby interferometers, or `kerr_ringdown_plugins.strain.Segment` of conditioned strain.
    waveform_generator : bilby.gw.WaveformGenerator, optional
        One with a `source_model`, in place of `modes`, `deviations`, `fits` and `harmonics`.
    priors : mapping, optional
        Fixed ``geocent_time``, ``ra``, ``dec`` and ``psi`` here stand in for those arguments.
    modes, deviations, fits, harmonics
        As for `source_model`.
    t0 : float
        The start time at the geocentre, in GPS seconds. It cannot be sampled, nor can the sky.
    ra, dec, psi : float
        In radians.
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

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> Any:
        """Return ⟨d, h⟩ - ½⟨h, h⟩: a float, or an array in the shape of the parameters."""
        values = self._read(parameters)
        if isinstance(self._model, BinaryRingdown):
            return self._problem.signal_log_likelihood_ratio(self._model.signal(values), values)
        return self._problem.log_likelihood_ratio(values)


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
antenna, deviations, fits, harmonics, first_sample, level_below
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self._model, BinaryRingdown):
            raise ValueError(
                "a binary fixes the amplitudes, so none can be integrated out; "
                "use TimeDomainLikelihood"
            )

    def _takes(self, name: str) -> bool:
        # A posterior's own drawn amplitudes and frequencies may come back with its points.
        kind = kind_of(name)
        return name in self._problem.parameters or (
            (kind is not None and kind.role == "amplitude")
            or name.startswith(("frequency", "damping_time"))
        )

    def default_priors(self) -> Any:
        """Return a ``PriorDict`` of this likelihood's parameters, over the default ranges."""
        return priors_over(self._problem.parameters | kinds_of(["psi"] * self._needs_psi))

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> Any:
        """Return ln(L / L_noise): a float, or an array in the shape of the parameters."""
        return self._problem.marginal.log_ratio(self._read(parameters), warn=True)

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
        values = self._read({name: np.asarray(parameters[name]) for name in parameters})
        draws = self._problem.marginal.draw(values, np.random.default_rng(seed))
        return draws.columns(self._problem.labels, self._problem.detectors)
