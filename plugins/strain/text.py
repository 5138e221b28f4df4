"""Strain in text: GWOSC's single column, or columns of time and strain."""

from __future__ import annotations

import gzip
import re
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .channels import choose_channel
from .columns import Columns, load_array, open_text, parse_columns
from .detectors import check_detector, check_file_name
from .long_text import LongText
from .sampling import on_even_grid
from .stretch import Recording, outside, reach

_PARSED_WHOLE = 1 << 23

_TIME = re.compile(r"time|gps|second|^t\b|^t_", re.IGNORECASE)
_DETECTOR = re.compile(r"strain for .*?\b([A-Z]\d)\b(?!.* for )")
_RATE = re.compile(r"(\d+) samples per second", re.IGNORECASE)
_SPAN = re.compile(r"starting GPS\W+(\d+(?:\.\d*)?)\W+duration\W+(\d+(?:\.\d*)?)", re.IGNORECASE)
_GWOSC_NAME = re.compile(r"OSC_(?:\w+_)?(4|16)(?:KHZ)?_\w+-(\d+)-(\d+)\.")


@dataclass(frozen=True)
class _Request:
    path: Path
    detector: str
    t0: float
    channel: str | None


def read_text(path: Path, detector: str, t0: float, channel: str | None) -> Recording:
    """Read a text file, which may be gzipped; of a long one, only the lines near ``t0``."""
    request = _Request(path, detector, t0, channel)
    with open_text(path) as stream:
        head = stream.read(_PARSED_WHOLE)
        # With ASCII alone left, the patterns match a header in any encoding.
        header = re.sub(rb"[ \t\x80-\xff]+", b" ", head[:4096].replace(b"\0", b"")).decode()
        if named := _DETECTOR.search(header):
            check_detector(detector, named[1], str(path))
        else:
            check_file_name(detector, path)
        if len(head) == _PARSED_WHOLE:
            if text := LongText.recognise(stream, head):
                return _read_long(text, header, request)
            head += stream.read()
    return _read_whole(head, header, request)


def read_array(path: Path, detector: str, t0: float, channel: str | None) -> Recording:
    """Read the columns of time and strain that PyCBC saves as ``.npy``."""
    check_file_name(detector, path)
    request = _Request(path, detector, t0, channel)
    times, strain = _time_and_strain(load_array(path), request)
    if not times[0] <= t0 <= times[-1]:
        raise outside(str(path), t0, times[0], times[-1])
    low, high = (bisect_left(times, time) for time in reach(t0))
    near = slice(max(0, low - 1), high + 1)
    return on_even_grid(np.array(times[near], dtype=np.float64), strain[near], t0, str(path))


def _read_whole(data: bytes, header: str, request: _Request) -> Recording:
    source = str(request.path)
    columns = _parse_rows(data, source)
    if len(columns.values) > 1:
        return on_even_grid(*_time_and_strain(columns, request), request.t0, source)
    start, rate, count = _declared_grid(header, request.path)
    _check_count(len(columns.values[0]), count, source)
    return Recording(columns.values[0], start, rate, source)


def _read_long(text: LongText, header: str, request: _Request) -> Recording:
    source, t0 = str(request.path), request.t0
    if len(parse_columns(text.header + text.first_rows, source).values) == 1:
        return _read_long_column(text, header, request)

    def time_of(rows: bytes) -> float:
        return _time_and_strain(parse_columns(text.header + rows, source), request)[0][0]

    start = time_of(text.first_rows)
    if t0 < start:
        raise outside(source, t0, start, None)
    size = None if isinstance(text.stream, gzip.GzipFile) else request.path.stat().st_size
    low, high = reach(t0)
    rows = text.by_time(low - 1, high, time_of, size)
    times, strain = _time_and_strain(_parse_rows(text.header + rows, source), request)
    if t0 > times[-1]:
        raise outside(source, t0, start, times[-1])
    return on_even_grid(times, strain, t0, source)


def _read_long_column(text: LongText, header: str, request: _Request) -> Recording:
    source = str(request.path)
    start, rate, count = _declared_grid(header, request.path)
    if not start <= request.t0 < start + count / rate:
        raise outside(source, request.t0, start, start + count / rate)
    first, last = (round((time - start) * rate) for time in reach(request.t0))
    if found := text.by_count(first, last):
        rows, skipped, seen = found
        reached_end = seen <= last or not text.stream.read(1)
        # The last line need not have a line end.
        if reached_end and seen + 1 < count:
            _check_count(seen, count, source)
        values = _parse_rows(text.header + rows, source).values[0]
        if skipped + len(values) == (count if reached_end else seen):
            return Recording(values, start + skipped / rate, rate, source)
    text.stream.seek(0)
    return _read_whole(text.stream.read(), header, request)


def _parse_rows(data: bytes, source: str) -> Columns:
    """Parse rows, and refuse a last line that was cut short, as it loses its exponent."""
    if data[-1:] in (b"\n", b"\r", b"\0"):
        return parse_columns(data, source)
    complete = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]
    try:
        columns = parse_columns(data, source)
    except ValueError:
        parse_columns(complete or data, source)
    else:
        *_, strain = columns.values
        largest = np.nanmax(np.abs(strain[:-1]), initial=0.0)
        unfinished = np.isnan(strain[-1]) and not data.lower().rstrip(b"\"' ").endswith(b"nan")
        if not (unfinished or abs(strain[-1]) > 1e6 * largest > 0):
            return columns
    raise OSError(f"{source} is truncated: its last line is incomplete")


def _time_and_strain(columns: Columns, request: _Request) -> tuple[np.ndarray, np.ndarray]:
    source = str(request.path)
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


def _check_count(found: int, declared: int, source: str) -> None:
    if found < declared:
        raise OSError(f"{source} is truncated: it has {found} of its {declared} samples")
    if found > declared:
        raise ValueError(f"{source} has {found} samples, but its rate and span make {declared}")
