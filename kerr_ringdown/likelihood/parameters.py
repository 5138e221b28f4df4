"""The one table of parameter kinds. A name is a kind, or a kind and a mode: ``phase_221``."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

Range = tuple[float, float]


class Kind(NamedTuple):
    """What all parameters of one kind share.

    The `role` is what it sets: the frequencies, the orientation, the width of the Gaussian prior
    on a mode's quadratures, or those quadratures themselves.
    """

    role: Literal["spectrum", "orientation", "scale", "amplitude"]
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


def default_ranges(names: Iterable[str]) -> dict[str, Range]:
    """The default range of each named parameter."""
    return {name: KINDS[split_name(name)[0]].default_range for name in names}


def latex_label(name: str) -> str:
    """A parameter's symbol, with its mode as a subscript."""
    kind, label = split_name(name)
    return f"${KINDS[kind].symbol}" + (rf"_{{\mathrm{{{label}}}}}$" if label else "$")
