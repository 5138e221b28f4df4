"""The one reader of samples. Every format is read as nested mappings of named columns."""

from __future__ import annotations

import gzip
import io
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..bilby_json import read_json, samples_in
from ..tables import read_table
from .conversions import OUR_NAMES, is_known, plain
from .weights import is_weight

# What the catalogues' labels have in them for the samples that they publish.
_PUBLISHED = ("Mixed", "PublicationSamples", "Overall_posterior")
_MARGINALISED = {"time": "geocent_time", "distance": "luminosity_distance", "phase": "phase"}
_NESTED = {"deltalogl", "deltalogL"}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
# What a file raises that is cut short, or has a part of another kind than its format says.
_DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, LookupError, TypeError, AttributeError)
Wanted = Callable[[str], Any]


@dataclass
class Stored:
    """What a file holds, under its own names. A fixed parameter may be a single number."""

    format: str
    columns: dict[str, Any]
    label: str | None = None
    approximant: str | None = None
    # Each has a row for each frequency, which is its first column.
    spectra: dict[str, np.ndarray] = field(default_factory=dict)
    calibration: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # By our names, the parameters that hold a placeholder if they have only one value.
    marginalised: list[str] = field(default_factory=list)
    # The bodies whose spin in the orbit's plane was sampled, and is not all there.
    tilted: str = ""
    # The entries of a bilby result, as plain values.
    result: Mapping[str, Any] = field(default_factory=dict)

    def equally_weighted(self) -> Stored:
        """Drop any weights, which are left over from drawing these samples."""
        for name in list(filter(is_weight, self.columns)):
            del self.columns[name]
            self.notes.append(f"its samples are equally weighted already, so {name} is not used")
        return self


def read_stored(path: Path, label: str | None = None, is_wanted: Wanted = is_known) -> Stored:
    """Read the weights and the wanted columns of a file. The others may hold anything."""
    try:
        stored = _read(path, label, lambda n: is_wanted(n) or is_weight(n) or n in _NESTED)
    except _DAMAGE as error:
        raise ValueError(f"it is truncated or damaged ({error!r})") from None
    if stored.format == "LALInference" or stored.columns.keys() & _NESTED:
        # LALInference's logw is a shell's prior volume, and stays in tables made from its samples.
        stored.columns.pop("logw", None)
    return stored


def _read(path: Path, label: str | None, wanted: Wanted) -> Stored:
    import h5py

    with path.open("rb") as stream:
        is_packed = stream.read(2) == b"\x1f\x8b"
    with (gzip.open if is_packed else open)(path, "rb") as stream:
        head = stream.read(6)
        is_binary = head.startswith((b"\x89HDF", b"\x93NUMPY", b"PK\3\4", b"ARROW1", b"FEA1"))
        source = io.BytesIO(head + stream.read()) if is_packed and is_binary else path
    if head.startswith(_PICKLES):
        raise ValueError("it is a pickle, which can run code when read; save it as JSON or HDF5")
    if head.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        try:
            # A lock would stop a run that is still writing the file.
            file = h5py.File(source, "r", locking=False)
        except OSError:
            file = h5py.File(source, "r")  # as it must be, if this process has it open already
        with file:
            return _from_tree(file, label, wanted)
    if head.startswith((b"ARROW1", b"FEA1")):
        from pyarrow.feather import read_table as read_feather

        arrow = read_feather(source)
        return _from_tree(dict(zip(arrow.column_names, arrow.columns, strict=True)), label, wanted)
    if is_binary:
        arrays = np.load(source, allow_pickle=False)
        if isinstance(arrays, np.ndarray):
            return Stored("table", _columns(arrays, wanted))
        with arrays:
            return _from_tree(arrays, label, wanted)
    if (tree := read_json(path)) is not None:
        return _from_tree(tree, label, wanted)
    table = read_table(path)
    if table.names is None:
        raise ValueError("it has no header line to name its columns, such as: mass_1 mass_2 ra dec")
    # The logarithm of a weight may be -inf, which is no number to a table.
    names = filter(wanted, table.names)
    return Stored("table", {n: (table.text if is_weight(n) else table.column)(n) for n in names})


def _from_tree(tree: Any, label: str | None, wanted: Wanted) -> Stored:
    if runs := {name: run for name, run in tree.items() if _has(run, "posterior_samples")}:
        return _pesummary(runs, label, wanted)
    if _has(tree, "lalinference"):
        return _lalinference(tree["lalinference"], label, wanted)
    if isinstance(tree.get("posterior"), Mapping):
        return _bilby(tree, wanted)
    if isinstance(tree.get("samples"), Mapping) and hasattr(tree, "attrs"):
        return _pycbc(tree, wanted)
    if tables := [name for name, item in tree.items() if _fields(item) and name != "prior"]:
        label = _choose(tables, label)
        kind = "GWTC-1" if "m1_detector_frame_Msun" in _fields(tree[label]) else "table"
        model = label.removesuffix("_posterior") if label.startswith(("IMR", "SEOB")) else None
        return Stored(kind, _columns(tree[label], wanted), label, model)
    if columns := _columns(tree, wanted):
        return Stored("table", columns)
    raise ValueError(
        "it is no posterior of PESummary, bilby, PyCBC, GWTC-1 or LALInference, and has no column "
        f"of a known name; it holds {', '.join(list(tree)[:8]) or 'nothing'}"
    )


def _has(node: Any, key: str) -> bool:
    return isinstance(node, Mapping) and key in node


def _fields(node: Any) -> tuple[str, ...]:
    """The names in a compound dataset."""
    return getattr(getattr(node, "dtype", None), "names", None) or ()


def _at(node: Any, path: str) -> Any:
    for key in filter(None, path.split("/")):
        node = node[key] if _has(node, key) else None
    return node


def _words(values: Any) -> list[Any]:
    """A list of text, however it is stored."""
    return np.asarray(values, dtype=object).astype(str).tolist()


def _scalar(node: Any, path: str = "") -> Any:
    """The one value at a path, or None. Files wrap it in an array, and store text as bytes."""
    node = _at(node, path)
    if node is None or isinstance(node, Mapping):
        return None
    values = np.ravel(node[()] if hasattr(node, "dtype") else node).tolist()
    value = values[0] if len(values) == 1 else None
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return None if value in ("", "None", "none", "__none__") else value


def _columns(node: Any, wanted: Wanted) -> dict[str, Any]:
    """The wanted columns of a compound dataset, of rows beside their names, or of a group."""
    if _fields(node):
        names = list(filter(wanted, _fields(node)))
        rows = node.fields(names)[()] if names and hasattr(node, "fields") else node
        return {name: rows[name].ravel() for name in names}
    if _has(node, "parameter_names"):
        rows, names = node["samples"][:], [_scalar(name) for name in node["parameter_names"]]
        for number, row in enumerate(rows, 1):
            if len(row) != len(names):
                raise ValueError(f"sample {number} has {len(row)} values for {len(names)} names")
        return {name: [row[i] for row in rows] for i, name in enumerate(names) if wanted(name)}
    if not isinstance(node, Mapping):
        raise ValueError("its samples have no names; save them as a table with named columns")
    # pandas writes a column to JSON as an object, by the rows' index.
    found = {name: node[name] for name in node if wanted(name)}
    return {n: np.asarray([*v.values()] if isinstance(v, dict) else v) for n, v in found.items()}


def _numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    """The known parameters among a file's settings."""
    found = {}
    for name in filter(is_known, values):
        with suppress(TypeError, ValueError):
            found[name] = float(_scalar(values[name]))
    return found


def _choose(labels: list[str], label: str | None) -> str:
    labels = sorted(labels)
    if label is not None:
        if label not in labels:
            raise ValueError(f"it has no label {label!r}; choose from {', '.join(labels)}")
        return label
    published = [each for each in labels if each.endswith(_PUBLISHED)]
    published = published or [each for each in labels if set(each.split(":")) & set(_PUBLISHED)]
    if len(labels) > 1 and len(published) != 1:
        warnings.warn(
            f"the posterior holds the analyses {', '.join(labels)}; "
            f"{(published or labels)[0]} is used, as no label was given",
            stacklevel=2,
        )
    return (published or labels)[0]


def _pesummary(runs: dict[str, Any], label: str | None, wanted: Wanted) -> Stored:
    label = _choose(list(runs), label)
    run = runs[label]
    columns = _numbers({"f_ref": _scalar(run, "meta_data/meta_data/f_ref")})
    columns |= _columns(run["posterior_samples"], wanted)
    approximant = _scalar(run, "approximant") or _scalar(run, "meta_data/meta_data/approximant")
    notes = []

    def by_detector(what: str, width: int, *places: str) -> dict[str, np.ndarray]:
        # The catalogues' mixed samples have none of their own.
        for place, other in product(places, (label, *sorted(runs))):
            group = _at(runs[other], place)
            items = group.items() if isinstance(group, Mapping) else ()
            if found := {d: np.array(v, float)[:, :width] for d, v in items if np.ndim(v) == 2}:
                if other != label:
                    notes.append(f"{label} has no {what}, so they are those of {other}")
                return found
        return {}

    spectra = by_detector("spectra", 2, "psds")
    # The envelopes that the run was given come first: the others may be narrowed by the data.
    envelopes = by_detector("envelopes", 7, "priors/calibration", "calibration_envelope")
    return Stored("PESummary", columns, label, approximant, spectra, envelopes, notes)


def _lalinference(group: Any, label: str | None, wanted: Wanted) -> Stored:
    runs = [name for name, run in group.items() if _has(run, "posterior_samples")]
    if not runs:
        raise ValueError("it has no posterior_samples; make them with lalinference_nest2pos")
    label = _choose(runs, label)
    samples = group[label]["posterior_samples"]
    return Stored("LALInference", _numbers(samples.attrs) | _columns(samples, wanted), label)


def _bilby(tree: Any, wanted: Wanted) -> Stored:
    def setting(name: str) -> Any:
        return _scalar(tree, f"meta_data/likelihood/{name}")

    columns = _numbers({"f_ref": setting("waveform_arguments/reference_frequency")})
    columns |= _columns(samples_in(tree) or tree["posterior"], wanted)
    stored = Stored("bilby", columns, None, setting("waveform_arguments/waveform_approximant"))
    stored.marginalised = [n for k, n in _MARGINALISED.items() if setting(f"{k}_marginalization")]
    if "geocent_time" in stored.marginalised and "geocent_time" in columns:
        # Its placeholder is the segment's start. The merger is by custom 2 s before the end.
        columns["trigger_time"] = columns["geocent_time"] + max((setting("duration") or 4) - 2, 0)
    if isinstance(tree, dict):
        stored.result = tree
    else:
        with suppress(TypeError, ValueError):
            stored.result = {"priors": json.loads(_scalar(tree, "priors"))}
    return stored.equally_weighted() if "priors" in tree else stored


def _pycbc(tree: Any, wanted: Wanted) -> Stored:
    """Its attributes say what was sampled, renamed and fixed, and in which frame."""
    attrs, samples = tree.attrs, dict(tree["samples"])
    origins = {name: origin for origin, name in _words(attrs.get("remapped_params", ()))}
    columns = _columns({_meant(n, origins.get(n, n)): v for n, v in samples.items()}, wanted)
    if any(column.ndim > 1 for column in columns.values()):
        columns = _after_burn_in(tree, columns)
    fixed = {_meant(name, name): value for name, value in _numbers(attrs).items()}
    stored = Stored("PyCBC", fixed | columns, None, _scalar(attrs, "approximant"))
    columns, kind = stored.columns, _scalar(attrs, "filetype")
    if _scalar(attrs, "model") not in ("gaussian_noise", "gated_gaussian_noise"):
        # The other models store what they integrate over as if it were fixed.
        stored.marginalised = ["luminosity_distance", "phase", "psi"]
        if "tc" in columns and not np.ptp(columns["tc"]):
            columns.setdefault("trigger_time", columns.pop("tc"))
    if (frame := _scalar(attrs, "tc_ref_frame") or "geocentric") != "geocentric":
        columns |= {f"{frame}_time": columns.pop(n) for n in ("delta_tc", "tc") if n in columns}

    sampled = _words(attrs.get("variable_params", attrs.get("variable_args", ())))
    named = (*(sampled or samples), *fixed)
    # A spin that the run never had is zero. Only a list of all that it sampled can show that.
    is_listed = sampled or kind not in (None, "posterior_file")
    has_binary = any(re.match("(src)?m(ass1|chirp|total)", name) for name in named)
    for body in "12":
        if (
            is_listed
            and has_binary
            and not any(re.match(f"s(pin)?{body}|chi|xi", n) for n in named)
        ):
            columns.setdefault(f"spin{body}z", 0.0)
        if any(re.match(f"spin{body}_?[xyap]|xi", name) for name in {*sampled} - {*samples}):
            stored.tilted += body
    for detector in {*tree.get("data", ()), *tree.get("psds", ())}:
        power = _at(tree, f"data/{detector}/psds/0") or _at(tree, f"psds/{detector}")
        if hasattr(power, "dtype"):
            frequencies = power.attrs["delta_f"] * np.arange(len(power))
            # Older files keep the factor that brings strain into the range of single precision.
            scale = 2.0**-138 if np.median(power) > 1e-20 else 1.0
            stored.spectra[detector] = np.transpose([frequencies, scale * power[()].astype(float)])
    return stored.equally_weighted() if kind == "posterior_file" else stored


def _meant(name: str, origin: str) -> str:
    """What PyCBC's column holds, which it made from the expression `origin`."""
    if "q" in (name, origin):
        return "inverted_mass_ratio"
    ours, is_shifted = OUR_NAMES.get(plain(name)), "redshift" in origin
    is_source = bool(re.search(r"/ *\(", origin)) if is_shifted else "src" in origin
    return f"{ours}_source" if is_source and f"{ours}_source" in OUR_NAMES else name


def _after_burn_in(tree: Any, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The samples of Markov chains of shape ([temperatures,] chains, iterations)."""
    info = tree.get("sampler_info", {})
    if "burn_in_iteration" not in info or not np.any(info["is_burned_in"]):
        raise ValueError(
            "it holds Markov chains that have passed no test of burn-in; take a posterior from "
            "them with pycbc_inference_extract_samples"
        )
    coldest = {name: each[0] if each.ndim == 3 else each for name, each in columns.items()}
    shape = next(iter(coldest.values())).shape
    first = np.reshape(info["burn_in_iteration"], (-1, 1)) // tree.attrs.get("thinned_by", 1)
    kept = (np.arange(shape[1]) >= first) & np.reshape(info["is_burned_in"], (-1, 1))
    return {name: each[np.broadcast_to(kept, shape)] for name, each in coldest.items()}
