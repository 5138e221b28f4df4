"""Strain and spectra from files, downloads or memory, checked alike, with a record of origin."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import LARGEST_STRAIN, positive

from .detectors import check_detector, gps_seconds, lal_name, nature
from .files import Entry, Files, list_files, split_path
from .formats import read_excerpt
from .open_data import Release, download, find_release
from .quality import warn_of_flags
from .spectra import as_psd, check_size, read_psd
from .stretch import (
    LENGTH,
    Excerpt,
    Recording,
    Request,
    as_series,
    joined,
    select_stretch,
    time_unit,
)

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

Record = dict[str, Any]

# A longer file is never read whole, so only the samples taken from it are summed.
_LARGEST_SUMMED = 64 * 2**20


def read_strain(
    source: Files,
    detector: str,
    t0: float,
    *,
    channel: str | None = None,
    sample_rate: float = 4096,
) -> TimeSeries:
    """Read the gap-free stretch around a start time, which `condition` takes.

    Parameters
    ----------
    source : path, list of paths, or "gwosc"
        A file of HDF5, GWF, text, CSV or ``.npy``. Several files are joined: give a list, a
        pattern such as ``"frames/*.gwf"``, or the path of a LAL cache or an FFL. The word
        ``"gwosc"`` asks for a download of open data.
    detector : str
        The detector's name, such as ``"H1"``. A file of another detector is refused.
    t0 : float
        The start time, in GPS seconds.
    channel : str, optional
        The channel, dataset or column to read. By default, the detector's one strain.
    sample_rate : float
        The rate in Hz that the analysis will use. Above 4096, a download takes the 16 kHz data.
        A file is always returned at its own rate.

    Returns
    -------
    gwpy.timeseries.TimeSeries
        In float64, from 16 s before the whole second of ``t0`` to 16 s after it. The stretch slides
        away from a gap or an end of the data, and shrinks where it cannot. It is longer for a
        ``sample_rate`` below 256 Hz, and 48 days or more for LISA.

    Warns
    -----
    UserWarning
        If a GWOSC file flags bad data or a transient hardware injection within 2 s of ``t0``.

    Examples
    --------
    >>> times = 1126259400 + np.arange(100 * 64) / 64
    >>> np.savetxt("H1.txt", np.column_stack([times, 1e-21 * np.sin(times)]))
    >>> series = read_strain("H1.txt", "H1", 1126259462.4)
    >>> print(series.t0, series.duration, series.sample_rate)
    1126259446.0 s 32.0 s 64.0 Hz
    """
    return read_with_origin(source, detector, t0, channel, sample_rate)[0]


def is_download(source: object) -> bool:
    """Whether a source asks for open data."""
    return isinstance(source, str) and source.lower() == "gwosc"


def read_with_origin(
    source: Files,
    detector: str,
    t0: float,
    channel: str | None,
    sample_rate: float,
    unit: float = 1.0,
) -> tuple[TimeSeries, list[str], str | None]:
    """`read_strain`'s series, the files or URLs that it came from, and their release if any."""
    from gwpy.timeseries import TimeSeries

    unit = max(unit, time_unit(positive("sample_rate", sample_rate)), nature(detector).unit)
    request = Request(detector, gps_seconds(t0), channel, unit)
    check_detector(detector, channel, f"the channel {channel}")
    with ExitStack() as cleanup:
        if is_download(source):
            release = find_release(lal_name(detector), request.t0, sample_rate)
            stretch, used = _downloaded(release, request, cleanup)
        else:
            release, (stretch, paths) = None, _stretch(*list_files(source, detector), request)
            used = {path: str(path) for path in paths}
        warn_of_flags(used, detector, request.t0, stretch)
    name = f"{detector} strain of {stretch.source}"
    series = TimeSeries(stretch.samples, t0=stretch.start, sample_rate=stretch.rate, name=name)
    return series, list(used.values()), release.name if release else None


def _stretch(
    entries: Sequence[Entry], label: str, request: Request
) -> tuple[Recording, list[Path]]:
    """The stretch from some files, and those that it came from. Distant files are not opened."""
    low, high = request.reach
    excerpts = {
        path: read_excerpt(path, request) if start < high and end > low else Excerpt(start, end)
        for path, start, end in entries
    }
    # The file that holds t0 chooses the channel for all, lest one without it offer another.
    central = (each for each in excerpts.values() if each.start <= request.t0 < each.end)
    if channel := next((each.channel for each in central if each.channel), None):
        for path, excerpt in excerpts.items():
            if excerpt.channel not in (None, channel):
                excerpts[path] = read_excerpt(path, request._replace(channel=channel))
    stretch = select_stretch(
        joined(list(excerpts.values()), request.t0, label), request.t0, request.unit
    )
    first, last = stretch.start, stretch.start + stretch.duration
    return stretch, [
        path
        for path, excerpt in excerpts.items()
        if any(p.start < last and p.start + p.duration > first for p in excerpt.pieces)
    ]


def _downloaded(
    release: Release, request: Request, cleanup: ExitStack
) -> tuple[Recording, dict[Path, str]]:
    """The stretch from the fewest files of a release, and the URL of each that it came from."""
    paths: dict[str, Path] = {}
    for urls in release.choices(request.t0):
        paths |= {url: download(url, release, cleanup) for url in urls if url not in paths}
        entries = [Entry(paths[url]) for url in urls]
        try:
            stretch, used = _stretch(entries, f"GWOSC's {release.name}", request)
        except OSError as error:
            raise OSError(
                f"could not get {request.detector} data from {', '.join(urls)}: {error}"
            ) from None
        if stretch.duration >= LENGTH:
            break
    return stretch, {path: url for url, path in paths.items() if path in used}


def is_stored(source: Any) -> bool:
    """Whether a source can be written down: a path, a pattern, a list of them, or "gwosc"."""
    if isinstance(source, (list, tuple)):
        return all(isinstance(each, (str, os.PathLike)) for each in source)
    return isinstance(source, (str, os.PathLike))


def locate(source: Any, folder: str | os.PathLike[str] = "") -> Any:
    """Return a source with its paths absolute, from ``folder``. An object is left as it is."""
    if is_download(source):
        return "gwosc"
    if not is_stored(source):
        return source
    if isinstance(source, (list, tuple)):
        return [locate(each, folder) for each in source]
    if "://" in os.fspath(source):
        return os.fspath(source)
    return os.path.abspath(os.path.join(folder, os.path.expanduser(source)))


def checksum(*arrays: Any) -> str:
    """SHA-256 of some numbers, as float64."""
    return hashlib.sha256(np.concatenate(arrays, axis=None, dtype="<f8").data).hexdigest()


def load_strain(
    source: Any,
    detector: str,
    t0: float,
    *,
    channel: str | None = None,
    sample_rate: float = 4096,
    unit: float = 1.0,
) -> tuple[TimeSeries, Record]:
    """Return the strain of any source of `read_strain`, or of a series of gwpy or PyCBC.

    The record has ``start`` and ``samples_sha256``. One file adds its ``path``, ``bytes`` and
    ``sha256``; several add ``files``, with these keys for each that was used; and a download adds
    ``release`` and ``urls``. ``unit`` is the analysis's `time_unit`, if its rate does not tell.
    """
    origin: Record = {}
    if is_stored(source):
        series, files, release = read_with_origin(source, detector, t0, channel, sample_rate, unit)
        if release:
            origin = {"release": release, "urls": files}
        elif locate(files) == [locate(source)]:
            origin = _file_record(files[0])
        else:
            origin = {"files": [_file_record(path) for path in files]}
    else:
        series = as_series(source, detector)
        if channel is not None:
            raise ValueError(f"channel applies to files, and the strain of {detector} is none")
    values = np.abs(series.value[np.isfinite(series.value)])
    if values.size and (size := np.median(values)) > LARGEST_STRAIN:
        raise ValueError(
            f"the data of {detector} are near {size:.1g}, so they are not a strain; give them "
            "unwhitened, and without a factor such as PyCBC's DYN_RANGE_FAC"
        )
    start = float(series.t0.value)
    return series, {"start": start, "samples_sha256": checksum(series.value), **origin}


def time_span(source: Any, detector: str, *, channel: str | None = None) -> tuple[float, float]:
    """Return the first and last GPS time of any source of `load_strain` but a download."""
    if is_download(source):
        raise ValueError(f"the strain of {detector} is a download, which needs a time; give t0")
    if not is_stored(source):
        start, end = as_series(source, detector).xspan
        return float(start), float(end)
    # A reader that is asked for a time after all data gives the span alone, and loads no strain.
    request = Request(detector, 2.0**32, channel)
    spans = [
        read_excerpt(path, request)[:2] if np.isinf(end) else (start, end)
        for path, start, end in list_files(source, detector)[0]
    ]
    return min(start for start, _ in spans), max(end for _, end in spans)


def load_spectrum(
    source: Any, detector: str, *, asd: bool = False
) -> tuple[FrequencySeries, Record]:
    """Return the PSD in a file, or in an object of gwpy, PyCBC, LAL or bilby.

    The record has ``samples_sha256``, and for a file its ``path``, ``bytes`` and ``sha256``.
    """
    origin: Record = {}
    if is_stored(source):
        paths = source if isinstance(source, (list, tuple)) else [source]
        if len(paths) != 1:
            raise ValueError(f"give {detector} one spectrum, not {len(paths)}")
        psd = read_psd(paths[0], asd=asd, detector=detector)
        origin = _file_record(split_path(Path(paths[0]).expanduser())[0])
    else:
        psd = as_psd(source, detector, asd=asd)
        check_size(psd.value**0.5 if asd else psd.value, asd, f"the spectrum of {detector}")
    return psd, {"samples_sha256": checksum(psd.value), **origin}


def _file_record(path: str | Path) -> Record:
    record: Record = {"path": os.path.abspath(path), "bytes": os.path.getsize(path)}
    if record["bytes"] <= _LARGEST_SUMMED:
        record["sha256"] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return record
