"""Labels of multipoles, such as ``2m2``, and of modes in a named multipole, such as ``220@21``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..spectrum.modes import AnyMode, parse_modes

Index = tuple[int, int]


def multipole_label(index: Index) -> str:
    """``22`` for (2, 2), and ``2m2`` for (2, -2)."""
    return f"{index[0]}{',' if index[0] > 9 else ''}{index[1]}".replace("-", "m")


def parse_multipole(label: str) -> Index:
    """Read ``22``, ``2m2``, ``2-2`` or ``2,-2``."""
    found = re.fullmatch(r"(\d+),([-m]?\d+)|(\d)([-m]?\d)", label.strip())
    if not found:
        raise ValueError(
            f"cannot read the multipole {label!r}; a label is like 22, or 2m2 for m < 0"
        )
    return checked_index(found[1] or found[3], found[2] or found[4], f"the multipole {label}")


def checked_index(degree: str, order: str, source: str) -> Index:
    lbar, mbar = int(degree), int(order.lower().replace("m", "-"))
    if lbar < max(2, abs(mbar)):
        raise ValueError(f"{source}: (l, m) = {lbar, mbar} is impossible; l >= 2 and |m| <= l")
    return lbar, mbar


class CrossMode(NamedTuple):
    """A mode, or its `mirror` term, with an amplitude of its own in one multipole."""

    mode: AnyMode
    multipole: Index
    mirror: bool

    @property
    def label(self) -> str:
        star = "*" if self.mirror and self.mode.m * self.multipole[1] == 0 else ""
        return f"{self.mode.label}{star}@{multipole_label(self.multipole)}"


def parse_cross_modes(labels: str | Iterable[str] | None) -> tuple[CrossMode, ...]:
    """Read labels such as ``220@21``.

    As at its own m, a mode enters as its mirror term where m and m̄ have opposite signs. Where
    either is zero, both terms enter.
    """
    found: list[CrossMode] = []
    for word in (labels if isinstance(labels, str) else " ".join(map(str, labels or ()))).split():
        label, at, place = word.partition("@")
        modes = parse_modes(label, "cross_modes") if at else ()
        if len(modes) != 1:
            raise ValueError(f"cross_modes: cannot read {word!r}; 220@21 is the mode 220 in (2, 1)")
        index = parse_multipole(place)
        sense = modes[0].m * index[1]
        for mirror in (sense < 0,) if sense else (False, True):
            if (cross := CrossMode(modes[0], index, mirror)) in found:
                raise ValueError(f"cross_modes: {word} is listed twice")
            found.append(cross)
    return tuple(found)
