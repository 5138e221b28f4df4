"""The format of a file, told from its first bytes, as names and endings vary."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

from ..tables import lines, open_file, open_text, unpacked

Format = Literal["hdf5", "gwf", "npy", "xml", "list", "text"]

_SIGNATURES: dict[bytes, Format] = {b"\x89HDF": "hdf5", b"IGWD\0": "gwf", b"\x93NUMPY": "npy"}
_HEAD = 4096

# The lines of a list of files: a LAL cache, an FFL (or an FFL of FFLs), and bare paths.
LAL_CACHE_LINE = re.compile(
    r"(?:[A-Z][A-Z\d]*|-)\s+\S+\s+(?:[\d.]+\s+[\d.]+|-\s+-)\s+\S*[/.]\S*[A-Za-z/]\S*"
)
FFL_LINE = re.compile(r"(.+\.(?:gwf|ffl|hdf5?|h5))\s+([\d.]+)\s+([\d.]+)(\s+[\d.]+\s+[\d.]+)?")
_PATH_LINE = re.compile(r".+\.(?:gwf|hdf5?|h5|txt|csv|dat|gz|npy)")


def file_format(path: Path) -> Format:
    """Return a file's format; ``"list"`` is a list of other files."""
    with open_file(path) as file, unpacked(file, path) as stream:
        head, is_packed = stream.read(_HEAD), stream is not file
    if not head:
        raise OSError(f"{path} is empty")
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            if is_packed:
                raise ValueError(f"{path} is a gzipped binary file; unpack it with gunzip")
            return name
    with open_text(path) as characters:
        text = characters.read(_HEAD)
    if "<LIGO_LW" in text:
        return "xml"
    rows = [line.text.strip() for line in lines(text.split("\n")) if not line.is_comment]
    # The last of these rows may be cut short.
    rows = rows[:-1] if len(text) == _HEAD else rows
    forms = (LAL_CACHE_LINE, FFL_LINE, _PATH_LINE)
    listed = sum(any(form.fullmatch(row) for form in forms) for row in rows[:8])
    return "list" if 2 * listed > len(rows[:8]) else "text"
