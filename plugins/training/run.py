"""Regenerating the learned fits: in parallel, with progress, and resuming where it stopped."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from kerr_ringdown import learn
from kerr_ringdown._files import atomic_path
from kerr_ringdown.spectrum import learned
from kerr_ringdown.spectrum.learned import Family
from kerr_ringdown.spectrum.modes import Mode

from ..processes import on_processes
from .pieces import train

ALL_MODES = tuple(
    Mode(l, m, n)
    for l in range(2, learned.MAX_L + 1)
    for m in range(l + 1)
    for n in range(len(learned.VALIDATED_SPIN))
)
FILES = (learned.COEFFICIENT_FILE, learned.INDEX_FILE)


def regenerate(
    modes: Sequence[Mode], outdir: Path, cache: Path, *, jobs: int, overwrite: bool = False
) -> None:
    """Learn `modes` and write them to `outdir`, beside any other modes that are there.

    Each finished mode is kept under `cache`, and is not learned again by the same code.
    """
    wanted = sorted({mode._replace(m=abs(mode.m)) for mode in modes})
    for mode in wanted:
        if mode not in ALL_MODES:
            raise ValueError(f"the mode {mode.label} is outside the fits' range, l <= 7 and n <= 7")
    if not overwrite and any((outdir / name).exists() for name in FILES):
        raise FileExistsError(f"{outdir} already holds fits; pass --overwrite to replace them")
    families = read_fits(outdir) if len(wanted) < len(ALL_MODES) else {}
    outdir.mkdir(parents=True, exist_ok=True)
    cache = cache / _fingerprint()
    paths = {mode: cache / mode.label for mode in wanted}
    _train_missing(paths, jobs)
    families |= {mode: read_fits(path)[mode] for mode, path in paths.items()}
    write_fits(families, outdir, overwrite=overwrite)


def _train_missing(paths: dict[Mode, Path], jobs: int) -> None:
    """Fill the cache. A mode that fails does not stop the others."""
    tasks = {
        partial(_train_into, *item): item[0] for item in paths.items() if not read_fits(item[1])
    }
    failures = []
    with (
        tqdm(total=len(paths), initial=len(paths) - len(tasks), unit="mode") as progress,
        closing(on_processes(tasks, min(jobs, len(tasks)))) as finished,
    ):
        for task, outcome in finished:
            if isinstance(outcome, ValueError):
                failures.append(f"mode {tasks[task].label}: {outcome}")
            elif isinstance(outcome, Exception):
                raise outcome
            progress.update()
    if failures:
        raise ValueError(f"no fits were written, because of {'; '.join(failures)}")


def _train_into(mode: Mode, path: Path) -> None:
    write_fits({mode: train(mode)}, path, overwrite=True)


def _fingerprint() -> str:
    """A name for this version of the solver and learners, so that no stale fit is resumed."""
    digest = hashlib.sha256(repr(learned.VALIDATED_SPIN).encode())
    for package in (__file__, learn.__file__):
        for source in sorted(Path(package).parent.glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def read_fits(folder: Path) -> dict[Mode, Family]:
    """Every family stored in a folder, which may hold none."""
    if not (folder / learned.INDEX_FILE).exists():
        return {}
    store = learned.Store(str(folder))
    return {Mode(*map(int, key)): store.read(*map(int, key)) for key in store.modes}


def write_fits(families: Mapping[Mode, Family], folder: Path, *, overwrite: bool = False) -> None:
    """Store the families of modes with m ≥ 0, leaving out each series' trailing zeros."""
    entries, series, start = [], [], 0
    for mode, family in sorted(families.items()):
        trimmed = [[np.trim_zeros(column, "b") for column in piece.T] for piece in family.pieces]
        lengths = [[len(column) for column in piece] for piece in trimmed]
        entry = {
            "zero_damped": family.zero_damped,
            "lbars": family.lbars,
            "edges": family.edges,
            "start": start,
            "lengths": lengths,
        }
        entries.append(f'"{mode.label}":{json.dumps(entry, separators=(",", ":"))}')
        series += [column for piece in trimmed for column in piece]
        start += sum(map(sum, lengths))
    header = f'"version":{learned.FORMAT_VERSION},"coefficients":{start}'
    folder.mkdir(parents=True, exist_ok=True)
    with (
        atomic_path(folder / learned.INDEX_FILE, overwrite=overwrite) as index,
        atomic_path(folder / learned.COEFFICIENT_FILE, overwrite=overwrite) as coefficients,
    ):
        np.save(coefficients, np.concatenate(series).astype(learned.DTYPE))
        index.write_text("{" + header + ',"modes":{\n' + ",\n".join(entries) + "\n}}\n", "utf-8")
