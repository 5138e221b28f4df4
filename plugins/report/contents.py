"""Which report each verb's results get."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..studies.kinds import kind_of_results
from . import background, catalogue, combination, event, fit, forecast, injections, scan, search
from .parts import Contents

_CONTENTS: dict[str, Callable[[Any], Contents]] = {
    "analyze": fit.contents,
    "scan": scan.contents,
    "inject": injections.contents,
    "event": event.contents,
    "background": background.contents,
    "identify": search.contents,
    "forecast": forecast.contents,
    "catalog": catalogue.contents,
    "combine": combination.contents,
}


def contents_of(results: Any) -> Contents:
    """Those of what a verb returned."""
    if (kind := kind_of_results(results)) not in _CONTENTS:
        raise ValueError(f"a report needs the results of {', '.join(_CONTENTS)}, not of {kind}")
    return _CONTENTS[kind](results)
