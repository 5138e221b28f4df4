"""The one way in for strain, whatever its form."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .columns import file_format
from .detectors import check_detector, gps_seconds
from .frames import read_frames
from .hdf5 import read_hdf5
from .open_data import download
from .stretch import select_stretch
from .text import read_array, read_text

if TYPE_CHECKING:
    from gwpy.timeseries import TimeSeries

_READERS = {"hdf5": read_hdf5, "gwf": read_frames, "npy": read_array, "text": read_text}


def read_strain(
    source: str | os.PathLike[str],
    detector: str,
    t0: float,
    *,
    channel: str | None = None,
    sample_rate: float = 2048,
) -> TimeSeries:
    """Read the gap-free stretch of up to 32 s around a start time, which `condition` takes.

    Parameters
    ----------
    source : path or "gwosc"
        A file of HDF5, GWF, text or CSV, or the word that asks for a download of open data.
    detector : str
        The detector's name. A file of another detector is refused.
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
        away from a gap or an end of the data, and shrinks where it cannot.
    """
    from gwpy.timeseries import TimeSeries

    t0 = gps_seconds(t0)
    check_detector(detector, channel, f"the channel {channel}")
    if isinstance(source, str) and source.lower() == "gwosc":
        recording = download(detector, t0, sample_rate)
    else:
        path = Path(source).expanduser()
        recording = _READERS[file_format(path)](path, detector, t0, channel)
    stretch = select_stretch(recording, t0)
    name = f"{detector} strain of {stretch.source}"
    return TimeSeries(stretch.samples, t0=stretch.start, sample_rate=stretch.rate, name=name)
