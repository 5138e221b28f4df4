"""A theory's table, read from columns, a plain file or a function, and split by mode."""

import os
import re
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..learn._problem import column_names, numbers
from .fits import frequency
from .modes import parse_modes
from .theory import Range, Rows, check_names

_SPINS = ("spin", "final_spin", "chi", "a")
_PARTS = dict.fromkeys(("re", "real"), "real") | dict.fromkeys(("im", "imag", "imaginary"), "imag")
_ERRORS = {"err", "error", "errors", "uncertainty"}
_FILLERS = {"m", "w", "omega", "momega", "domega", "delta", "shift", "part", "sigma", *_ERRORS}
_COLUMNS = "mode, spin, the theory's parameters, real, imag"
# A function is called at about so many points, for each mode.
_CALLS, _MOST_PARAMETERS = 500, 4


def columns_of(table: Any) -> dict[str, Any]:
    """The columns of a DataFrame, a mapping, a structured array, or a plain text file."""
    if isinstance(table, (str, os.PathLike)):
        with open(table, encoding="utf-8-sig", errors="replace") as stream:
            lines = [re.findall(r'[^\s,;"#]+', line) for line in stream]
        names, *rows = [cells for cells in lines if cells] or [[]]
        if not rows or any(len(cells) != len(names) for cells in rows):
            raise ValueError(
                f"{table} is not one line of names above full rows; "
                "kerr_ringdown_plugins.learning.learn_spectrum reads other layouts"
            )
        table = dict(zip(names, np.array(rows, object).T, strict=True))
    if not (found := column_names(table)) or len(set(found)) < len(found):
        raise ValueError(f"the table needs columns with distinct names: {_COLUMNS}")
    return {name.strip(): table[name] for name in found}


def tabulated(
    function: Callable[..., complex], modes: Any, ranges: Mapping[str, Range], kerr: Any
) -> dict[str, Any]:
    """A function's values on a grid that has Kerr's line, but for points where it gives NaN."""
    if modes is None or not ranges:
        raise ValueError("a function needs modes and ranges, such as {'alpha': (-1, 1)}")
    ranges = {"spin": (0.0, 0.95), **ranges}
    count, axes = min(max(round(_CALLS ** (1 / len(ranges))), 5), 40), []
    for name, (low, high) in ranges.items():
        # Crowding the ends keeps a formula's error even.
        axis = np.interp(-np.cos(np.linspace(0, np.pi, count)), (-1, 1), (low, high))
        if name != "spin" and low < (value := (kerr or {}).get(name, 0.0)) < high:
            axis[1 + abs(axis[1:-1] - value).argmin()] = value
        axes.append(axis.tolist())
    rows = [
        (mode.label, *point, omega.real, omega.imag)
        for mode in parse_modes(modes, free=True)
        for point in product(*axes)
        if not np.isnan(
            omega := complex(function(mode.label, **dict(zip(ranges, point, strict=True))))
        )
    ]
    if not rows:
        raise ValueError("the function gives NaN throughout the ranges")
    return dict(zip(("mode", *ranges, "real", "imag"), zip(*rows, strict=True), strict=True))


def _label(cell: str) -> str:
    """A mode as a table may write it: 220, (2, 2, 0), 220+, 220_axial or 220.0plus."""
    text = re.sub(r"\+$", "plus", re.sub(r"-$", "minus", cell.lower().strip()))
    text = re.sub(r"\.0*(?!\d)|[\s_,()]|-(?=[a-z])", "", text).replace("-", "m")
    mode, *more = parse_modes(text, "the table's mode", free=True)
    if more or not mode.parents:
        raise ValueError(f"the table's mode {cell!r} is not a label such as 220 or 220plus")
    return mode.label


def frequencies_by_mode(columns: Mapping[str, Any]) -> tuple[tuple[str, ...], dict[str, Rows]]:
    """The variables' names, and each mode's rows, with the table's own values as `shifts`."""
    try:
        arrays = np.broadcast_arrays(*columns.values())
    except ValueError:
        raise ValueError("the table's columns must be of one length") from None
    rest = {name: column.ravel() for name, column in zip(columns, arrays, strict=True)}
    folded = {name.lower(): name for name in rest}
    keys = ["mode"] if "mode" in folded else ["l", "m", "n"]
    spin = next((folded[name] for name in _SPINS if name in folded), None)
    # For each branch that has columns of its own: the values and errors, by part.
    values: dict[str, dict[str, np.ndarray]] = {}
    errors: dict[str, list[np.ndarray]] = {}
    for name in columns:
        words = re.findall("[a-z]+", name.lower())
        part = next((_PARTS[word] for word in words if word in _PARTS), "")
        branch = "".join(word for word in words if word not in {*_FILLERS, *_PARTS})
        if _ERRORS & set(words) or (part and "sigma" in words):
            errors.setdefault(branch, []).append(numbers(name, rest.pop(name)))
        elif part and part not in values.setdefault(branch, {}):
            values[branch][part] = numbers(name, rest.pop(name))
    is_paired = {*map(len, values.values())} == {2} and set(errors) <= {"", *values}
    if not (spin and is_paired and set(keys) <= set(folded)):
        raise ValueError(f"the table needs the columns {_COLUMNS}; it has {', '.join(columns)}")
    keys += ["branch"] * ("branch" in folded)
    cells = zip(*(rest.pop(folded[key]).astype(str) for key in keys), strict=True)
    texts, groups = np.unique([" ".join(row) for row in cells], return_inverse=True)
    variables = {"spin": rest.pop(spin), **rest}
    check_names([*rest])
    if len(rest) > _MOST_PARAMETERS:
        raise ValueError(
            f"a theory has at most {_MOST_PARAMETERS} parameters, not {', '.join(rest)}"
        )
    points = np.column_stack([numbers(*item) for item in variables.items()])
    if not len(points):
        raise ValueError("too few rows: the table has none")
    found = {}
    for branch, parts in values.items():
        spread = np.hypot.reduce([0 * points[:, 0], *errors.get(branch, errors.get("", []))])
        labels = np.array([_label(text + branch) for text in texts.tolist()])[groups]
        for label in dict.fromkeys(labels.tolist()):
            own = labels == label
            found[label] = Rows(points[own], (parts["real"] + 1j * parts["imag"])[own], spread[own])
    return tuple(variables), dict(sorted(found.items()))


def kerr_frequency(label: str, spin: np.ndarray) -> np.ndarray:
    """Kerr's M·ω̃ for a mode, or for the mode that a branch splits from."""
    parents = parse_modes(label, free=True)[0].parents
    return np.sum([frequency(*parent, spin) for parent in parents], axis=0)
