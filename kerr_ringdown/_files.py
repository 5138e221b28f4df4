"""Writing a file whole or not at all, and never over a result."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def sweep(folder: Path, target: Path | None = None) -> None:
    """Remove the scratch files that killed processes left of one target, or of any below."""
    stem, suffix = map(glob.escape, (target.stem, target.suffix)) if target else ("*", ".*")
    for scratch in folder.glob(f"{'' if target else '**/'}.{stem}.{'[0-9a-f]' * 12}{suffix}"):
        scratch.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes, *, overwrite: bool = False) -> None:
    """Write a file whole or not at all. On Linux a new one has no name until it is whole."""
    sweep(path.parent, path)
    with suppress(AttributeError, OSError):
        number = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
        with open(number, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(number)
            # Only with a folder's descriptor does Python follow the link.
            return os.link(f"/proc/self/fd/{number}", path, src_dir_fd=number)
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(content)


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    if not overwrite and target.exists():
        raise FileExistsError(f"{target} already exists; choose another name or remove it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    sweep(target.parent, target)
    scratch = target.with_name(f".{target.stem}.{os.urandom(6).hex()}{target.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as stream:
            os.fsync(stream.fileno())
        if not overwrite and target.exists():
            raise FileExistsError(f"{target} appeared while it was being written, and is kept")
        os.replace(scratch, target)
    except OSError as error:
        # A full disk names no file, and the scratch file's name would mean nothing.
        if error.errno is None or error.filename not in (None, scratch, str(scratch)):
            raise
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def free_folder(outdir: str | os.PathLike[str], names: Iterable[str]) -> Path:
    """Refuse a folder that cannot take files of these names without loss, before any work."""
    folder = Path(outdir).expanduser()
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"outdir: {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"outdir: cannot write in {nearest}")
    for name in names:
        if (folder / name).exists():
            raise FileExistsError(
                f"{folder} already holds a result ({name}); choose another outdir"
            )
    return folder
