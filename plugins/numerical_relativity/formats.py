"""What one file holds: text, SXS's two formats, the LVC's splines, or the Einstein Toolkit's.

Text is one multipole: time, real and imaginary parts, and in MAYA's, amplitude and phase.
"""

import json
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.data import Index, checked_index

from ..tables import Table, read_table, read_text
from .compressed import read_compressed
from .simulation import Series, read_fields

# As in Y_l2_m2.dat, or GRChombo's Weyl4_mode_22.dat.
_INDEX_IN_NAME = re.compile(
    r"(?:(?<![a-z])l_?(?=\d+_?m)|^weyl\w*_(?=\d-?\d\.))(\d+?)(?:_?m_?|(?=-?\d\.))([-+m]?\d+)",
    re.IGNORECASE,
)
_RADIUS_IN_NAME = re.compile(r"m_?[-+m]?\d+_r(\d+(?:\.\d+)?|inf)", re.IGNORECASE)
_QUANTITY_IN_NAME = re.compile(
    r"(?P<psi4>(psi|ψ)[ _]?[4₄]|weyl(?![a-z]*[0-3]))|(?P<news>news|hdot)"
    r"|(?P<strain>(?<!con)strain|rhoverm|^\W*(re|im|real|imag)?[\W_]*r?h(lm)?(?![a-z]))"
    r"|(?P<other>psi[0-3](?!\d)|(?<![a-z])r2sigma)"
)
# As in rPsi4, rMPsi4 and r*psi4.
_TIMES_RADIUS = re.compile(r"(?<![a-z])r[ _*]?m?[ _*]?(psi|ψ)", re.IGNORECASE)
_FRAME_IN_NAME = re.compile(r"co[-_]?(rotating|orbital|precessing)", re.IGNORECASE)

_MAYA_HEADER = re.compile(r"\(l, ?m\) *= *(\d+)[ ,\t]+(-?\d+)")
_MAYA_NAME = re.compile(r"Strain_l\d+_m-?\d+_r", re.IGNORECASE)
# SpEC names each column on a line of its own, as in "# [2] = Re{rMPsi4}".
_SPEC_LEGEND = re.compile(r"^# *\[2\] *=(.*)", re.MULTILINE)
_HEADER_LENGTH = 4096
_NAME_THEM = "name those of the time, real and imaginary part, as in --columns 1 2 3"
_COLUMN_NAMES = {
    "time": r"(t|u|times?|tortoise)(?![a-z]).*",
    "real": r"re(al)?(?![a-gi-z]).*|.*[_ .]re(al)?|r?h_?(re(al)?|p|plus|\+)",
    "imaginary": r"im(ag(inary)?)?(?![a-gi-z]).*|.*[_ .]im(ag)?|r?h_?im(ag)?",
    "cross": r"r?h_?(c|x|×|cross)",
    "amplitude": r"(amp(litude)?|abs)(?![a-z]).*|\|.*\|",
    "phase": r"(phase|phi|arg)(?![a-z]).*",
}

# In total masses: the splines are sampled finely from this long before the merger.
_MERGER, _FINE_STEP, _COARSE_STEP = 200.0, 0.1, 1.0

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DEFAULT_GROUP = "Extrapolated_N2.dir"
# The numbers of the attributes DataType and FrameType in SXS's earlier format.
_NUMBERED = {
    "DataType": dict(enumerate(["", "strain", "news", "psi4", "psi3", "psi2", "psi1", "psi0"])),
    "FrameType": dict(enumerate(["", "inertial", "coprecessing", "coorbital", "corotating"])),
}
_WORDED = ("data_type", "frame_type", "NR_frame")


@dataclass(frozen=True)
class Contents:
    """One file's multipoles as stored, with what is needed to turn them into r·h.

    `names` may tell the quantity and the frame, the most trusted first. SXS stores r·Ψ₄ = -r·ḧ,
    and the Einstein Toolkit Ψ₄ = +ḧ, with the `radius` in a name. The file has all the `radii`.
    """

    source: str
    series: dict[Index, Series]
    names: tuple[str, ...]
    radius: float | None = None
    radii: Collection[float | None] = ()
    from_sxs: bool = False
    from_maya: bool = False
    in_total_mass: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)

    def quantity(self) -> str | None:
        """The quantity that the first telling name gives."""
        for name in self.names:
            found = [str(each.lastgroup) for each in _QUANTITY_IN_NAME.finditer(name.lower())]
            if found[:1] == ["other"]:
                raise ValueError(
                    f"{self.source}: {name} is neither the strain, the news nor Psi4; give "
                    "quantity if the name misleads"
                )
            if len(set(found)) > 1:
                message = f"{name} is taken to hold {found[0]}; give quantity if it does not"
                warnings.warn(message, stacklevel=1)
            if found:
                return found[0]
        return None

    def psi4_factor(self) -> float:
        """What turns the stored Ψ₄ into r·ḧ."""
        if self.from_sxs:
            return -1
        scaled = self.radius == np.inf or any(map(_TIMES_RADIUS.search, self.names))
        return 1 if scaled else self.radius or 1

    def check_frame(self) -> None:
        """Refuse a frame that turns with the orbit, in which no mode has its own frequency."""
        if found := _FRAME_IN_NAME.search(" ".join(self.names)):
            frame = f"{self.source} is in a co-{found[1].lower()} frame"
            if found[1].lower() != "precessing":
                raise ValueError(f"{frame}; modes must be fitted in an inertial one")
            warnings.warn(f"{frame}, which shifts the modes' frequencies", stacklevel=1)


def index_in(name: str) -> Index | None:
    found = _INDEX_IN_NAME.search(name)
    return checked_index(found[1], found[2], name) if found else None


def is_below_quadrupole(name: str) -> bool:
    """Some codes store the empty l < 2."""
    found = _INDEX_IN_NAME.search(name)
    return bool(found and int(found[1]) < 2)


def radius_in(name: str) -> float | None:
    found = _RADIUS_IN_NAME.search(name)
    return float(found[1]) if found else None


def choose_radius(radii: set[float | None], wanted: float | None, source: str) -> float | None:
    """The radius that was asked for, or else the largest."""
    known = sorted(radius for radius in radii if radius is not None)
    if wanted is None or not known:
        return max(known, default=None)
    # Names are rounded to two decimals.
    for radius in known:
        if radius == wanted or abs(radius - wanted) <= 0.005:
            return radius
    listed = ", ".join(f"{radius:g}" for radius in known)
    raise ValueError(f"{source} has no radius {wanted:g}; choose one from {listed}")


def _named_columns(table: Table) -> dict[str, int]:
    """The columns whose names say what they hold."""
    found: dict[str, int] = {}
    for index, name in enumerate(table.names or ()):
        # The Einstein Toolkit and SpEC number their columns, as in "1:time".
        plain = re.sub(r"^\[?\d+[]:= ]+", "", name.strip().lower())
        kinds = [kind for kind, form in _COLUMN_NAMES.items() if re.fullmatch(form, plain)]
        if kinds and found.setdefault(kinds[0], index) != index:
            raise ValueError(f"{table.source} has more than one {kinds[0]} column; {_NAME_THEM}")
    return found


def _order(table: Table, has_amplitude: bool) -> list[int]:
    """The columns of the time and of the real and imaginary parts, or of the complex values."""
    named, kinds = _named_columns(table), ("time", "real", "imaginary")
    if not named.keys() >= {*kinds}:
        if named.keys() & {"amplitude", "phase", "cross"}:
            raise ValueError(
                f"{table.source}: the columns {', '.join(table.names or ())} leave the sign of "
                "Im h open; give time, Re h and Im h"
            )
        is_complex = table.width == 2 and np.iscomplexobj(table.column(1 - named.get("time", 0)))
        if not (table.width == 3 or is_complex or has_amplitude):
            raise ValueError(
                f"{table.source} holds no multipoles: it has {table.width} column(s), where a "
                f"multipole has three; {_NAME_THEM}"
            )
    # Where only some names are known, the other columns keep their order.
    rest = (index for index in range(table.width) if index not in named.values())
    return [named[kind] if kind in named else next(rest) for kind in kinds[: table.width]]


def _chosen(table: Table, columns: Sequence[str]) -> list[int]:
    order = [int(key) - 1 if re.fullmatch(r"-?\d+", key) else table.index(key) for key in columns]
    if len(order) != 3 or len({*order} & {*range(table.width)}) != 3:
        raise ValueError(
            f"columns must be three of the {table.width} in {table.source}: time, real and "
            f"imaginary part, by name or by number from 1, not {' '.join(columns)}"
        )
    return order


def _has_amplitude(table: Table) -> bool:
    """Whether these are MAYA's five columns, of which the fourth is the modulus."""
    if table.width != 5 or any(map(table.is_text, range(5))):
        return False
    real, imaginary, size = (abs(table.column(index)) for index in (1, 2, 3))
    return bool(np.allclose(np.hypot(real, imaginary), size, atol=1e-3 * size.max()))


def read_columns(path: Path, index: Index | None, alone: bool, columns: Sequence[str]) -> Contents:
    """The multipole `index`, or else the one that the name or header gives, or `alone` (2, 2)."""
    table, head = read_table(path), read_text(path)[:_HEADER_LENGTH]
    maya, index = _MAYA_HEADER.search(head), index or index_in(path.name)
    if maya and not index:
        index = checked_index(maya[1], maya[2], str(path))
    if index is None and not alone:
        raise ValueError(f"say which multipole {path} holds, as in 32={path}")
    five = _has_amplitude(table)
    order = _chosen(table, columns) if columns else _order(table, five)
    times, real, *imaginary = map(table.column, order)
    # A file may hold several quantities, so the columns that are read speak first.
    heads = [table.names[each] for each in order[1:]] if table.names else []
    names = (*heads, path.name, *_SPEC_LEGEND.findall(head), *["strain"] * bool(maya))
    return Contents(
        str(path),
        {index or (2, 2): (times, real + 1j * sum(imaginary))},
        names,
        radius_in(path.name),
        from_sxs=any("rmpsi4" in re.sub(r"\W", "", name.lower()) for name in names),
        from_maya=five and bool(maya or _MAYA_NAME.match(path.name) or table.names is None),
    )


def _spline(group: Any, name: str, source: str) -> Any:
    from scipy.interpolate import make_interp_spline

    try:
        knots, values = group[name]["X"][()], group[name]["Y"][()]
        degree = int(np.ravel(group[name].get("deg", 3))[0])
        return make_interp_spline(knots, values, min(degree, len(knots) - 1))
    except (KeyError, ValueError) as error:
        raise ValueError(f"{source}: cannot read the spline {name}: {error}") from None


def _read_splines(group: Any, source: str) -> dict[Index, Series]:
    """The LVC's amplitude·exp(i·phase) (arXiv:1703.01076), wherever all its splines are defined."""
    pairs = {
        index: [_spline(group, kind + name[3:], source) for kind in ("amp", "phase")]
        for name in group
        if name.startswith("amp_") and not is_below_quadrupole(name) and (index := index_in(name))
    }
    if not pairs:
        return {}
    first = max(spline.t[0] for pair in pairs.values() for spline in pair)
    last = min(spline.t[-1] for pair in pairs.values() for spline in pair)
    loudest = max((size for size, _ in pairs.values()), key=lambda size: size.c.max())
    fine = max(first, loudest.t[np.argmax(loudest(loudest.t))] - _MERGER)
    coarse = np.arange(fine - _COARSE_STEP, first, -_COARSE_STEP)[::-1]
    times = np.r_[coarse, np.arange(fine, last, _FINE_STEP)]
    return {
        index: (times, size(times) * np.exp(1j * phase(times)))
        for index, (size, phase) in pairs.items()
    }


def _spline_metadata(group: Any) -> dict[str, Any]:
    """The file's attributes, and the last values of the remnant's horizon if it has them."""
    found = dict(group.attrs)
    names = [f"remnant-{part}-vs-time/Y" for part in ("mass", "spinx", "spiny", "spinz")]
    if all(name in group for name in names):
        mass, *spin = (group[name][-1] for name in names)
        found |= {"remnant_mass": mass, "remnant_dimensionless_spin": spin}
    return found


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
    if ("sxs_format" in group.attrs and "data" in group) or any(map(_INDEX_IN_NAME.search, group)):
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


def _stored_text(value: Any) -> bytes | str:
    return value.tobytes() if getattr(value, "dtype", None) == np.uint8 else _word(value)


def _declared_quantities(path: Path, group: Any) -> list[str]:
    """What SXS's JSON says a group holds: first that inside the file, then that beside it."""
    inside = [each["metadata.json"] for each in (group, group.file) if "metadata.json" in each]
    try:
        records = [json.loads(_stored_text(each[()])) for each in inside]
        if path.with_suffix(".json").is_file():
            records.append(read_fields(path.with_suffix(".json")))
        own = [each.get(group.name, each.get(group.name[1:], each)) for each in records]
        return [str(each.get("data_info", each).get("data_type")) for each in own]
    except (AttributeError, ValueError) as error:
        raise ValueError(f"cannot read the JSON metadata of {path}: {error}") from None


def _read_group(group: Any, radius: float | None, path: Path) -> Contents:
    source, declared = str(path), _declared_quantities(path, group)
    names = (*declared, *_attribute_names(group), *group.name.split("/")[::-1], path.name)
    if "sxs_format" in group.attrs and "data" in group:
        series = read_compressed(group, _word(group.attrs["sxs_format"]), source)
        return Contents(source, series, names, from_sxs=True, in_total_mass=True)
    if any(name.startswith("amp_l") for name in group):
        series, metadata = _read_splines(group, source), _spline_metadata(group)
        return Contents(source, series, (*names, "strain"), in_total_mass=True, metadata=metadata)
    held = [name for name in group if _INDEX_IN_NAME.search(name) and not is_below_quadrupole(name)]
    radius = choose_radius(radii := {radius_in(name) for name in held}, radius, source)
    series = _read_datasets(group, [name for name in held if radius_in(name) == radius], path)
    if radius is not None:
        return Contents(source, series, names, radius, radii)
    radius, sxs = _group_radius(group.name), group.name.endswith(".dir") or "rMPsi4" in path.name
    geometric = radius is None and "CodeUnits" not in path.name
    radii = {_group_radius(f"/{name}") for name in group.parent} if radius else set()
    return Contents(source, series, names, radius, radii, from_sxs=sxs, in_total_mass=geometric)


def read_hdf5(path: Path, group: str | None, radius: float | None) -> Contents:
    """The multipoles of one group of a file, at one radius."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            name = _choose_group(_groups(file), group, radius, path)
            return _read_group(file[name], radius, path)
    except OSError as error:
        raise OSError(f"cannot read {path}: {error}") from None
