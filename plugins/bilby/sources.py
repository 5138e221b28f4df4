"""Source models: plain functions with named parameters, and dotted names to pickle by."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import lru_cache, wraps
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from kerr_ringdown._checks import checked_once, choice, finite, finite_array, flag
from kerr_ringdown.likelihood.model import Ringdown, complex_amplitudes
from kerr_ringdown.likelihood.parameters import Parameters, required
from kerr_ringdown.likelihood.spectra import Spectrum, beyond_kerr, deviated_modes, spectrum_of
from kerr_ringdown.spectrum.fits import DEFAULT_FITS, FIT_SETS
from kerr_ringdown.spectrum.theory import shipped
from kerr_ringdown.waveform.sinusoids import Sinusoids, check_length, even_step

from ..learning import read_spectrum

SourceModel = Callable[..., dict[str, np.ndarray]]

_PREFIXES = {"frequency": "fd", "time": "td"}
_OPTIONS = ("fits", "harmonics", "spectrum")
# What bilby_pipe gives every model, and what is the detectors' concern or a posterior's record.
_OF_THE_HOST = re.compile(
    r"(reference|minimum|maximum)_frequency|waveform_approximant|catch_waveform_errors|pn_\w+_order"
    r"|ra|dec|psi|geocent_time|recalib_.*|log_(prior|likelihood)|.*_snr|(frequency|damping_time)_.*"
)
_models: dict[str, SourceModel] = {}


class Elliptical(Ringdown):
    """Modes that each have an ellipticity and an angle, in place of one inclination."""

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__(spectrum)
        shapes = [f"{kind}_{n}" for n in spectrum.modes.labels for kind in ("ellipticity", "angle")]
        self.names = (*(name for name in self.names if name != "theta_jn"), *shapes)

    def signal(self, parameters: Parameters) -> Sinusoids:
        point = {name: finite(name, required(parameters, name)) for name in self.names}
        weights = complex_amplitudes(point, self.spectrum.modes.labels, True)
        return Sinusoids(self.spectrum(point)[0], weights)


@lru_cache(maxsize=256)
def _strangers(keys: tuple[str, ...], known: tuple[str, ...]) -> list[str]:
    return [key for key in keys if key not in known and not _OF_THE_HOST.fullmatch(key)]


def refuse_unused(arguments: Mapping[str, Any], known: tuple[str, ...]) -> None:
    """Refuse an argument that a model would ignore."""
    for key in _strangers(tuple(arguments), known):
        if arguments[key] is not None:
            guesses = get_close_matches(key.replace("mode_array", "modes"), known, 1, 0.8)
            advice = f"did you mean {guesses[0]}?" if guesses else f"it takes {', '.join(known)}"
            raise ValueError(f"this source model does not use {key}; {advice}")


def chosen_spectrum(
    modes: Any, deviations: Any = (), spectrum: Any = None, **options: str
) -> Spectrum:
    """As `spectrum_of`, but the `spectrum` may also be a table."""
    theory = None if spectrum is None else read_spectrum(spectrum)
    return spectrum_of(modes, deviations, spectrum=theory, **options)


def theory_of(model: Ringdown) -> Any:
    """A model's `Theory`, or None."""
    return getattr(beyond_kerr(model.spectrum), "theory", None)


@checked_once
def _variant(model: Ringdown, fits: str, harmonics: str, spectrum: Any) -> Ringdown:
    labels = model.spectrum.modes.labels, deviated_modes(model.spectrum)
    return type(model)(chosen_spectrum(*labels, spectrum, fits=fits, harmonics=harmonics))


def with_options(model: Ringdown, arguments: Mapping[str, Any]) -> Ringdown:
    """The model with the options among bilby's waveform arguments, all of which it must use."""
    if not arguments.keys().isdisjoint(_OPTIONS):
        own = model.spectrum.modes.fits, model.spectrum.modes.harmonics, theory_of(model)
        model = _variant(model, *map(arguments.get, _OPTIONS, own))
    refuse_unused(arguments, (*model.names, *_OPTIONS))
    return model


def on_grid(model: Ringdown, signal: Sinusoids, domain: str, values: Any) -> dict[str, np.ndarray]:
    """A model's signal as bilby takes it, at the frequencies or times `values`."""
    axis = f"{domain}_array"
    check_length(np.size(values), axis)
    grid = finite_array(axis, values)
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"{axis} must be a 1-D array, not of shape {grid.shape}")
    if domain == "frequency":
        model.spectrum.modes.warn_above(signal.omega, grid.max())
        plus, cross = signal.transform(grid)
    else:
        # bilby puts the first sample at geocent_time, plus the detector's delay.
        step = even_step(grid)
        if step is not None:
            model.spectrum.modes.warn_above(signal.omega, 0.5 / step)
        plus, cross = signal.at(grid - grid[0], step)
    return {"plus": plus, "cross": cross}


def taking(names: tuple[str, ...], axis: str = "") -> Callable[[SourceModel], SourceModel]:
    """Give a function of a grid and keywords these named arguments, as bilby samples no others."""

    def decorate(function: SourceModel) -> SourceModel:
        first = axis or function.__code__.co_varnames[0]
        named = [Parameter(each, Parameter.POSITIONAL_OR_KEYWORD) for each in (first, *names)]
        signature = Signature([*named, Parameter("kwargs", Parameter.VAR_KEYWORD)])

        @wraps(function)
        def source(*values: Any, **parameters: Any) -> dict[str, np.ndarray]:
            if len(values) != 1:
                bound = signature.bind_partial(*values, **parameters).arguments
                parameters = {**bound.pop("kwargs", {}), **bound}
                values = (required(parameters, first),)
                del parameters[first]
            return function(values[0], **parameters)

        vars(source).update(__signature__=signature)
        return source

    return decorate


def source_of(model: Ringdown, domain: str) -> SourceModel:
    """The one function of a model, under a name from which `named_model` makes it again."""
    modes = model.spectrum.modes
    words = [_PREFIXES[domain], *modes.labels]
    words += [f"delta{label}" for label in deviated_modes(model.spectrum)]
    words += [n for n in (modes.harmonics, modes.fits) if n not in ("spheroidal", DEFAULT_FITS)]
    name = "_".join(words + ["elliptical"] * isinstance(model, Elliptical))

    @taking(model.names, f"{domain}_array")
    def source(grid: Any, **parameters: Any) -> dict[str, np.ndarray]:
        return on_grid(model, with_options(model, parameters).signal(parameters), domain, grid)

    source.__name__ = source.__qualname__ = name
    if theory := theory_of(model):
        source.__name__ = name = f"{name}_spectrum_{theory.name.replace('-', '_')}"
        if shipped(theory.name) != theory:  # a pickle holds only the qualified name
            name += f"_as_{zlib.compress(json.dumps(theory.to_dict()).encode()).hex()}"
        source.__qualname__ = name
    source.__module__ = str(__package__)
    source.__doc__ = f"The ringdown of {' '.join(modes.labels)}; see `source_model`."
    vars(source).update(_ringdown=model)
    return _models.setdefault(name, source)


def source_model(
    modes: Any,
    domain: str = "frequency",
    *,
    deviations: Any = (),
    fits: str = DEFAULT_FITS,
    harmonics: str = "spheroidal",
    spectrum: Any = None,
    free_polarization: bool = False,
) -> SourceModel:
    """Return a bilby source model of some ringdown modes.

    Parameters
    ----------
    modes : str or sequence
        Labels, such as ``"220 221"``. ``free1``, ``free2``, … are free damped sinusoids.
    domain : {"frequency", "time"}
        The signal starts at ``geocent_time`` in both.
    deviations : str or sequence
        The modes that get ``delta_f_220`` and ``delta_tau_220``: f·(1 + δf) and τ·(1 + δτ).
    fits, harmonics : str
        As for `kerr_ringdown.polarizations`. ``waveform_arguments`` may also set them.
    spectrum : Theory, str or path, optional
        A theory in place of Kerr, whose parameters the model gains: one of `learn_spectrum`, its
        file or table, or a name such as ``"kerr-newman"``.
    free_polarization : bool
        Whether each mode has ``ellipticity_220`` and ``angle_220``, in place of ``theta_jn``.

    Returns
    -------
    function
        Of ``final_mass`` (detector-frame solar masses), ``final_spin``, ``theta_jn`` and, for
        each mode, ``amplitude_220`` (a strain) and ``phase_220``. A free sinusoid also has
        ``frequency_free1`` (Hz) and ``damping_time_free1`` (s).

    Examples
    --------
    >>> model = source_model("220", "time")
    >>> point = dict(final_mass=68, final_spin=0.69, theta_jn=0, amplitude_220=1e-21, phase_220=0)
    >>> model(np.arange(100) / 4096, **point)["plus"].shape
    (100,)
    >>> source_model("220 221", deviations="221").__name__
    'fd_220_221_delta221'
    """
    kind = Elliptical if flag("free_polarization", free_polarization) else Ringdown
    model = kind(chosen_spectrum(modes, deviations, spectrum, fits=fits, harmonics=harmonics))
    return source_of(model, choice("domain", domain, _PREFIXES))


def named_model(name: str) -> SourceModel:
    """The source model that `source_model` gives this name."""
    name, _, theory = name.partition("_spectrum_")
    prefix, *words = name.split("_")
    options: dict[str, Any] = {"deviations": [], "spectrum": theory or None}
    if stored := re.search("_as_(78[0-9a-f]+)$", theory):
        options["spectrum"] = json.loads(zlib.decompress(bytes.fromhex(stored[1])))
    for word in [word for word in words if not re.match(r"\d|free", word)]:
        if word.startswith("delta"):
            options["deviations"].append(word.removeprefix("delta"))
        elif word == "elliptical":
            options["free_polarization"] = True
        else:
            options["fits" if word in FIT_SETS else "harmonics"] = word
        words.remove(word)
    return source_model(words, "frequency" if prefix == "fd" else "time", **options)
