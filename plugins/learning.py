"""Learning from users' files: a formula for one column, or a theory's spectrum."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kerr_ringdown.learn import Model, gmvp, gmvr
from kerr_ringdown.learn._expression import evaluate
from kerr_ringdown.spectrum import tabulated
from kerr_ringdown.spectrum.theory import Theory, load_spectrum

from .tables import Table, read_table

__all__ = ["Learned", "learn", "learn_spectrum", "read_spectrum"]

_MODE_IN_NAME = r"(?<![a-z])l(\d)_?m(-?\d)_?n(\d)|(?<![\d.])([2-7])(\d)(\d)(?!\d)"
_SHIFT_COLUMNS = ("spin", "real", "imag", "real_error", "imag_error")


@dataclass(frozen=True, eq=False)
class Learned:
    """What `learn` returns. Rows count the table's data from 0, in `model.outliers` too.

    Attributes
    ----------
    model : kerr_ringdown.learn.Model
    x, f : DataFrame, Series
        The inputs and the target in the rows that were fitted, which are their index.
    total : int
        How many rows the table has.
    """

    model: Model
    x: pd.DataFrame
    f: pd.Series
    total: int


class _Columns:
    """A table's columns by index, followed by the derived ones."""

    def __init__(self, table: Table | pd.DataFrame) -> None:
        self.cells: dict[int, np.ndarray] = {}
        # Why a column is not numbers, and which of those hold nothing but words.
        self.faults: dict[int, str] = {}
        self.words: set[int] = set()
        # The table's own columns, from which each derived one comes.
        self.origins: dict[int, set[int]] = {}
        self.table = table if isinstance(table, Table) else None
        if isinstance(table, Table):
            self.source, self.header = table.source, table.names or ("",) * table.width
            for index in range(table.width):
                try:
                    self.cells[index] = table.column(index)
                except ValueError as error:
                    self.cells[index], self.faults[index] = table.text(index), str(error)
            self.words = set(filter(table.is_text, self.faults))
        else:
            self.source, self.header = "the DataFrame", tuple(map(str, table.columns))
            for index, (name, column) in enumerate(table.infer_objects().items()):
                if pd.api.types.is_numeric_dtype(column):
                    kind = complex if column.dtype.kind == "c" else float
                    self.cells[index] = column.to_numpy(kind, na_value=np.nan)
                else:
                    self.cells[index] = column.to_numpy(object, na_value="").astype(str)
                    self.faults[index] = f"{self.source}: column {name!r} is not numbers"
            self.words = set(self.faults)
        self.names = [name or f"x{number}" for number, name in enumerate(self.header, 1)]

    def find(self, key: str) -> int:
        """A column by its name, or by its number from 1 where no column has that name."""
        if self.names.count(key) == 1:
            return self.names.index(key)
        digits = key if any(self.header) else key.lower().removeprefix("x")
        if digits.isdecimal() and key not in self.names and 1 <= int(digits) <= len(self.header):
            return int(digits) - 1
        try:
            if self.table is None:
                raise ValueError(f"{self.source} needs one column {key!r} among {self.names}")
            return self.table.index(key)
        except ValueError as error:
            raise ValueError(f"{error}; a column's number, from 1, also selects it") from None

    def numbers(self, index: int) -> np.ndarray:
        if index in self.faults:
            raise ValueError(self.faults[index])
        return self.cells[index]

    def sources(self, indices: Sequence[int]) -> set[int]:
        return set().union(*(self.origins.get(index, {index}) for index in indices))

    def work_out(self, option: str, text: str) -> tuple[np.ndarray, set[int]]:
        """An expression for each row, and the table's columns that it reads."""
        read: list[int] = []

        def lookup(name: str) -> np.ndarray:
            read.append(self.find(name))
            return self.cells[read[-1]]

        try:
            value = evaluate(text, lookup)
        except ValueError as error:
            faults = [f" ({self.faults[index]})" for index in read if index in self.faults]
            raise ValueError(f"{option}: {error}{''.join(faults[-1:])}") from None
        if not read:
            raise ValueError(f"{option}: {text!r} uses no column")
        return value, self.sources(read)

    def derive(self, name: str, text: str) -> None:
        if name in self.names:
            raise ValueError(f"--derive: there is already a column {name!r}")
        index = len(self.names)
        value, self.origins[index] = self.work_out("--derive", text)
        if value.dtype.kind == "U":
            raise ValueError(f"--derive: {text!r} is text, not numbers")
        self.cells[index] = value * 1.0
        self.names.append(name)

    def is_variable(self, index: int) -> bool:
        # Once rows may be left out, a column of empty cells is NaN rather than text.
        if index in self.words or np.isnan(self.numbers(index)).all():
            reason = "holds no numbers"
        elif (
            not index
            and any(self.header)
            and not (self.header[0] or (self.cells[0].real % 1).any())
        ):
            reason = "looks like a row index"
        else:
            return True
        name = self.header[index] or index + 1
        warnings.warn(f"column {name!r} {reason}, and is left out", stacklevel=1)
        return False

    def samples(self, used: list[int], where: Sequence[str], skip_empty: bool) -> pd.DataFrame:
        """The rows that meet every condition. Only the first column used may be complex."""
        frame = pd.DataFrame({index: self.numbers(index) for index in used})
        kept, needed = np.ones(len(frame), dtype=bool), self.sources(used)
        for text in where:
            condition, sources = self.work_out("--where", text)
            if condition.dtype != bool:
                raise ValueError(f"--where takes a condition, such as 'q <= 8', not {text!r}")
            kept &= condition
            needed |= sources - self.words
        if where and not kept.any():
            raise ValueError(f"no row of {self.source} meets --where")

        def refuse(faulty: np.ndarray, index: int, cause: str) -> None:
            if (rows := np.flatnonzero(kept & faulty)).size:
                place = f"data row {rows[0] + 1}, column {self.names[index]!r}"
                raise ValueError(f"{self.source}: {place} {cause}")

        for index in sorted(needed):
            cells = self.cells[index]
            empty = cells == "" if index in self.faults else np.isnan(cells)
            if skip_empty:
                kept &= ~empty
            refuse(empty, index, "is empty; --skip-empty drops such rows")
        for index in used:
            faulty = ~np.isfinite(self.cells[index])
            refuse(faulty, index, "is not a finite number; --where can leave the row out")
        for index in used[1:]:
            cause = "is complex, and only the target may be; choose the variables with --inputs"
            refuse(self.cells[index].imag != 0, index, cause)
            frame[index] = self.cells[index].real
        return frame[kept]


def learn(
    table: str | os.PathLike[str] | pd.DataFrame,
    target: str,
    *,
    inputs: str | Sequence[str] | None = None,
    weights: str | None = None,
    derive: Mapping[str, str] | None = None,
    where: str | Sequence[str] = (),
    skip_empty: bool = False,
    decimal: str | None = None,
    rational: bool = False,
    **options: Any,
) -> Learned:
    """Find a formula for one column of a table, as ``kerr-ringdown learn`` does.

    Parameters
    ----------
    table : path or DataFrame
        Its columns go by name, or by number from 1. Without a header they are x1, x2, ….
    target, inputs, weights
        The column to fit, the variables (by default all other columns of numbers), and the
        column of weights, such as 1/σ².
    derive : mapping, optional
        Further columns, such as ``{"eta": "q/(1+q)^2"}``. Nothing is run as code.
    where : str or sequence of str
        Conditions that a row must meet, such as ``"q <= 8 and batch == 'B1'"``.
    skip_empty : bool
        Leave out the rows that lack a number they need, which are otherwise an error.
    decimal : {".", ","}, optional
        A file's decimal mark, if its cells do not show which it is.
    rational : bool
        Seek a ratio of polynomials.
    **options
        The other keywords of `kerr_ringdown.gmvp`, or with `rational`, of `kerr_ringdown.gmvr`.

    Examples
    --------
    >>> import pandas as pd
    >>> runs = pd.DataFrame({"q": [1, 2, 3, 4, 5, 6], "E": [3, 9, 19, 33, 51, 0]})
    >>> print(learn(runs, "E", where="q < 6").model)
    E = 1 + 2*q^2
    """
    derive, where = derive or {}, [where] if isinstance(where, str) else where
    if not isinstance(table, pd.DataFrame):
        expected, gaps = None if target in derive else target, skip_empty or bool(where)
        table = read_table(table, decimal=decimal, expected=expected, allow_missing=gaps)
    elif decimal is not None:
        raise ValueError("decimal is for a file; a DataFrame's numbers are already read")
    columns = _Columns(table)
    for name, text in derive.items():
        columns.derive(name, text)
    fitted, *weighting = (columns.find(name) for name in (target, weights) if name is not None)
    total = len(columns.numbers(fitted))
    if inputs:
        variables = [*map(columns.find, [inputs] if isinstance(inputs, str) else inputs)]
    elif derive:
        raise ValueError("--derive needs --inputs, since the columns then depend on one another")
    else:
        others = (index for index in columns.cells if index not in (fitted, *weighting))
        variables = [*filter(columns.is_variable, others)]
    used = [fitted, *variables, *weighting]
    target, names = columns.names[fitted], [columns.names[index] for index in variables]
    if not variables:
        raise ValueError(f"{columns.source} has no column of numbers to fit {target!r} against")
    if len(set(used)) < len(used):
        raise ValueError("the target, the weights and each input must be different columns")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{columns.source} has several columns named {repeated[0]!r}; rename them")

    samples = columns.samples(used, where, skip_empty)
    x, f = samples[variables].set_axis(names, axis=1), samples[fitted].rename(target)
    shares = samples[weighting[0]] if weighting else None
    model = (gmvr if rational else gmvp)(x, f, weights=shares, target=target, **options)
    outliers = samples.index[list(model.outliers)].tolist()
    model = replace(model, outliers=tuple(outliers))
    return Learned(model, x.drop(outliers), f.drop(outliers), total)


def _theory_table(path: Path) -> pd.DataFrame:
    """A file's columns. One that holds a single mode may have the mode in its name alone."""
    table = read_table(path, expected="spin")
    names = table.names or _SHIFT_COLUMNS[: table.width]
    if len(names) < table.width or len(set(names)) < len(names):
        raise ValueError(f"{path} needs a header that gives each column a name of its own")
    frame = pd.DataFrame(
        {
            name: table.text(j) if name.lower() in ("mode", "branch") else table.column(j)
            for j, name in enumerate(names)
            if name
        }
    )
    if not {"mode", "l"} & set(map(str.lower, names)):
        if not (mode := re.search(_MODE_IN_NAME, path.stem.lower())):
            raise ValueError(f"{path} needs a column 'mode', or a name such as plus_l2_m2_n0.txt")
        branch = re.findall("plus|minus|axial|polar", path.stem.lower())[-1:]
        frame["mode"] = "".join([*mode.groups(""), *branch])
    return frame


def learn_spectrum(*tables: str | os.PathLike[str], **options: Any) -> Theory:
    """Learn a theory from text files in any usual layout, as ``kerr-ringdown learn-spectrum`` does.

    Parameters
    ----------
    *tables : path
        Files with the columns of `kerr_ringdown.learn_spectrum`. One without a header holds shifts:
        spin, real, imag, and perhaps their errors. One without a column of modes is named for its
        mode and branch, as in ``shifts_plus_l2_m2_n0.txt`` or ``axial_220.csv``.
    **options
        The keywords of `kerr_ringdown.learn_spectrum`.

    Examples
    --------
    >>> spin = np.linspace(0, 0.9, 10)
    >>> np.savetxt("axial_220.txt", np.c_[spin, 0.1 + spin / 5, -spin / 50])
    >>> learn_spectrum("axial_220.txt", coupling="zeta")
    <Theory axial_220: 220axial; zeta>
    """
    frames = [_theory_table(Path(path)) for path in tables]
    if len({frozenset(frame) for frame in frames}) != 1:
        raise ValueError("give one table, or several with the same columns")
    shared = os.path.commonprefix([Path(path).stem for path in tables])  # noqa: RUF071
    name = shared.strip("_- ") or "theory"
    return tabulated.learn_spectrum(pd.concat(frames), **{"name": name, **options})


def read_spectrum(spectrum: Any) -> Theory:
    """Return the theory that a ``spectrum=`` names. A table is learned now, with the defaults.

    Parameters
    ----------
    spectrum : Theory, str, path, dict or DataFrame
        Whatever `kerr_ringdown.load_spectrum` takes, or a table, or a table's file.

    Examples
    --------
    >>> read_spectrum("kerr-newman")
    <Theory kerr-newman: 220 221 330; final_charge>
    """
    if isinstance(spectrum, pd.DataFrame):
        return tabulated.learn_spectrum(spectrum)
    if isinstance(spectrum, (str, os.PathLike)) and (path := Path(spectrum).expanduser()).is_file():
        with path.open("rb") as stream:
            if path.suffix.lower() != ".json" and stream.read(1) != b"{":
                return learn_spectrum(path)
    return load_spectrum(spectrum)
