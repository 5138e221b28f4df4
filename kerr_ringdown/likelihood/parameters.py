"""Named parameters, and the table of the built-in kinds.

A built-in name is a kind, or a kind and a mode: ``phase_221``. A `Spectrum` or a `Response` may
bring others, each with a `Kind` of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._checks import finite_array

Range = tuple[float, float]
Parameters = Mapping[str, Any]


class Kind(NamedTuple):
    """What all parameters of one kind share.

    The `role` is what it sets: the frequencies, the orientation, the detectors' gains, the width of
    the Gaussian prior on a mode's quadratures, or those quadratures themselves.
    """

    role: Literal["spectrum", "orientation", "response", "scale", "amplitude"]
    meaning: str
    symbol: str  # LaTeX
    unit: str | None
    default_range: Range
    of_mode: bool = True
    wraps: bool = False  # the default range is then one period


_STRAINS, _FRACTIONS, _HALF_TURN = (0.0, 5e-20), (-0.5, 0.5), (0.0, math.pi)

KINDS = {
    "final_mass": Kind(
        "spectrum", "detector-frame mass", "M_f", r"$M_\odot$", (30.0, 200.0), of_mode=False
    ),
    "final_spin": Kind("spectrum", "spin", r"\chi_f", None, (0.0, 0.99), of_mode=False),
    "delta_f": Kind("spectrum", "deviation in frequency", r"\delta f", None, _FRACTIONS),
    "delta_tau": Kind("spectrum", "deviation in damping time", r"\delta\tau", None, _FRACTIONS),
    "frequency": Kind("spectrum", "frequency", "f", "Hz", (50.0, 500.0)),
    "damping_time": Kind("spectrum", "damping time", r"\tau", "s", (0.0005, 0.02)),
    "theta_jn": Kind("orientation", "inclination", r"\theta_{JN}", "rad", _HALF_TURN, False),
    "psi": Kind("orientation", "polarisation angle", r"\psi", "rad", _HALF_TURN, False, True),
    "amplitude_scale": Kind("scale", "amplitude scale", "s", "strain", _STRAINS),
    "amplitude": Kind("amplitude", "amplitude", "A", "strain", _STRAINS),
    "amplitude_ratio": Kind("amplitude", "amplitude over the first mode's", "R", None, (0.0, 1.0)),
    "orthonormal_amplitude": Kind(
        "amplitude", "signal-to-noise ratio beyond the earlier modes", r"\rho", None, (0.0, 500.0)
    ),
    "phase": Kind("amplitude", "phase", r"\phi", "rad", (0.0, 2 * math.pi), wraps=True),
    "ellipticity": Kind("amplitude", "ellipticity", r"\epsilon", None, (-1.0, 1.0)),
    "angle": Kind("amplitude", "angle of the ellipse", r"\theta", "rad", _HALF_TURN, wraps=True),
}


def split_name(name: str) -> tuple[str, str]:
    """A parameter's kind, and its mode's label, which is empty if it belongs to no mode."""
    kind, _, label = name.rpartition("_")
    return (kind, label) if kind in KINDS and KINDS[kind].of_mode else (name, "")


def kind_of(name: str) -> Kind | None:
    """The table's row for a parameter; None for another column, such as ``log_prior``."""
    return KINDS.get(split_name(name)[0])


def has_role(name: str, role: str) -> bool:
    """Whether this is a parameter of the table, with that role."""
    kind = kind_of(name)
    return kind is not None and kind.role == role


def kinds_of(names: Iterable[str]) -> dict[str, Kind]:
    """The table's row for each of these built-in parameters."""
    return {name: KINDS[split_name(name)[0]] for name in names}


def default_ranges(parameters: Mapping[str, Kind] | Iterable[str]) -> dict[str, Range]:
    """The default range of each parameter. Built-in ones need only be named."""
    kinds = parameters if isinstance(parameters, Mapping) else kinds_of(parameters)
    return {name: kind.default_range for name, kind in kinds.items()}


def latex_label(name: str, kind: Kind | None = None) -> str:
    """A parameter's symbol, with its mode as a subscript. A built-in one needs no `kind`."""
    stem, label = split_name(name)
    return f"${(kind or KINDS[stem]).symbol}" + (rf"_{{\mathrm{{{label}}}}}$" if label else "$")


def required(parameters: Parameters, name: str) -> Any:
    """The value of a parameter that must be there."""
    try:
        return parameters[name]
    except KeyError:
        raise ValueError(f"the parameter {name} is missing") from None


def broadcast(parameters: Parameters, names: Sequence[str]) -> tuple[tuple[int, ...], Parameters]:
    """The shape that these parameters broadcast to, and each one flattened."""
    values = [finite_array(name, required(parameters, name)) for name in names]
    try:
        values = list(np.broadcast_arrays(*values))
    except ValueError:
        shapes = ", ".join(f"{n} {v.shape}" for n, v in zip(names, values, strict=True))
        raise ValueError(f"the parameters' shapes do not match: {shapes}") from None
    return values[0].shape, {n: v.ravel() for n, v in zip(names, values, strict=True)}
