"""Source models: plain functions with named parameters, and dotted names to pickle by."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from kerr_ringdown._checks import choice, finite_array
from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.parameters import required, split_name
from kerr_ringdown.likelihood.spectra import deviated_modes, spectrum_of
from kerr_ringdown.spectrum.fits import DEFAULT_FITS, FIT_SETS
from kerr_ringdown.waveform.sinusoids import Sinusoids, check_length, even_step

SourceModel = Callable[..., dict[str, np.ndarray]]

_PREFIXES = {"frequency": "fd", "time": "td"}
# Other ringdown models have these. Ours take amplitudes as strains, at an azimuth of zero.
_OF_OTHER_MODELS = ("azimuthal", "distance", "luminosity_distance")
_models: dict[str, SourceModel] = {}


def ringdown_names(names: Any) -> list[str]:
    """Those of `names` that a user would expect to change a ringdown, such as ``phase_330``."""
    return [
        name
        for name in map(str, names)
        if name in ("theta_jn", *_OF_OTHER_MODELS)
        or split_name(name)[1].removeprefix("free")[:1].isdigit()
    ]


@lru_cache(maxsize=256)
def _variant(model: Ringdown, fits: str, harmonics: str) -> Ringdown:
    spectrum = model.spectrum
    return Ringdown(spectrum_of(spectrum.modes.labels, deviated_modes(spectrum), fits, harmonics))


def with_options(model: Ringdown, options: Mapping[str, Any]) -> Ringdown:
    """The model with the `fits` and `harmonics` of bilby's waveform arguments."""
    if "fits" not in options and "harmonics" not in options:
        return model
    modes = model.spectrum.modes
    return _variant(
        model, str(options.get("fits", modes.fits)), str(options.get("harmonics", modes.harmonics))
    )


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


def _build(name: str, model: Ringdown, domain: str) -> SourceModel:
    axis, names = f"{domain}_array", model.names

    @lru_cache(maxsize=16)
    def check(keys: tuple[str, ...]) -> None:
        # bilby_pipe adds the keywords of binaries, which mean nothing here.
        unused = [key for key in ringdown_names(keys) if key not in names]
        if unused:
            raise ValueError(f"{name} has no parameter {unused[0]}; it takes {', '.join(names)}")

    def source(*values: Any, **parameters: Any) -> dict[str, np.ndarray]:
        if len(values) != 1:
            bound = signature.bind_partial(*values, **parameters).arguments
            parameters = {**bound.pop("kwargs", {}), **bound}
            values = (required(parameters, axis),)
        check(tuple(parameters))
        return on_grid(model, with_options(model, parameters).signal(parameters), domain, values[0])

    # bilby samples only the named arguments.
    signature = Signature(
        [Parameter(each, Parameter.POSITIONAL_OR_KEYWORD) for each in (axis, *names)]
        + [Parameter("kwargs", Parameter.VAR_KEYWORD)]
    )
    source.__name__ = source.__qualname__ = name
    source.__module__ = str(__package__)
    source.__doc__ = f"The ringdown of {' '.join(model.spectrum.modes.labels)}; see `source_model`."
    vars(source).update(__signature__=signature, _ringdown=model)
    return source


def source_model(
    modes: Any,
    domain: str = "frequency",
    *,
    deviations: Any = (),
    fits: str = DEFAULT_FITS,
    harmonics: str = "spheroidal",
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
    domain = choice("domain", domain, _PREFIXES)
    spectrum = spectrum_of(modes, deviations, fits, harmonics)
    deltas = [f"delta{label}" for label in deviated_modes(spectrum)]
    words = [_PREFIXES[domain], *spectrum.modes.labels, *deltas]
    words += [option for option in (harmonics, fits) if option not in ("spheroidal", DEFAULT_FITS)]
    name = "_".join(words)
    if name not in _models:
        _models[name] = _build(name, Ringdown(spectrum), domain)
    return _models[name]


def named_model(name: str) -> SourceModel:
    """The source model that `source_model` gives this name."""
    prefix, *words = name.split("_")
    options = {"fits": word for word in words if word in FIT_SETS}  # noqa: B035
    options |= {"harmonics": "spherical"} if "spherical" in words else {}
    words = [word for word in words if word not in options.values()]
    return source_model(
        [word for word in words if not word.startswith("delta")],
        "frequency" if prefix == "fd" else "time",
        deviations=[word.removeprefix("delta") for word in words if word.startswith("delta")],
        **options,
    )
