"""Many events' tests of Kerr, combined."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._files import free_folder

from ..bilby_json import read_json
from ..cautions import listed
from ..fitting.parsing import Setting, as_given, settings_of, unquoted
from ..fitting.result_file import CAMPAIGN_FILE, REQUEST_FILE, RESULT_FILE
from ..fitting.settings_file import read_settings
from ..fitting.summary import Summary, quantile_columns
from ..statistics.combination import PERCENTS, Combining, combination_in, read_combination
from ..statistics.events import Source, source_of
from ..statistics.population import combined
from ..studies.event_results import KERR, THEORY
from ..studies.runner import REPORT_FILE
from ..studies.store import StepResults
from ..tables import as_csv
from .declaration import PathLike, described
from .folders import load, save_whole

if TYPE_CHECKING:
    from bilby.core.result import Result

EVENTS = Setting(
    as_given,
    "EVENT …",
    "two or more: each a folder of analyze or event, a bilby JSON result, or a table of samples",
)
EVENTS_FILE = "events.csv"
_SETTINGS = {"events": EVENTS, **settings_of(Combining)}
_FILES = (
    *(RESULT_FILE, CAMPAIGN_FILE, REQUEST_FILE, REPORT_FILE, EVENTS_FILE),
    *(f"{name}.png" for name in ("population", "events", "influence")),
)


def _test_of_kerr(saved: StepResults, parameters: Sequence[str]) -> Source:
    """An event's test of Kerr, or else the one job that samples these deviations."""
    checks = getattr(saved, "checks", None)
    found = [
        (part, name)
        for part in (getattr(saved, "analyses", saved), checks)
        if part is not None
        for name, summary in part.summaries.items()
        if isinstance(summary, Summary)  # and no batch of trials, which keeps no samples
        and (
            deviations := {n for n in summary.sampled if n.startswith("delta_")}
            | {*summary.theory_parameters}
        )
        and deviations.issuperset(parameters)
    ]
    own = [(checks, name) for name in (THEORY, KERR) if checks and name in checks.summaries]
    # A test of another mode is for the combination to leave out.
    found = [each for each in own if each in found][:1] or found or own[-1:]
    if len(found) != 1:
        jobs = f"several: {listed([name for _, name in found], 3)}" if found else "none"
        raise ValueError(
            f"an event needs one analysis of {' and '.join(parameters) or 'deviations'}, and "
            f"{saved.folder or 'a campaign'} has {jobs}; give the file or the result of one job"
        )
    ((part, name),) = found
    path = str(saved.folder.absolute()) if saved.folder else None
    return source_of(part.results[name], parameters)._replace(path=path)


def _source(event: Any, parameters: Sequence[str]) -> Source:
    if isinstance(event, (str, os.PathLike)) and (path := Path(event).expanduser()).is_dir():
        event = path / RESULT_FILE if (path / RESULT_FILE).exists() else load(path.absolute())
    if isinstance(event, StepResults):
        return _test_of_kerr(event, parameters)
    return source_of(event, parameters)


def _sources(events: Any, parameters: Sequence[str]) -> dict[str, Source]:
    """The events by name: their keys, or else their files' or folders' names, or their places."""
    if isinstance(events, Mapping) and not any(
        isinstance(each, (list, np.ndarray)) for each in events.values()
    ):
        return {str(name): _source(event, parameters) for name, event in events.items()}
    if (
        isinstance(events, (str, Mapping))
        or not hasattr(events, "__iter__")
        or hasattr(events, "columns")
    ):
        raise ValueError("events must be a list of several events, or a mapping of them by name")
    sources = [_source(event, parameters) for event in events]
    paths = [Path((source.path or "").removesuffix(".gz")) for source in sources]
    names = [path.parent.name if path.name == RESULT_FILE else path.stem for path in paths]
    counts = Counter(names)
    return {
        name if name and counts[name] == 1 else f"{name or 'event'} {place}": source
        for place, (name, source) in enumerate(zip(names, sources, strict=True), 1)
    }


def _configured(config: PathLike) -> tuple[Mapping[str, str | None] | list[str], dict[str, Any]]:
    """The events' paths and the settings, in a settings file or an earlier combination."""
    path = Path(config).expanduser()
    if (content := read_json(path)) is not None:
        found = combination_in(read_combination(path, content))
        return {each.name: each.path for each in found.events}, vars(found.settings)
    values = read_settings(path, _SETTINGS)
    events = values.pop("events", "")
    if isinstance(events, Mapping):
        return {name: each and _beside(path, each) for name, each in events.items()}, values
    names = map(unquoted, events.split("," if "," in events else None))
    return [_beside(path, name) for name in names if name], values


def _beside(config: Path, name: str) -> str:
    return str(config.parent / Path(name).expanduser())


def _files(result: Result) -> dict[str, bytes]:
    found = combination_in(result)
    rows = [
        {key: value for key, value in event._asdict().items() if key != "intervals"}
        | quantile_columns(event.intervals, PERCENTS)
        for event in found.events
    ]
    return {REQUEST_FILE: found.request.encode(), EVENTS_FILE: as_csv(rows)}


def combine(
    events: Any = None,
    *,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    **given: Any,
) -> Result:
    """Find the mean and width of events' deviations from Kerr, as ``kerr-ringdown combine`` does.

    The `events` are a sequence, or a mapping by name. Each may also be a bilby result, whose prior
    is divided out, or a mapping of samples under a flat prior.

    Returns
    -------
    bilby.core.result.Result
        With ``mean_delta_f_221``, ``width_delta_f_221`` and so on in ``posterior``, beside
        ``common_delta_f_221``, one value for all events. ``log_bayes_factor`` is the population's
        against Kerr. ``meta_data["kerr_ringdown_combination"]`` has ``kerr_level`` and the rest.

    Warns
    -----
    UserWarning
        For each reason to distrust the result, which keeps them too.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> events = [{"delta_f_221": rng.normal(x, 0.02, 1000)} for x in np.linspace(0, 0.2, 30)]
    >>> posterior = combine(events, parameters="delta_f_221", samples=500).posterior
    >>> posterior[["mean_delta_f_221", "width_delta_f_221"]].median().round(2).tolist()
    [0.1, 0.06]
    """
    paths, values = ([], {}) if config is None else _configured(config)
    settings = Combining.parse(values | {k: v for k, v in given.items() if v is not None})
    if events is None and isinstance(paths, Mapping) and not all(paths.values()):
        raise ValueError(f"some events of {config} were given in Python; give all events again")
    folder = None if outdir is None else free_folder(outdir, _FILES)
    result = combined(_sources(paths if events is None else events, settings.parameters), settings)
    if folder is not None:
        save_whole(result, folder, _files(result), plots=plots, page=True)
    for caution in combination_in(result).cautions:
        warnings.warn(str(caution), stacklevel=2)
    return result


described(combine, _SETTINGS, {"outdir": None, "plots": True, "config": None})
