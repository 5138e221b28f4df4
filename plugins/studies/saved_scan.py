"""A scan's results: its grid of starts and sets of modes, and the Bayes factors between sets."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from .folder import TABLE
from .saved import SavedCampaign
from .starts import Starts
from .summary import Row, Summary


class Gain(NamedTuple):
    """ln B of one set of modes over another, and whether both integrations converged."""

    log_bayes_factor: float
    error: float
    converged: bool


def comparisons(sets: list[str]) -> list[tuple[str, str]]:
    """Each set, paired with every largest set that it contains."""
    modes = {label: set(label.split("+")) for label in sets}
    return [
        (larger, smaller)
        for larger in modes
        for smaller in modes
        if modes[smaller] < modes[larger]
        and not any(modes[smaller] < between < modes[larger] for between in modes.values())
    ]


class ScanResults(SavedCampaign):
    """What `scan` returns, and `load` for its folder.

    Attributes
    ----------
    table : pandas.DataFrame
        ``table.csv``: a row for each start and set of modes.
    results : mapping
        The bilby result of each finished job, by names such as ``"220+221_at_0M"``.
    warnings : list of str
        Each kind of warning once, after the jobs that gave it.
    missing : list of str
        The jobs that an interrupted run has still to do.
    folder : pathlib.Path or None
        Where it is saved.
    """

    @cached_property
    def starts(self) -> Starts:
        *offsets, unit = self.identity["starts"]
        return Starts(tuple(offsets), unit, self.identity["reference_mass"])

    @property
    def sets(self) -> list[str]:
        """The sets of modes, by labels such as 220+221."""
        return self.identity["mode_sets"]

    @cached_property
    def grid(self) -> dict[str, tuple[str, float]]:
        return self.starts.grid(self.sets)

    @property
    def names(self) -> list[str]:
        return list(self.grid)

    @property
    def truth(self) -> dict[str, float]:
        """The remnant of an injected binary."""
        return next((summary.truth for summary in self.summaries.values()), {})

    def at(self, label: str, offset: float) -> Summary | None:
        """The job of this set and start, if it is finished."""
        return self.summaries.get(self.starts.job_name(label, offset))

    @cached_property
    def comparisons(self) -> list[tuple[str, str]]:
        return comparisons(self.sets)

    def gains(self, label: str, offset: float) -> dict[str, Gain]:
        """ln B of a job over each set that it extends."""
        own = self.at(label, offset)
        return {
            smaller: Gain(
                own.log_bayes_factor - other.log_bayes_factor,
                math.hypot(own.log_bayes_factor_error, other.log_bayes_factor_error),
                own.converged and other.converged,
            )
            for larger, smaller in self.comparisons
            if own and larger == label and (other := self.at(smaller, offset))
        }

    def tables(self) -> dict[str, list[Row]]:
        rows = []
        for name, summary in self.summaries.items():
            label, offset = self.grid[name]
            row: Row = {"job": name, "modes": label, **self.starts.columns(offset)}
            gains = self.gains(label, offset)
            for smaller in dict.fromkeys(smaller for _, smaller in self.comparisons):
                column = f"log_bayes_factor_over_{smaller}"
                row[column], row[f"{column}_error"] = gains.get(smaller, ("", ""))[:2]
            rows.append(row | summary.columns())
        return {TABLE: rows}
