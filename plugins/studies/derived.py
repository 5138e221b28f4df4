"""Tables, plots and reports, which follow a folder's results and never cost a user's own file.

One made from unfinished results is provisional: a hidden mark beside it holds its checksum.
"""

from __future__ import annotations

import hashlib
import itertools
import warnings
from pathlib import Path

from kerr_ringdown._files import write_whole

MARK = ".provisional"
# How a whole file of each kind begins and ends.
_ENDS = {
    ".png": (b"\x89PNG", b"IEND\xaeB`\x82"),
    ".pdf": (b"%PDF", b"%%EOF"),
    ".html": (b"<!DOCTYPE html>", b"</html>"),
}


def mark_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{MARK}")


def is_due(path: Path) -> bool:
    """Whether a plot or a report is absent, provisional or cut short. Any other is kept."""
    if not path.exists() or mark_of(path).exists():
        return True
    held, (first, last) = path.read_bytes(), _ENDS[path.suffix]
    return first.startswith(held[: len(first)]) and last not in held


def clear(path: Path, content: bytes = b"") -> None:
    """Free a name. A file is renamed, unless it matches its mark or is the start of `content`."""
    if not path.exists():
        return
    held, mark = path.read_bytes(), mark_of(path)
    if content.startswith(held) or (mark.exists() and mark.read_bytes() == _checksum(held)):
        return path.unlink()
    names = (path.with_stem(f"{path.stem}.earlier{number}") for number in itertools.count(1))
    aside = path.rename(next(name for name in names if not name.exists()))
    warnings.warn(f"{path} does not match the results, and is kept as {aside.name}", stacklevel=2)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def derive(path: Path, content: bytes, *, is_final: bool = True) -> None:
    """Bring a file up to date."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not (is_held := path.exists() and path.read_bytes() == content):
        clear(path, content)
    if is_final:
        mark_of(path).unlink(missing_ok=True)
    else:
        write_whole(mark_of(path), _checksum(content), overwrite=True)
    if not is_held:
        write_whole(path, content)


def clear_provisional(folder: Path) -> None:
    """Remove what shows a finished run as unfinished. The marks stay, to say what was wanted."""
    for mark in folder.glob(f"**/.*{MARK}"):
        clear(mark.with_name(mark.name[1:].removesuffix(MARK)))
