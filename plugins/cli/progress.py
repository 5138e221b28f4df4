"""A campaign's progress, on standard error."""

from __future__ import annotations

import sys
from typing import Any

from ..studies.runner import Progress


class ProgressBar:
    """A bar for each run of jobs that reports to it."""

    def __init__(self, outdir: str) -> None:
        self._outdir = outdir
        self._bar: Any = None

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def __call__(self, now: Progress) -> None:
        from tqdm import tqdm

        # A log file gets the bar with the first result, and then only now and again.
        is_log = not sys.stderr.isatty()
        if self._bar is None:
            if now.done:
                print(
                    f"{now.done} of {now.total} jobs are already done in {self._outdir}", flush=True
                )
            if now.done < now.total:
                pace = {"mininterval": 0, "miniters": 1, "delay": 1e-6 if is_log else 0}
                self._bar = tqdm(
                    desc="Analysing", total=now.total, initial=now.done, unit="job", **pace
                )
            return
        if now.failed or now.unconverged:
            self._bar.set_postfix(failed=now.failed, unconverged=now.unconverged, refresh=False)
        if now.done:
            self._bar.update(now.done - self._bar.n)
            self._bar.mininterval = 10 if is_log else 0.1
        if now.done == now.total:
            self.__exit__()
