"""The strain near a start time in one file: HDF5, frames, text, or the arrays that PyCBC saves."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..tables import open_text, read_table
from .detectors import check_detector, check_file_name, choose_channel, owner
from .files import datasets, file_format, open_hdf5, text
from .frames import read_frames
from .stretch import Excerpt, Recording, Request, check_order, on_even_grid

# The attributes of HDF5 that hold the start and the step for GWOSC, gwpy and PyCBC.
_AXES = {"Xstart": "Xspacing", "x0": "dx", "start_time": "delta_t"}

# Neither strain nor its spectrum comes near this, and times and frequencies lie above it.
_LEAST_AXIS = 1e-10
_INDEX_NAME = re.compile(r"|unnamed: ?\d+|index|x|\.\.\.1", re.IGNORECASE)

_LONG = 1 << 23  # bytes
_HEADER = 4096

_TIME = re.compile(r"time|gps|second|^t\b|^t_", re.IGNORECASE)
_DETECTOR = re.compile(r"strain for .*?\b([A-Z]\d)\b(?!.* for )")
_RATE = re.compile(r"(\d+) samples per second", re.IGNORECASE)
_SPAN = re.compile(r"starting GPS\W+(\d+(?:\.\d*)?)\W+duration\W+(\d+(?:\.\d*)?)", re.IGNORECASE)
_GWOSC_NAME = re.compile(r"OSC_(?:\w+_)?(4|16)(?:KHZ)?_\w+-(\d+)-(\d+)\.")


def read_excerpt(path: Path, request: Request) -> Excerpt:
    """Read a file of any format."""
    readers = {"hdf5": _read_hdf5, "gwf": read_frames, "npy": _read_array, "text": _read_text}
    if (kind := file_format(path)) not in readers:
        contents = "a LIGO_LW document" if kind == "xml" else "a list of files within a list"
        raise ValueError(f"{path} is {contents}, not strain")
    return readers[kind](path, request)


def _read_hdf5(path: Path, request: Request) -> Excerpt:
    """gwpy's own readers would load the whole dataset."""
    with open_hdf5(path) as file:
        dataset = _dataset(file, request, path)
        axis = dataset.attrs
        if (unit := text(axis.get("xunit", "s"))) != "s":
            raise ValueError(f"{path} holds a series in {unit}, not a time series in seconds")
        for start, step in _AXES.items():
            if start in axis and axis.get(step, 0) > 0:
                whole = Recording(dataset, float(axis[start]), 1 / float(axis[step]), str(path))
                return Excerpt.of(whole, request)
    raise ValueError(f"{path} is unevenly sampled, or does not give its start time and step")


def _dataset(file: Any, request: Request, path: Path) -> Any:
    """The detector's strain. Where the contents do not say whose it is, the file's name decides."""
    if "strain/Strain" in file:
        name, whose = "strain/Strain", "meta/Detector" in file and text(file["meta/Detector"][()])
        check_detector(request.detector, whose, str(path))
    else:
        labels = {
            name: text(dataset.attrs.get("channel") or dataset.attrs.get("name") or name)
            for name, dataset in datasets(file).items()
            if dataset.attrs.keys() & {"xindex", *_AXES.values()}
        }
        if not labels:
            raise ValueError(f"{path} holds no time series in the layout of GWOSC, gwpy or PyCBC")
        name = choose_channel(labels, request.detector, request.channel, str(path))
        whose = owner(name, labels[name], request.detector) or ""
    if not whose:
        check_file_name(request.detector, path)
    return file[name]


class Columns(NamedTuple):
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


def _read_text(path: Path, request: Request) -> Excerpt:
    source = str(path)
    with open_text(path) as stream:
        header = re.sub(r"[^\S\n]+", " ", stream.read(_HEADER))
    if named := _DETECTOR.search(header):
        check_detector(request.detector, named[1], source)
    else:
        check_file_name(request.detector, path)
    status = path.stat()
    if status.st_size > _LONG:
        columns = _long_columns(path, status.st_ino, status.st_size, status.st_mtime_ns)
    else:
        columns = Columns.from_text(path)
    # A last line that was cut short has lost its exponent, or part of it.
    last = columns.values[-1][-1000:]
    if abs(last[-1]) > 1e6 * np.fmax.reduce(abs(last[:-1]), initial=0.0) > 0:
        raise OSError(f"{path} is truncated: its last line is incomplete")
    if len(columns.values) > 1:
        return _excerpt(*_time_and_strain(columns, source, request), request, source)
    start, rate, count = _declared_grid(header, path)
    if (found := len(columns.values[0])) != count:
        cause = "is truncated" if found < count else "is too long"
        raise ValueError(f"{path} {cause}: it has {found} samples, but declares {count}")
    return Excerpt.of(Recording(columns.values[0], start, rate, source), request)


def _read_array(path: Path, request: Request) -> Excerpt:
    """Read the columns of time and strain that PyCBC saves as ``.npy``."""
    check_file_name(request.detector, path)
    times, strain = _time_and_strain(Columns.from_array(path), str(path), request)
    low, high = (bisect_left(times, time) for time in request.reach)
    near = slice(max(0, low - 1), high + 1)
    found = _excerpt(np.array(times[near], np.float64), strain[near], request, str(path))
    return Excerpt(float(times[0]), float(times[-1]), found.pieces)


def _excerpt(times: np.ndarray, strain: np.ndarray, request: Request, source: str) -> Excerpt:
    """The unbroken run of rows that is nearest to ``t0``, which another file may hold."""
    check_order(times, source)
    first, last = float(times[0]), float(times[-1])
    low, high = request.reach
    if last < low or first > high:
        return Excerpt(first, last)
    t0 = min(max(request.t0, first), last)
    return Excerpt(first, last, [on_even_grid(times, strain, t0, source, request.unit)])


@lru_cache(maxsize=3)
def _long_columns(path: Path, *version: int) -> Columns:
    """A long file is parsed once for each detector of a network, however many starts it serves."""
    return Columns.from_text(path)


def _time_and_strain(
    columns: Columns, source: str, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    times, named = columns.split(_TIME, source)
    if len(named) > 1:
        labels = {name: name for name in named}
        return times, named[choose_channel(labels, request.detector, request.channel, source)]
    [(name, strain)] = named.items()
    check_detector(request.detector, name, source)
    return times, strain


def _declared_grid(header: str, path: Path) -> tuple[float, float, int]:
    """Return the start, rate and number of samples from GWOSC's header, or else its file name."""
    rate, span = _RATE.search(header), _SPAN.search(header)
    if rate and span and int(rate[1]):
        return float(span[1]), float(rate[1]), round(float(span[2]) * int(rate[1]))
    if name := _GWOSC_NAME.search(path.name):
        return float(name[2]), 1024.0 * int(name[1]), 1024 * int(name[1]) * int(name[3])
    raise ValueError(
        f"{path} has one column, and no GWOSC header to give its start and rate; "
        "add a column of GPS times"
    )
