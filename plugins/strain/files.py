"""The files that a source stands for, such as a pattern or a cache, and how to open each."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import numpy as np

from ..tables import lines, open_text, read_text
from .detectors import lal_name

_SIGNATURES = {b"\x89HDF": "hdf5", b"IGWD": "gwf", b"\x93NUM": "npy"}
_HEAD = 4096

# The lines of a list of files: a LAL cache, an FFL (or an FFL of FFLs), and bare paths.
_TIMES = r"(?P<start>[\d.]+)\s+(?P<duration>[\d.]+)"
_LIST_LINES = (
    re.compile(
        rf"(?:[A-Z][A-Z\d]*|-)\s+\S+\s+(?:{_TIMES}|-\s+-)\s+(?P<name>\S*[/.]\S*[A-Za-z/]\S*)"
    ),
    re.compile(rf"(?P<name>.+\.(?:gwf|ffl|hdf5?|h5))\s+{_TIMES}(\s+[\d.]+\s+[\d.]+)?"),
    re.compile(r"(?P<name>.+\.(?:gwf|ffl|hdf5?|h5|txt|csv|dat|gz|npy))"),
)

FilePath = str | os.PathLike[str]
Files = FilePath | Iterable[FilePath]

# The field's file names (LIGO-T010150): sites, a description, the GPS start and the duration.
_STANDARD_NAME = re.compile(r"([A-Z]+)-[^-]+-(\d{9,10}(?:\.\d+)?)-(\d+(?:\.\d+)?)\.[A-Za-z].*")
_DEEPEST_LIST = 8


def file_format(path: Path) -> str:
    """Return "hdf5", "gwf", "npy", "xml", "text", or "list" for a list of other files."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in _SIGNATURES:
        return _SIGNATURES[signature]
    with open_text(path) as characters:
        text = characters.read(_HEAD)
    if "<LIGO_LW" in text:
        return "xml"
    # The last line may be cut short.
    whole = text.split("\n")[: -1 if len(text) == _HEAD else None]
    rows = [row.strip() for row in whole if row.strip()[:1] not in "#%!"]
    listed = sum(bool(_list_line(row)) for row in rows[:8])
    return "list" if 2 * listed > len(rows[:8]) else "text"


def split_path(path: Path) -> tuple[Path, str]:
    """Return the file in a path such as ``result.h5/LABEL``, and any place within it."""
    file = next((parent for parent in path.parents if parent.is_file()), path)
    return file, "/".join(path.relative_to(file).parts)


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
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


def datasets(file: Any) -> dict[str, Any]:
    """Return a file's one-dimensional datasets of real numbers, by path."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "ndim", None) == 1 and item.dtype.kind == "f":
            found[name] = item

    file.visititems(visit)
    return found


def _list_line(text: str) -> dict[str, str]:
    """The name in a line of a list of files, with any start and duration; empty if it is none."""
    return next((match.groupdict() for form in _LIST_LINES if (match := form.fullmatch(text))), {})


class Entry(NamedTuple):
    """A file, with the GPS times that its name or its list gives it, if any."""

    path: Path
    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def named(cls, path: Path) -> Entry:
        """The file, with the times in its name."""
        name = _STANDARD_NAME.fullmatch(path.name)
        return cls(path, float(name[2]), float(name[2]) + float(name[3])) if name else cls(path)


def list_files(source: Files, detector: str) -> tuple[list[Entry], str]:
    """Return the detector's files, each once, and what messages should call them together."""
    is_several = isinstance(source, Iterable) and not isinstance(source, str)
    names: list[Any] = list(source) if is_several else [source]  # type: ignore[arg-type]
    if not (names and all(isinstance(name, (str, os.PathLike)) for name in names)):
        raise ValueError(
            f"the strain of {detector} must be a path, or a list of paths that is not empty, "
            f"not this {type(source).__name__}"
        )
    paths = [_local(os.fspath(name)) for name in names]
    entries = {entry.path: entry for path in paths for entry in _expand(path, detector, 0)}
    label = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    found = list(entries.values())
    # A lone file speaks for itself, whatever its name says.
    return [Entry(found[0].path)] if len(found) == 1 else found, label


def _local(name: str) -> Path:
    """The path in a name that may be a URL, as gwdatafind gives them."""
    if not re.match(r"file:/|[a-z]{2,}://", name):
        return Path(name).expanduser()
    url = urlsplit(name)
    if url.scheme != "file":
        raise ValueError(f"{name} is not on this machine; download it, and give its path")
    return Path(url.path if os.path.exists(url.path) else unquote(url.path))


def _expand(path: Path, detector: str, depth: int) -> list[Entry]:
    if not path.exists() and re.search(r"[*?[]", str(path)):
        # Brackets in the name of a folder that exists are no pattern.
        root = next(folder for folder in path.parents if folder.exists())
        matches = root.glob(str(path.relative_to(root)))
        visible = [each for each in matches if each.is_file() and not each.name.startswith(".")]
        if not visible:
            raise FileNotFoundError(f"cannot read {path}: no file matches it")
        entries = list(map(Entry.named, sorted(visible)))
    elif file_format(path) == "list":
        if depth == _DEEPEST_LIST:
            raise ValueError(f"{path} is a list of files that includes itself")
        entries = list(_listed(path, detector, depth))
    else:
        return [Entry.named(path)]
    own = [entry for entry in entries if _may_hold(entry.path, detector)]
    if not own:
        raise ValueError(f"{path} has no file of {detector}; its first is {entries[0].path.name}")
    return own


def _may_hold(path: Path, detector: str) -> bool:
    """A pattern or a cache may cover a whole network; a standard name begins with its sites."""
    name = _STANDARD_NAME.fullmatch(path.name)
    return not name or lal_name(detector)[0] in name[1] or detector in path.name


def _listed(path: Path, detector: str, depth: int) -> Iterator[Entry]:
    """The entries of a LAL cache, an FFL or a file of paths."""
    for number, line, is_comment in lines(read_text(path).split("\n")):
        if is_comment:
            continue
        if not (fields := _list_line(line.strip())):
            raise ValueError(f"{path}: line {number} names no file of strain: {line[:60]!r}")
        file = _local(fields["name"])
        # LAL takes a relative path from the working folder, where a list is often made.
        if (path.parent / file).exists() or not file.exists():
            file = path.parent / file
        if file.suffix == ".ffl":
            yield from _expand(file, detector, depth + 1)
        elif start := fields.get("start"):
            yield Entry(file, float(start), float(start) + float(fields["duration"]))
        else:
            yield Entry.named(file)
