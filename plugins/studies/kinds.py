"""The kinds of results that the verbs save, and opening each from any release."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from kerr_ringdown._checks import choice

from ..bilby_json import read_json
from ..fitting.result_file import CAMPAIGN_FILE, RESULT_FILE, read_result
from ..numerical_relativity import load_fit
from ..statistics.combination import RECORD, is_combination, read_combination
from .background_results import BackgroundResults
from .catalogue import CATALOG_FILE, CatalogResults
from .event_results import EventResults
from .forecast_results import FILES, FORECAST_FILE, ForecastResults
from .injections import InjectionResults
from .scan import ScanResults
from .search_results import SearchResults
from .store import StepResults, Store

_FIT_FILE = "fit.json"
# By the command in a folder's identity.
_RESULTS = {
    "scan": ScanResults,
    "inject": InjectionResults,
    "inject --imr": ScanResults,
    "background": BackgroundResults,
    "identify": SearchResults,
    "event": EventResults,
    "event checks": StepResults,
}


def verb_of(results: Any) -> str:
    """The command that made some results."""
    if isinstance(results, StepResults):
        return results.identity["command"].split()[0]
    if isinstance(results, ForecastResults):
        return "forecast"
    if isinstance(results, CatalogResults):
        return "catalog"
    if hasattr(results, "posterior"):
        return "combine" if is_combination(results) else "analyze"
    if hasattr(results, "stable_amplitudes"):
        return "fit-nr"
    raise ValueError(f"a {type(results).__name__} is not what a verb of kerr-ringdown returns")


def kind_of_results(results: Any) -> str:
    """The verb whose figures and report suit some results, which must have a finished job."""
    if not isinstance(results, StepResults):
        return verb_of(results)
    if not results.summaries:
        raise ValueError(f"{results.folder} has no finished job to show")
    return next(name for name, kind in _RESULTS.items() if kind is type(results))


def open_saved(path: Path) -> Any:
    """What the verb that wrote a folder or a result's file returned."""
    path = path.parent if path.name in (CAMPAIGN_FILE, _FIT_FILE, FORECAST_FILE) else path
    if (store := Store(path)).is_begun:
        command = store.manifest().identity.get("command")
        return _RESULTS[choice(f"the command in {path}", command, _RESULTS)](store)
    if (path / CATALOG_FILE).exists():
        return CatalogResults(store)
    if (file := path if path.is_file() else path / RESULT_FILE).exists():
        content = read_json(file) or {}
        is_combined = RECORD in (content.get("meta_data") or ())
        return (read_combination if is_combined else read_result)(file, content)
    if (path / _FIT_FILE).exists():
        return load_fit(path)
    if (path / FORECAST_FILE).exists():
        return ForecastResults({name: (path / name).read_bytes() for name in FILES}, path)
    state = "holds no result of kerr-ringdown" if path.exists() else "does not exist"
    raise FileNotFoundError(f"{path} {state}")
