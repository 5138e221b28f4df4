"""What one file holds, and what its names say of it."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.labels import Index, checked_index

Series = tuple[np.ndarray, np.ndarray]

INDEX_IN_NAME = re.compile(r"(?<![a-z])l_?(\d+)_?m_?([-+m]?\d+)", re.IGNORECASE)
_RADIUS_IN_NAME = re.compile(r"m_?[-+m]?\d+_r(\d+(?:\.\d+)?|inf)", re.IGNORECASE)
_QUANTITY_IN_NAME = re.compile(
    r"(?P<psi4>(psi|ψ)[ _]?[4₄]|weylscal4)|(?P<news>news|hdot)"
    r"|(?P<strain>strain|rhoverm|^r?h(?![a-z]))|(?P<other>psi[0-3](?!\d)|(?<![a-z])r2sigma)"
)
# As in rPsi4, rMPsi4 and r*psi4.
_TIMES_RADIUS = re.compile(r"(?<![a-z])r[ _*]?m?[ _*]?(psi|ψ)", re.IGNORECASE)
_FRAME_IN_NAME = re.compile(r"co[-_]?(rotating|orbital|precessing)", re.IGNORECASE)


@dataclass(frozen=True)
class Contents:
    """One file's multipoles as stored, with what is needed to turn them into r·h.

    `names` may tell the quantity and the frame, the most trusted first. SXS stores r·Ψ₄ = -r·ḧ,
    and the Einstein Toolkit Ψ₄ = +ḧ, with the `radius` in a name.
    """

    source: str
    series: dict[Index, Series]
    names: tuple[str, ...]
    radius: float | None = None
    from_sxs: bool = False
    from_maya: bool = False
    in_total_mass: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)

    def quantity(self) -> str:
        """The quantity that the first telling name gives, or else the strain."""
        for name in self.names:
            found = [str(each.lastgroup) for each in _QUANTITY_IN_NAME.finditer(name.lower())]
            if found[:1] == ["other"]:
                raise ValueError(
                    f"{self.source}: {name} is neither the strain, the news nor Psi4; give "
                    "quantity if the name misleads"
                )
            if len(set(found)) > 1:
                message = f"{name} is taken to hold {found[0]}; give quantity if it does not"
                warnings.warn(message, stacklevel=1)
            if found:
                return found[0]
        return "strain"

    def psi4_factor(self) -> float:
        """What turns the stored Ψ₄ into r·ḧ."""
        if self.from_sxs:
            return -1
        scaled = self.radius == np.inf or any(map(_TIMES_RADIUS.search, self.names))
        return 1 if scaled else self.radius or 1

    def check_frame(self) -> None:
        """Refuse a frame that turns with the orbit, in which no mode has its own frequency."""
        if found := _FRAME_IN_NAME.search(" ".join(self.names)):
            frame = f"{self.source} is in a co-{found[1].lower()} frame"
            if found[1].lower() != "precessing":
                raise ValueError(f"{frame}; modes must be fitted in an inertial one")
            warnings.warn(f"{frame}, which shifts the modes' frequencies", stacklevel=1)


def index_in(name: str) -> Index | None:
    found = INDEX_IN_NAME.search(name)
    return checked_index(found[1], found[2], name) if found else None


def is_below_quadrupole(name: str) -> bool:
    """Some codes store the empty l < 2."""
    found = INDEX_IN_NAME.search(name)
    return bool(found and int(found[1]) < 2)


def radius_in(name: str) -> float | None:
    found = _RADIUS_IN_NAME.search(name)
    return float(found[1]) if found else None


def choose_radius(radii: set[float | None], wanted: float | None, source: str) -> float | None:
    """The radius that was asked for, or else the largest."""
    known = sorted(radius for radius in radii if radius is not None)
    if wanted is None or not known:
        return max(known, default=None)
    # Names are rounded to two decimals.
    for radius in known:
        if radius == wanted or abs(radius - wanted) <= 0.005:
            return radius
    listed = ", ".join(f"{radius:g}" for radius in known)
    raise ValueError(f"{source} has no radius {wanted:g}; choose one from {listed}")
