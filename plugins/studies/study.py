"""An event's whole study: a scan, the checks at one of its starts, and a background."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from kerr_ringdown._checks import integer, within

from ..fitting.event_data import EventData, read_event
from ..fitting.notices import collected_warnings
from ..fitting.settings import NATIVE, Settings
from ..posteriors import BinaryPosterior, read_posterior
from ..statistics.area import initial_areas
from .background import run_background
from .checks import Checks
from .folder import Folder
from .runner import Workers, run_campaign
from .saved_event import BACKGROUND_FOLDER, CHECKS_FOLDER, CheckResults, EventResults, Focus
from .saved_scan import comparisons
from .scan import Scan, mode_sets
from .starts import Starts, check_starts, one_start

DEFAULTS = {
    "starts": "0:20:2M",
    "mode_sets": "220 220+221",
    "sample_rate": NATIVE,
    "first_sample": "midpoint",
    "samples": 1500,
    "trials": 1000,
    "draws": 20,
}
# The starts that the findings rest on are fixed beforehand, as choosing them by the data would
# overstate a mode. They are the scan's nearest to these: with an overtone, and for 220 alone.
EARLY, LATE = "6M", "14M"
_MOST = {"trials": 10_000_000, "draws": 40}
_KERR_RANGES = ("delta_f_range", "delta_tau_range")


def _nearest(starts: Starts, name: str, given: Any, default: str) -> float:
    """The scan's offset for one of the two starts."""
    if given is None and starts.reference_mass is None:
        return starts.offsets[0 if default == EARLY else -1]
    seconds = one_start(default if given is None else given, starts.reference_mass)
    offset = min(starts.offsets, key=lambda each: abs(starts.seconds(each) - seconds))
    if given is not None and abs(starts.seconds(offset) - seconds) > 1e-7:
        raise ValueError(
            f"{name} must be one of the starts; the nearest is {offset:g}{starts.unit}"
        )
    return offset


@dataclass(frozen=True)
class Study:
    """`options` are the counts of trials and draws, and the ranges of the tests of Kerr."""

    event: EventData
    scan: Scan
    focus: Focus
    options: dict[str, Any]
    inspiral: BinaryPosterior | None

    @classmethod
    def of(cls, given: dict[str, Any]) -> Study:
        """The study of ``kerr-ringdown event``, from its unchecked settings."""
        values: dict[str, Any] = {
            k: v for k, v in DEFAULTS.items() if k != "mode_sets" or "modes" not in given
        }
        values |= given
        options: dict[str, Any] = {name: integer(name, values.pop(name)) for name in _MOST}
        for name, most in _MOST.items():
            within(name, float(options[name]), 0, most)
        if "draws" in given and "posterior" not in given:
            raise ValueError("draws of the time and sky need a posterior")
        ranges = {
            name: (values.get if values.get("deviations") else values.pop)(name, None)
            for name in _KERR_RANGES
        }
        kerr = Settings.of({"t0": 1e9, "ra": 0, "dec": 0, "deviations": "220", **ranges})
        options |= {name: getattr(kerr, name) for name in _KERR_RANGES}
        offsets, early, late, inspiral = (
            values.pop(name, None)
            for name in ("starts", "start", "late_start", "inspiral_posterior")
        )
        check_starts(offsets, values)
        if inspiral is not None and not isinstance(inspiral, BinaryPosterior):
            inspiral = read_posterior(inspiral)

        event = read_event(values, mode_sets)
        if inspiral is not None:
            with collected_warnings():  # the summary repeats them
                initial_areas(inspiral, event.recordings.provenance)
        scan = Scan.on(event, offsets, "event")
        modes, null = next(iter(comparisons(list(scan.sets))), (next(iter(scan.sets)), None))
        starts = (
            _nearest(scan.starts, "start", early, EARLY),
            _nearest(scan.starts, "late_start", late, LATE),
        )
        focus = Focus(modes, null, *starts)
        study = {**focus._asdict(), **options, "inspiral": inspiral and inspiral.sha256}
        return cls(
            event, replace(scan, origin={**scan.origin, "study": study}), focus, options, inspiral
        )

    def run(self, folder: Folder, workers: Workers) -> EventResults:
        """Do whatever `folder` lacks."""
        saved = run_campaign(self.scan, EventResults, folder, workers)
        checks = Checks(self.event, self.scan, self.focus, self.options, saved.manifest.digest)
        run_campaign(checks, CheckResults, folder.within(CHECKS_FOLDER), workers)
        if self.focus.null and (trials := self.options["trials"]):
            null, alternative = (self.scan.sets[label] for label in self.focus.sets)
            start = replace(self.scan.starts, offsets=(self.focus.start,))
            inner = folder.within(BACKGROUND_FOLDER)
            run_background(self.event, null, alternative, start, trials, inner, workers)
        return saved
