"""Strain in HDF5, as GWOSC, gwpy and PyCBC write it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .detectors import check_detector, check_file_name, choose_channel, owner
from .stretch import Excerpt, Recording, Request

if TYPE_CHECKING:
    import h5py

# The attributes that hold the start and the step for GWOSC, gwpy and PyCBC.
_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("start_time", "delta_t"))


def read_hdf5(path: Path, request: Request) -> Excerpt:
    """Read the strain near t0. gwpy's own readers would load the whole dataset."""
    with open_hdf5(path) as file:
        dataset = _dataset(file, request.detector, request.channel, path)
        return Excerpt.of(_recording(dataset, path), request)


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, with the library's errors as one OSError that names it."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        raise OSError(f"{path} is truncated, damaged or in use: {reason}") from None


def text(value: Any) -> str:
    """Return an HDF5 string, which may be stored as bytes or in an array of one."""
    value = np.asarray(value).ravel()[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return a file's one-dimensional datasets of real numbers, by path."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "ndim", None) == 1 and item.dtype.kind == "f":
            found[name] = item

    file.visititems(visit)
    return found


def _dataset(file: h5py.File, detector: str, channel: str | None, path: Path) -> h5py.Dataset:
    if "strain/Strain" in file:
        if "meta/Detector" in file:
            check_detector(detector, text(file["meta/Detector"][()]), str(path))
        else:
            check_file_name(detector, path)
        return file["strain/Strain"]
    series = {
        name: dataset
        for name, dataset in datasets(file).items()
        if "xindex" in dataset.attrs or any(step in dataset.attrs for _, step in _AXES)
    }
    if not series:
        raise ValueError(f"{path} holds no time series in the layout of GWOSC, gwpy or PyCBC")
    labels = {
        name: text(dataset.attrs.get("channel") or dataset.attrs.get("name") or name)
        for name, dataset in series.items()
    }
    name = choose_channel(labels, detector, channel, str(path))
    if owner(name, labels[name], detector) is None:
        check_file_name(detector, path)
    return series[name]


def _recording(dataset: h5py.Dataset, path: Path) -> Recording:
    attributes = dataset.attrs
    unit = text(attributes.get("xunit", "s"))
    if unit != "s":
        raise ValueError(f"{path} holds a series in {unit}, not a time series in seconds")
    for start, step in _AXES:
        if start in attributes and attributes.get(step, 0) > 0:
            rate = 1 / float(attributes[step])
            return Recording(dataset, float(attributes[start]), rate, str(path))
    raise ValueError(f"{path} is unevenly sampled, or does not give its start time and step")
