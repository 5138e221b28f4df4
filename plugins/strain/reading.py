"""The one way in for strain, whatever its form."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from kerr_ringdown._checks import positive

from .detectors import check_detector, gps_seconds, lal_name, nature
from .files import Entry, Files, list_files
from .formats import read_excerpt
from .open_data import Release, download, find_release
from .quality import warn_of_flags
from .stretch import LENGTH, Excerpt, Recording, Request, joined, select_stretch, time_unit

if TYPE_CHECKING:
    from gwpy.timeseries import TimeSeries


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
