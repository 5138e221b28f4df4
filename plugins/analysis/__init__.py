"""Every command of ``kerr-ringdown`` on strain, as a function that returns a value."""

from ..studies.background_results import BackgroundResults
from ..studies.catalogue import CatalogResults
from ..studies.event_results import EventResults
from ..studies.forecast_results import ForecastResults
from ..studies.injections import InjectionResults
from ..studies.scan import ScanResults
from ..studies.search_results import SearchResults
from .catalogue import catalog
from .folders import load, plot, report
from .forecasting import forecast
from .identification import identify
from .population import combine
from .verbs import analyze, background, event, inject, scan

__all__ = [
    "BackgroundResults",
    "CatalogResults",
    "EventResults",
    "ForecastResults",
    "InjectionResults",
    "ScanResults",
    "SearchResults",
    "analyze",
    "background",
    "catalog",
    "combine",
    "event",
    "forecast",
    "identify",
    "inject",
    "load",
    "plot",
    "report",
    "scan",
]
