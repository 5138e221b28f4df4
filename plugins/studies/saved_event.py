"""An event's study as a value: its scan, the checks that follow it, and its summary."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from kerr_ringdown._files import atomic_path

from ..fitting.result_file import CAMPAIGN_FILE
from ..fitting.settings_record import check_version
from .folder import TABLE
from .saved import SavedCampaign
from .saved_background import BackgroundResults
from .saved_scan import ScanResults
from .summary import Row

SUMMARY_FILE, SUMMARY_VERSION = "summary.json", 1
CHECKS_FOLDER, BACKGROUND_FOLDER = "checks", "background"
KERR, IMR_PRIOR, DRAW = "kerr", "imr_prior", "draw"


class Focus(NamedTuple):
    """What the findings rest on: `modes` against `null` from `start`, and a set from later on."""

    modes: str
    null: str | None
    start: float
    late_start: float

    @property
    def sets(self) -> list[str]:
        return [self.null, self.modes] if self.null else [self.modes]

    @property
    def late_modes(self) -> str:
        return self.sets[0]


def check_name(key: str, label: str) -> str:
    """The job of one check with one set of modes."""
    return f"{key}_{label}"


class CheckResults(SavedCampaign):
    """The jobs in an event's ``checks`` folder."""

    @property
    def names(self) -> list[str]:
        return self.identity["jobs"]

    def tables(self) -> dict[str, list[Row]]:
        return {TABLE: [{"job": name, **each.columns()} for name, each in self.summaries.items()]}


class EventResults(ScanResults):
    """What `event` returns, and `load` for its folder.

    Attributes
    ----------
    table, results, warnings, missing, folder
        Those of its scan.
    summary : dict
        ``summary.json``: the findings, and the numbers behind them. None until the study is done.
    checks
        The tests of Kerr, other settings, and draws of time and sky: a ``table`` and ``results``.
    background
        What `background` returns for the added mode. None if there were no trials.
    """

    @property
    def focus(self) -> Focus:
        """The sets and starts that the findings rest on."""
        study = self.identity["study"]
        return Focus(study["modes"], study["null"], study["start"], study["late_start"])

    def _part(self, name: str, kind: type[SavedCampaign]) -> Any:
        path = self.storage.path / name
        return kind(self.storage.within(name)) if (path / CAMPAIGN_FILE).exists() else None

    @cached_property
    def checks(self) -> CheckResults | None:
        return self._part(CHECKS_FOLDER, CheckResults)

    @cached_property
    def background(self) -> BackgroundResults | None:
        return self._part(BACKGROUND_FOLDER, BackgroundResults)

    @property
    def summary(self) -> dict[str, Any] | None:
        if not (path := self.storage.path / SUMMARY_FILE).exists():
            return None
        try:
            content = json.loads(path.read_bytes())
            version = content["format_version"]
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{path} is not a whole summary; remove it to have it made again"
            ) from None
        check_version(path, version, SUMMARY_VERSION)
        return content

    def save_summary(self, summary: Mapping[str, Any]) -> None:
        """Write ``summary.json``, which must not exist."""
        content = {"format_version": SUMMARY_VERSION, **summary}
        with atomic_path(self.storage.path / SUMMARY_FILE) as scratch:
            scratch.write_text(json.dumps(content, indent=1, allow_nan=False))
