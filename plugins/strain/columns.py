"""The columns of strain or of a spectrum: which is the axis, and what the others are called."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..tables import read_table

# Neither strain nor its spectrum comes near this, and times and frequencies lie above it.
_LEAST_AXIS = 1e-10
_INDEX_NAME = re.compile(r"|unnamed: ?\d+|index|x|\.\.\.1", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """The columns of a table, with their names if it has a header."""

    values: Sequence[np.ndarray]
    names: Sequence[str] | None = None

    @classmethod
    def from_text(cls, path: Path) -> Columns:
        """Parse a table. Empty cells become NaN; columns of words and a row index are left out."""
        table = read_table(path, allow_missing=True)
        kept = [index for index in range(table.width) if not table.is_text(index)] or [0]
        values = [table.column(index) for index in kept]
        if any(map(np.iscomplexobj, values)):
            raise ValueError(f"{path} holds complex numbers, where real ones are needed")
        names = table.names and [table.names[index] for index in kept]
        # pandas and R number the rows. If no other column could be the axis, the index is.
        while (
            len(values) > 2
            and (names is None or _INDEX_NAME.fullmatch(names[0]))
            and np.array_equal(values[0], values[0].round())
            and any(map(_could_be_axis, values[1:]))
        ):
            values, names = values[1:], names and names[1:]
        # R calls unnamed columns V1, V2 and so on, and does not mean Virgo.
        return cls(values, None if names and names[:2] == ["V1", "V2"] else names)

    @classmethod
    def from_array(cls, path: Path) -> Columns:
        """Map the two columns of an ``.npy`` file into memory."""
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise OSError(f"{path} is truncated, or is not an array of numbers: {error}") from None
        if array.dtype.kind != "f" or array.ndim != 2 or min(array.shape) != 2:
            raise ValueError(f"{path} must hold two columns of real numbers, not {array.shape}")
        return cls(list(array.T if array.shape[1] == 2 else array))

    def split(self, axis: re.Pattern[str], source: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the column of times or frequencies, and the others by name.

        Of two columns it is the one too large for strain, since a remark of two words can pass for
        a header. Of more it is the first whose name matches ``axis``, or else the very first.
        """
        if len(self.values) == 2:
            sizes = [np.fmin.reduce(np.abs(column[-64:])) for column in self.values]
            index = int(sizes[0] < _LEAST_AXIS < sizes[1])
        elif len(self.values) > 2 and self.names and len(set(self.names)) == len(self.names):
            index = next((i for i, name in enumerate(self.names) if axis.search(name)), 0)
        else:
            raise ValueError(
                f"{source} must have two columns, or more under distinct names, "
                f"but it has {len(self.values)}"
            )
        others = list(zip(self.names or ("1", "2"), self.values, strict=True))
        return others.pop(index)[1], dict(others)


def _could_be_axis(column: np.ndarray) -> bool:
    """Whether a column is too large for strain, and runs mostly one way."""
    if not np.isfinite(column).all() or not np.median(np.abs(column)) > _LEAST_AXIS:
        return False
    return bool(
        column[0] != column[-1] and np.mean(np.diff(column) * (column[-1] - column[0]) < 0) < 0.1
    )
