"""Where each program keeps its samples. HDF5 and JSON are both read as nested mappings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..bilby_json import read_json, samples_in
from ..tables import read_table
from .conversions import is_known

# How the catalogues' labels end for the samples that they publish.
_PUBLISHED = ("Mixed", "PublicationSamples", "Overall_posterior")
_MARGINALISED = {"time": "geocent_time", "distance": "luminosity_distance", "phase": "phase"}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


@dataclass
class Stored:
    """What a file holds, under its own names. A fixed parameter may be a single number."""

    format: str
    columns: dict[str, Any]
    label: str | None = None
    approximant: str | None = None
    # Each is (2, frequencies): Hz, and power.
    spectra: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_stored(path: Path, label: str | None) -> Stored:
    """Read a file of any format, which is told from its contents."""
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as tree:
            return _from_tree(tree, label)
    if (tree := read_json(path)) is not None:
        return _from_tree(tree, label)
    return Stored("table", text_columns(path, is_known))


def text_columns(path: Path, is_wanted: Callable[[str], Any]) -> dict[str, Any]:
    """Some of the columns in a text table of samples. The others may hold anything."""
    with path.open("rb") as stream:
        if stream.read(2) in _PICKLES:
            raise ValueError(
                "it is a pickle, which can run code when read; save it as JSON or HDF5"
            )
    table = read_table(path)
    if table.names is None:
        raise ValueError("it has no header line to name its columns, such as: mass_1 mass_2 ra dec")
    return {name: table.column(name) for name in table.names if is_wanted(name)}


def _from_tree(tree: Any, label: str | None) -> Stored:
    if runs := {name: run for name, run in tree.items() if _has(run, "posterior_samples")}:
        return _pesummary(runs, label)
    if _has(tree, "lalinference"):
        return _lalinference(tree["lalinference"], label)
    if isinstance(tree.get("posterior"), Mapping):
        return _bilby(tree)
    if isinstance(tree.get("samples"), Mapping) and hasattr(tree, "attrs"):
        return _pycbc(tree)
    if tables := [name for name, item in tree.items() if _fields(item) and name != "prior"]:
        label = _choose(tables, label)
        is_catalogue = "m1_detector_frame_Msun" in _fields(tree[label])
        model = label.removesuffix("_posterior") if label.startswith(("IMR", "SEOB")) else None
        return Stored("GWTC-1" if is_catalogue else "table", _columns(tree[label]), label, model)
    raise ValueError(
        "it is no posterior of PESummary, bilby, PyCBC, GWTC-1 or LALInference; it holds "
        + (", ".join(list(tree)[:8]) or "nothing")
    )


def _has(node: Any, key: str) -> bool:
    return isinstance(node, Mapping) and key in node


def _fields(node: Any) -> tuple[str, ...]:
    """The names in a compound dataset."""
    return getattr(getattr(node, "dtype", None), "names", None) or ()


def _scalar(node: Any, path: str = "") -> Any:
    """The one value at a path, or None. Files wrap it in an array, and store text as bytes."""
    for key in filter(None, path.split("/")):
        node = node[key] if _has(node, key) else None
    if node is None or isinstance(node, Mapping):
        return None
    values = np.ravel(node[()] if hasattr(node, "dtype") else node).tolist()
    value = values[0] if len(values) == 1 else None
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return None if value in ("", "None", "none", "__none__") else value


def _columns(node: Any) -> dict[str, Any]:
    """The known columns of a compound dataset, of rows beside their names, or of a group."""
    if _fields(node):
        names = list(filter(is_known, _fields(node)))
        rows = node.fields(names)[()] if names else {}
        return {name: rows[name].ravel() for name in names}
    if _has(node, "parameter_names"):
        rows = node["samples"][:]
        names = [_scalar(name) for name in node["parameter_names"]]
        return {name: [row[i] for row in rows] for i, name in enumerate(names) if is_known(name)}
    if not isinstance(node, Mapping):
        raise ValueError("its samples have no names")
    return {name: np.asarray(node[name]) for name in node if is_known(name)}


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
    if len(labels) > 1 and len(published) != 1:
        warnings.warn(
            f"the posterior holds the analyses {', '.join(labels)}; "
            f"{(published or labels)[0]} is used, as no label was given",
            stacklevel=2,
        )
    return (published or labels)[0]


def _pesummary(runs: dict[str, Any], label: str | None) -> Stored:
    label = _choose(list(runs), label)
    run = runs[label]
    columns = _numbers({"f_ref": _scalar(run, "meta_data/meta_data/f_ref")})
    approximant = _scalar(run, "approximant") or _scalar(run, "meta_data/meta_data/approximant")
    stored = Stored("PESummary", columns | _columns(run["posterior_samples"]), label, approximant)
    # The catalogues' mixed samples have no spectra of their own.
    for other in (label, *sorted(runs)):
        psds = runs[other].get("psds")
        for detector in psds if isinstance(psds, Mapping) else ():
            if len(np.shape(psds[detector])) == 2:
                stored.spectra[detector] = np.array(psds[detector], dtype=float).T[:2]
        if stored.spectra:
            if other != label:
                stored.notes.append(f"{label} has no spectra, so they are those of {other}")
            break
    return stored


def _lalinference(group: Any, label: str | None) -> Stored:
    runs = [name for name, run in group.items() if _has(run, "posterior_samples")]
    if not runs:
        raise ValueError("it has no posterior_samples; make them with lalinference_nest2pos")
    label = _choose(runs, label)
    samples = group[label]["posterior_samples"]
    return Stored("LALInference", _numbers(samples.attrs) | _columns(samples), label)


def _bilby(tree: Any) -> Stored:
    def setting(name: str) -> Any:
        return _scalar(tree, f"meta_data/likelihood/{name}")

    columns = _numbers({"f_ref": setting("waveform_arguments/reference_frequency")})
    columns |= _columns(samples_in(tree) or tree["posterior"])
    stored = Stored("bilby", columns, None, setting("waveform_arguments/waveform_approximant"))
    # A marginalised parameter holds a placeholder until it is reconstructed.
    for kind, name in _MARGINALISED.items():
        if setting(f"{kind}_marginalization") and len(np.unique(columns.get(name, []))) == 1:
            placeholder = columns.pop(name)[0]
            stored.notes.append(f"{name} was marginalised and not reconstructed, so it is left out")
            if kind == "time":
                # That is the segment's start. The merger is by custom 2 s before its end.
                columns["trigger_time"] = placeholder + max((setting("duration") or 4) - 2, 0)
    return stored


def _pycbc(tree: Any) -> Stored:
    columns = _columns(tree["samples"])
    if any(column.ndim > 1 for column in columns.values()):
        columns = _after_burn_in(tree, columns)
    fixed = _numbers(tree.attrs)
    named = (*tree["samples"], *fixed)
    if any(re.match("(src)?m(ass1|chirp|total)", name) for name in named):
        # PyCBC takes a spin that is not mentioned to be zero.
        for body in "12":
            if not any(re.match(f"spin{body}|chi|xi", name) for name in named):
                fixed[f"spin{body}z"] = 0.0
    stored = Stored("PyCBC", fixed | columns, None, _scalar(tree.attrs, "approximant"))
    for detector, data in tree.get("data", {}).items():
        if _has(data, "psds/0"):
            power = data["psds/0"]
            frequencies = power.attrs["delta_f"] * np.arange(len(power))
            stored.spectra[detector] = np.array([frequencies, power[()]])
    return stored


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
