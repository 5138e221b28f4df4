"""What strain and PSD files share: their format, and their columns of numbers."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal, cast

import numpy as np

from ..tables import parse_table

Format = Literal["hdf5", "gwf", "npy", "text"]

_SIGNATURES: dict[bytes, Format] = {b"\x89HDF": "hdf5", b"IGWD\0": "gwf", b"\x93NUMPY": "npy"}
_LARGEST_STRAIN = 1e-10
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Columns:
    """The columns of a table, with their names if it has a header."""

    values: Sequence[np.ndarray]
    names: Sequence[str] | None = None

    def split(self, axis: re.Pattern[str], source: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the column of times or frequencies, and the others by name.

        Of two columns it is the one too large for strain, since a remark of two words can pass for
        a header. Of more it is the first whose name matches ``axis``, or else the very first.
        """
        if len(self.values) == 2:
            sizes = [np.fmin.reduce(np.abs(column[-64:])) for column in self.values]
            index = int(sizes[0] < _LARGEST_STRAIN < sizes[1])
        elif len(self.values) > 2 and self.names and len(set(self.names)) == len(self.names):
            index = next((i for i, name in enumerate(self.names) if axis.search(name)), 0)
        else:
            raise ValueError(
                f"{source} must have two columns, or more under distinct names, "
                f"but it has {len(self.values)}"
            )
        others = list(zip(self.names or ("1", "2"), self.values, strict=True))
        return others.pop(index)[1], dict(others)


def file_format(path: Path) -> Format:
    """Tell a file's format from its first bytes, as names and endings vary."""
    try:
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from None
    if not head:
        raise OSError(f"{path} is empty")
    if head.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
        raise ValueError(f"{path} is a web page, not data; its download may have failed")
    if head.startswith(_GZIP):
        with open_text(path) as stream:
            if stream.read(8).startswith(tuple(_SIGNATURES)):
                raise ValueError(f"{path} is a gzipped binary file; unpack it with gunzip")
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), "text")


@contextmanager
def open_text(path: Path) -> Iterator[BinaryIO]:
    """Open a file that may be gzipped."""
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP):
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as stream:
                yield cast(BinaryIO, stream)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise OSError(f"{path} is truncated or damaged: {error}") from None


def load_array(path: Path) -> Columns:
    """Map the two columns of an ``.npy`` file into memory."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise OSError(f"{path} is truncated, or is not an array of numbers: {error}") from None
    if array.dtype.kind != "f" or array.ndim != 2 or min(array.shape) != 2:
        raise ValueError(f"{path} must hold two columns of real numbers, not {array.shape}")
    return Columns(list(array.T if array.shape[1] == 2 else array))


def parse_columns(data: bytes, source: str) -> Columns:
    """Parse a text table. Empty cells become NaN, and columns of words are left out."""
    table = parse_table(data, source, allow_missing=True)
    kept = [index for index in range(table.width) if not table.is_text(index)] or [0]
    values = [table.column(index) for index in kept]
    if any(map(np.iscomplexobj, values)):
        raise ValueError(f"{source} holds complex numbers, where real ones are needed")
    # A row of units such as "-" parses as a row of empty cells.
    if len(values) > 1 and len(values[0]) > 1 and all(np.isnan(column[0]) for column in values):
        values = [column[1:] for column in values]
    return Columns(values, table.names and [table.names[index] for index in kept])
