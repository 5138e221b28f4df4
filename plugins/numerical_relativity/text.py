"""One multipole as text: time, real and imaginary parts, and in MAYA's, amplitude and phase."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from kerr_ringdown.multipoles.labels import Index, checked_index

from ..tables import Table, read_table
from .contents import Contents, Series, index_in, radius_in

_MAYA_HEADER = re.compile(r"\(l, ?m\) *= *(\d+)[ ,\t]+(-?\d+)")
_MAYA_NAME = re.compile(r"Strain_l\d+_m-?\d+_r", re.IGNORECASE)
# SpEC names each column on a line of its own, as in "# [2] = Re{rMPsi4}".
_SPEC_LEGEND = re.compile(r"^# *\[2\] *=(.*)", re.MULTILINE)
_HEADER_BYTES = 4096
_COLUMN_NAMES = {
    "time": r"(t|u|times?|tortoise)(?![a-z]).*",
    "real": r"re(al)?(?![a-gi-z]).*|.*[_ .]re(al)?|r?h_?(re(al)?|p|plus|\+)",
    "imaginary": r"im(ag(inary)?)?(?![a-gi-z]).*|.*[_ .]im(ag)?|r?h_?im(ag)?",
    "cross": r"r?h_?(c|x|×|cross)",
    "amplitude": r"(amp(litude)?|abs)(?![a-z]).*|\|.*\|",
    "phase": r"(phase|phi|arg)(?![a-z]).*",
}


def _named_columns(table: Table) -> dict[str, int]:
    """The columns whose names say what they hold."""
    found: dict[str, int] = {}
    for index, name in enumerate(table.names or ()):
        # The Einstein Toolkit and SpEC number their columns, as in "1:time".
        plain = re.sub(r"^\[?\d+[]:= ]+", "", name.strip().lower())
        kinds = [kind for kind, form in _COLUMN_NAMES.items() if re.fullmatch(form, plain)]
        if kinds and found.setdefault(kinds[0], index) != index:
            raise ValueError(
                f"{table.source} has more than one {kinds[0]} column; give one multipole a file"
            )
    return found


def _series(table: Table, has_amplitude: bool) -> Series:
    path = table.source
    named = _named_columns(table)
    if named.keys() >= {"time", "real", "imaginary"}:
        columns = [table.column(named[kind]) for kind in ("time", "real", "imaginary")]
    elif named.keys() & {"amplitude", "phase", "cross"}:
        raise ValueError(
            f"{path}: the columns {', '.join(table.names or ())} leave the sign of Im h open; "
            "give time, Re h and Im h"
        )
    else:
        # Where only some names are known, the other columns keep their order.
        rest = (index for index in range(table.width) if index not in named.values())
        order = [named.get(kind, None) for kind in ("time", "real", "imaginary")][: table.width]
        columns = [table.column(next(rest) if index is None else index) for index in order]
        if table.width == 2 and np.iscomplexobj(columns[1]):
            columns[1:] = columns[1].real, columns[1].imag
        if len(columns) != 3 or (table.width > 3 and not has_amplitude):
            raise ValueError(
                f"{path} holds no multipoles: it has {table.width} column(s), where a multipole "
                "has three: time, Re h and Im h"
            )
    return columns[0], columns[1] + 1j * columns[2]


def _has_amplitude(table: Table) -> bool:
    """Whether these are MAYA's five columns, of which the fourth is the modulus."""
    if table.width != 5 or any(map(table.is_text, range(5))):
        return False
    real, imaginary, size = (abs(table.column(index)) for index in (1, 2, 3))
    return bool(np.allclose(np.hypot(real, imaginary), size, atol=1e-3 * size.max()))


def read_text(path: Path, index: Index | None, alone: bool) -> Contents:
    """The multipole `index`, or else the one that the name or header gives, or `alone` (2, 2)."""
    table = read_table(path)
    with path.open("rb") as stream:
        head = stream.read(_HEADER_BYTES).decode(errors="replace")
    maya = _MAYA_HEADER.search(head)
    index = (
        index
        or index_in(path.name)
        or (checked_index(maya[1], maya[2], str(path)) if maya else None)
    )
    if index is None and not alone:
        raise ValueError(f"say which multipole {path} holds, as in 32={path}")
    five = _has_amplitude(table)
    legends = (*_SPEC_LEGEND.findall(head), *(table.names or ()))
    return Contents(
        str(path),
        {index or (2, 2): _series(table, five)},
        (path.name, *legends),
        radius_in(path.name),
        from_sxs=any("rmpsi4" in re.sub(r"\W", "", name.lower()) for name in (path.name, *legends)),
        from_maya=five and bool(maya or _MAYA_NAME.match(path.name) or table.names is None),
    )
