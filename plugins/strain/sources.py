"""Strain and spectra from files or from memory, checked alike, with a record of their origin."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import LARGEST_STRAIN

from .files import list_files, split_path
from .formats import read_excerpt
from .reading import is_download, read_with_origin
from .series import as_series
from .spectra import as_psd, check_size, read_psd
from .stretch import Request

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

Record = dict[str, Any]

# A longer file is never read whole, so only the samples taken from it are summed.
_LARGEST_SUMMED = 64 * 2**20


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
