"""Strain files from the Gravitational Wave Open Science Center, all of one release.

gwpy's `fetch_open_data` goes on to an older release after any error, and does not say which one it
read. Here the release is chosen first, from the lists of the `gwosc` client, and an error is final.
"""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from .files import Entry
from .stretch import LENGTH, reach

# An event's 32 s file starts 15 or 16 s before it. It serves if it has this much either side of t0.
_LEAST_MARGIN = 14
# The longest files, in seconds. An event may lie that far after t0, and its file still hold t0.
_LONGEST_FILE = 4096

_ATTEMPTS = 4
_LONGEST_WAIT = 30.0
_TIMEOUT = 60.0
_PASSING_FAULTS = (429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Release:
    """An event's version or an observing run, with the URLs of its files near t0."""

    name: str
    files: dict[str, Entry]

    def choices(self, t0: float) -> Iterator[list[str]]:
        """Yield the sets of files that serve ``t0``, the least to download first.

        A later set is of use where an earlier one has a gap, for the stretch to slide away from.
        """
        middle = math.floor(t0)
        for duration in sorted({entry.end - entry.start for entry in self.files.values()}):
            files = {url: e for url, e in self.files.items() if e.end - e.start == duration}
            margin = _LEAST_MARGIN if duration <= LENGTH else LENGTH // 2
            seconds = range(middle - margin, middle + margin)
            if all(any(e.start <= s < e.end for e in files.values()) for s in seconds):
                for low, high in ((middle - LENGTH // 2, middle + LENGTH // 2), reach(t0)):
                    yield sorted(url for url, e in files.items() if e.start < high and e.end > low)


def find_release(detector: str, t0: float, sample_rate: float) -> Release:
    """Return the newest release that has ``t0``, at the lower rate that ``sample_rate`` allows."""
    from gwosc.api import DEFAULT_URL

    # The client reads this variable only once, as it is imported.
    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    rate = 4096 if sample_rate <= 4096 else 16384
    problem = f"could not get {detector} data for GPS {t0:.4f} from {host}"
    with _one_error(problem):
        for name, urls in _releases(detector, t0, rate, host):
            files = {url: Entry.named(Path(url.rpartition("/")[2])) for url in urls}
            release = Release(name, {url: e for url, e in files.items() if e.end < math.inf})
            if any(release.choices(t0)):
                return release
    raise OSError(f"{problem}: no release has the {LENGTH} s around that time at {rate} Hz")


def _releases(detector: str, t0: float, rate: int, host: str) -> Iterator[tuple[str, list[str]]]:
    """Yield names and URLs: first the nearest event's best catalogue and version, last runs."""
    from gwosc.api import v2
    from gwosc.datasets import find_datasets
    from gwosc.locate import get_run_urls

    def rank(event: dict[str, Any]) -> tuple[int, bool, bool, int]:
        catalogue = event["catalog"].lower()
        is_tentative = "marginal" in catalogue or "preliminary" in catalogue
        distance = round(abs(event["gps"] - t0) / LENGTH)
        return distance, is_tentative, "confident" not in catalogue, -event["version"]

    low, high = map(int, reach(t0))
    events = v2.fetch_event_versions(segment=(low, high + _LONGEST_FILE), host=host)
    for event in sorted((each for each in events if detector in each["detectors"]), key=rank):
        name = event["shortName"]
        files = v2.fetch_event_strain_data(name, detector=detector, sample_rate=rate, host=host)
        yield name, [file["download_url"] for file in files]
    for run in find_datasets(detector=detector, type="run", segment=(low, high), host=host):
        yield run, get_run_urls(run, detector, low, high, sample_rate=rate, host=host)


def download(url: str, release: Release, cleanup: ExitStack) -> Path:
    """Fetch a file. Unless ``GWPY_CACHE`` keeps it, it is removed as ``cleanup`` closes."""
    from astropy.utils.data import download_file
    from gwpy.utils.env import bool_env

    keep = bool_env("GWPY_CACHE", default=False)
    with _one_error(f"could not get {url} of the release {release.name}"):
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                path = Path(download_file(url, cache=keep, show_progress=False, timeout=_TIMEOUT))
                break
            except HTTPError as error:
                if error.code not in _PASSING_FAULTS or attempt == _ATTEMPTS:
                    raise
                wait = error.headers.get("Retry-After", "")
                time.sleep(min(float(wait) if wait.isdecimal() else attempt, _LONGEST_WAIT))
    if not keep:
        cleanup.callback(path.unlink)
    return path


@contextmanager
def _one_error(problem: str) -> Iterator[None]:
    """Turn the errors of four libraries into one OSError of one line."""
    # Without a handler, the client's own report of the failure would be printed too.
    logger, silence = logging.getLogger("gwosc"), logging.NullHandler()
    logger.addHandler(silence)
    try:
        yield
    except Exception as error:
        cause: Any = error
        # The client wraps its last answer, or its last timeout, in tenacity's RetryError.
        if attempt := getattr(error, "last_attempt", None):
            cause = attempt.exception() or attempt.result()
        status = getattr(cause, "status_code", None) or getattr(cause, "code", None)
        if status in _PASSING_FAULTS:
            reason = (
                f"the server keeps answering {status} ({cause.reason}); try again later, "
                "or give a file"
            )
        else:
            reason = " ".join(str(cause).split()) or type(cause).__name__
        raise OSError(f"{problem}: {reason}") from None
    finally:
        logger.removeHandler(silence)
