"""Regenerating the learned fits: in parallel, with progress, and resuming where it stopped."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from tqdm import tqdm

from kerr_ringdown import learn
from kerr_ringdown.spectrum import learned
from kerr_ringdown.spectrum.learned_data import Family
from kerr_ringdown.spectrum.modes import Mode

from ..processes import on_processes
from . import storage
from .family import learn_family
from .samples import follow

ALL_MODES = tuple(
    Mode(l, m, n)
    for l in range(2, learned.MAX_L + 1)
    for m in range(l + 1)
    for n in range(len(learned.VALIDATED_SPIN))
)


def train(mode: Mode) -> Family:
    """Solve for a mode with m ≥ 0 at all spins, and learn its fits."""
    corotating = follow(*mode)
    counter_rotating = follow(mode.l, -mode.m, mode.n) if mode.m else corotating
    return learn_family(mode, corotating, counter_rotating)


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
    if not overwrite and any((outdir / name).exists() for name in storage.FILES):
        raise FileExistsError(f"{outdir} already holds fits; pass --overwrite to replace them")
    families = storage.read(outdir) if len(wanted) < len(ALL_MODES) else {}
    outdir.mkdir(parents=True, exist_ok=True)
    cache = cache / _fingerprint()
    paths = {mode: cache / mode.label for mode in wanted}
    failures = _train_missing(paths, jobs)
    if failures:
        raise ValueError(f"no fits were written, because of {'; '.join(failures)}")
    families |= {mode: storage.read(path)[mode] for mode, path in paths.items()}
    storage.write(families, outdir, overwrite=overwrite)


def _train_missing(paths: dict[Mode, Path], jobs: int) -> list[str]:
    """Fill the cache, and return what went wrong with any mode."""
    tasks = {
        partial(_train_into, *item): item[0] for item in paths.items() if not storage.read(item[1])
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
    return failures


def _train_into(mode: Mode, path: Path) -> None:
    storage.write({mode: train(mode)}, path, overwrite=True)


def _fingerprint() -> str:
    """A name for this version of the solver and learners, so that no stale fit is resumed."""
    digest = hashlib.sha256(repr(learned.VALIDATED_SPIN).encode())
    for package in (__file__, learn.__file__):
        for source in sorted(Path(package).parent.glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
