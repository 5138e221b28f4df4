"""Multipoles in HDF5: SXS's two formats, the LVC's splines, and the Einstein Toolkit's datasets."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.labels import Index

from .compressed import read_compressed
from .contents import (
    INDEX_IN_NAME,
    Contents,
    Series,
    choose_radius,
    index_in,
    is_below_quadrupole,
    radius_in,
)
from .metadata import read_fields
from .splines import read_splines, spline_metadata

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DEFAULT_GROUP = "Extrapolated_N2.dir"
# The numbers of the attributes DataType and FrameType in SXS's earlier format.
_NUMBERED = {
    "DataType": dict(enumerate(["", "strain", "news", "psi4", "psi3", "psi2", "psi1", "psi0"])),
    "FrameType": dict(enumerate(["", "inertial", "coprecessing", "coorbital", "corotating"])),
}
_WORDED = ("data_type", "frame_type", "NR_frame")


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from None


def _word(value: Any) -> str:
    item = next(iter(np.ravel(value).tolist()), "")
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def _attribute_names(group: Any) -> list[str]:
    """What the attributes of a group and of its file call the quantity and the frame."""
    given = {
        key: _word(each.attrs[key])
        for each in (group.file, group)
        for key in (*_NUMBERED, *_WORDED)
        if key in each.attrs
    }
    return [
        _NUMBERED[key].get(int(word), "") if key in _NUMBERED and word.isdecimal() else word
        for key, word in given.items()
    ]


def _groups(group: Any) -> list[str]:
    """The names of the groups that hold multipoles, at or below this one."""
    if ("sxs_format" in group.attrs and "data" in group) or any(map(INDEX_IN_NAME.search, group)):
        return [group.name]
    return [name for item in group.values() if hasattr(item, "keys") for name in _groups(item)]


def _group_radius(name: str) -> float | None:
    found = re.search(r"/R(\d+)\.dir$", name)
    return float(found[1]) if found else None


def _choose_group(
    groups: Collection[str], wanted: str | None, radius: float | None, path: Path
) -> str:
    if not groups:
        raise ValueError(
            f"{path} holds no multipoles: it has nothing named like Y_l2_m2.dat, l2_m2_r100.00 or "
            "amp_l2_m2, and is not in SXS's compressed format"
        )
    if wanted is None and len(groups) == 1:
        return next(iter(groups))
    spheres = {_group_radius(name): name for name in groups}
    if wanted is None and None not in spheres:
        return spheres[choose_radius(set(spheres), radius, str(path))]
    name = (_DEFAULT_GROUP if wanted is None else wanted).strip("/")
    for spelling in (f"/{name}", f"/{name}.dir"):
        if spelling in groups:
            return spelling
    listed = ", ".join(group[1:] or "/" for group in groups)
    raise ValueError(f"{path} has no multipoles in the group {name}; choose a group from {listed}")


def _read_datasets(group: Any, names: list[str], path: Path) -> dict[Index, Series]:
    found = {}
    for name in names:
        dataset, source = group[name], f"{path}:{group[name].name}"
        if getattr(dataset, "shape", ())[1:] != (3,) or dataset.dtype.kind != "f":
            raise ValueError(f"{source} must have three columns: time, Re h and Im h")
        index = index_in(name)
        if index is None or index in found:
            raise ValueError(f"{source} repeats the multipole {index}")
        times, real, imaginary = dataset[()].astype(float).T
        found[index] = times, real + 1j * imaginary
    return found


def _declared_quantity(path: Path, group: str) -> str:
    """The quantity in the JSON file that goes with a compressed one, if that is there."""
    sidecar = path.with_suffix(".json")
    fields = read_fields(sidecar) if sidecar.is_file() else {}
    return str(
        fields.get(group, fields.get(group[1:], fields)).get("data_info", {}).get("data_type")
    )


def _read_group(group: Any, radius: float | None, path: Path) -> Contents:
    source, attributes = str(path), _attribute_names(group)
    names = (*attributes, *group.name.split("/")[::-1], path.name)
    if "sxs_format" in group.attrs and "data" in group:
        series = read_compressed(group, _word(group.attrs["sxs_format"]), source)
        names = (_declared_quantity(path, group.name), *names)
        return Contents(source, series, names, from_sxs=True, in_total_mass=True)
    if any(name.startswith("amp_l") for name in group):
        series, metadata = read_splines(group, source), spline_metadata(group)
        return Contents(source, series, names, in_total_mass=True, metadata=metadata)
    held = [name for name in group if INDEX_IN_NAME.search(name) and not is_below_quadrupole(name)]
    radius = choose_radius({radius_in(name) for name in held}, radius, source)
    series = _read_datasets(group, [name for name in held if radius_in(name) == radius], path)
    if radius is not None:
        return Contents(source, series, names, radius)
    radius, sxs = _group_radius(group.name), group.name.endswith(".dir") or "rMPsi4" in path.name
    geometric = radius is None and "CodeUnits" not in path.name
    return Contents(source, series, names, radius, from_sxs=sxs, in_total_mass=geometric)


def read_hdf5(path: Path, group: str | None, radius: float | None) -> Contents:
    """The multipoles of one group of a file, at one radius."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _read_group(
                file[_choose_group(_groups(file), group, radius, path)], radius, path
            )
    except OSError as error:
        raise OSError(f"cannot read {path}: {error}") from None
