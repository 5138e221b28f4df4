"""Every command of ``kerr-ringdown`` on strain, as a function that returns a value."""

from ..studies.saved_background import BackgroundResults
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_event import EventResults
from ..studies.saved_scan import ScanResults
from .false_alarms import background
from .folders import load, plot, report
from .many import inject, scan
from .population import combine
from .single import analyze
from .whole_event import event

__all__ = [
    "BackgroundResults",
    "EventResults",
    "InjectionResults",
    "ScanResults",
    "analyze",
    "background",
    "combine",
    "event",
    "inject",
    "load",
    "plot",
    "report",
    "scan",
]
