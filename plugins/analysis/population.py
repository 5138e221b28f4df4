"""Many events' tests of Kerr, combined."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import integer, within
from kerr_ringdown._files import atomic_path, free_folder
from kerr_ringdown.likelihood.parameters import Range

from ..cautions import listed
from ..fitting.parsing import span
from ..fitting.result_file import CAMPAIGN_FILE, RESULT_FILE, save_result
from ..statistics.combination import combination_record
from ..statistics.events import Source, source_of
from ..statistics.population import chosen_parameters, combined
from ..studies.event_results import KERR
from ..studies.runner import REPORT_FILE
from ..studies.store import StepResults, as_csv
from .declaration import PathLike
from .folders import load, plot

if TYPE_CHECKING:
    from bilby.core.result import Result

EVENTS_FILE = "events.csv"
_FILES = (
    *(RESULT_FILE, CAMPAIGN_FILE, REPORT_FILE, EVENTS_FILE),
    *(f"{name}.png" for name in ("population", "events", "influence")),
)


def _test_of_kerr(saved: StepResults, parameters: Sequence[str]) -> Source:
    """An event's test of Kerr, or else the one job that samples these deviations."""
    found = [
        (part, name)
        for part in (saved, getattr(saved, "checks", None))
        if part is not None
        for name, summary in part.summaries.items()
        if (deviations := {each for each in summary.sampled if each.startswith("delta_")})
        and deviations.issuperset(parameters)
    ]
    found = [each for each in found if each[1] == KERR] or found
    if len(found) != 1:
        jobs = f"several: {listed([name for _, name in found], 3)}" if found else "none"
        raise ValueError(
            f"an event needs one analysis of {' and '.join(parameters) or 'deviations'}, and "
            f"{saved.folder or 'a campaign'} has {jobs}; give the file or the result of one job"
        )
    ((part, name),) = found
    return source_of(part.results[name])._replace(path=str(saved.folder) if saved.folder else None)


def _source(event: Any, parameters: Sequence[str]) -> Source:
    if isinstance(event, (str, os.PathLike)) and (path := Path(event).expanduser()).is_dir():
        event = path / RESULT_FILE if (path / RESULT_FILE).exists() else load(path.absolute())
    if isinstance(event, StepResults):
        return _test_of_kerr(event, parameters)
    return source_of(event)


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
    paths = [Path(source.path or "") for source in sources]
    names = [path.parent.name if path.name == RESULT_FILE else path.stem for path in paths]
    counts = Counter(names)
    return {
        name if name and counts[name] == 1 else f"{name or 'event'} {place}": source
        for place, (name, source) in enumerate(zip(names, sources, strict=True), 1)
    }


def _wide_range(name: str, value: Any) -> Range | None:
    ends = None if value is None else span()(name, value)
    if ends and ends[0] == ends[1]:
        raise ValueError(f"{name} must have some width, not be {ends[0]:g} alone")
    return ends


def _save(result: Result, folder: Path, plots: bool) -> None:
    from ..report.page import write_report

    save_result(result, folder)
    rows = [
        {key: value for key, value in event.items() if key != "intervals"}
        | {
            f"{name}_q{percent:02}": value
            for name, values in event["intervals"].items()
            for percent, value in zip((5, 50, 95), values, strict=True)
        }
        for event in combination_record(result)["events"]
    ]
    with atomic_path(folder / EVENTS_FILE) as scratch:
        scratch.write_bytes(as_csv(rows))
    if plots:
        write_report(result, folder, plot(result, folder))


def combine(
    events: Any,
    *,
    parameters: str | Sequence[str] | None = None,
    mean_range: Any = None,
    width_range: Any = None,
    prior_range: Any = None,
    samples: int | str = 5000,
    seed: int | str = 0,
    outdir: PathLike | None = None,
    plots: bool = True,
) -> Result:
    """Find the mean and width of events' deviations from Kerr, as ``kerr-ringdown combine`` does.

    Parameters
    ----------
    events : sequence, or mapping by name
        Two or more. Each is a bilby result, its JSON file or its folder, whose prior is divided
        out; or samples under a flat prior, as a mapping or a text table.
    parameters : str or sequence of str, optional
        One deviation, such as ``"delta_f_221"``, or two to combine jointly. By default, those
        that the events have.
    mean_range, width_range : pair of floats, optional
        The population's flat priors. By default -0.5 to 0.5 and 0 to 0.5, or the first multiple
        of those that holds the events' samples.
    prior_range : pair of floats, optional
        The range of the flat prior behind plain samples, which their Bayes factors need.
    samples, seed : int
        The least number of effective samples, and the seed.
    outdir : path, optional
        A folder for ``result.json``, ``events.csv``, the plots and ``report.html``.
    plots : bool
        Whether to write the plots and the report into `outdir`.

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
    words = [parameters] if isinstance(parameters, str) else parameters or ()
    names = " ".join(map(str, words)).replace(",", " ").split()
    settings: dict[str, Any] = {
        "mean_range": _wide_range("mean_range", mean_range),
        "width_range": _wide_range("width_range", width_range),
        "prior_range": _wide_range("prior_range", prior_range),
        "samples": integer("samples", samples),
        "seed": integer("seed", seed),
    }
    within("width_range", settings["width_range"] or 0.0, 0.0)
    within("samples", float(settings["samples"]), 100, 1e5)
    within("seed", float(settings["seed"]), 0)
    folder = None if outdir is None else free_folder(outdir, _FILES)
    sources = _sources(events, names)
    if len(sources) < 2:
        raise ValueError(f"a combination needs two events or more, not {len(sources)}")
    if settings["prior_range"] and all(each.priors is not None for each in sources.values()):
        raise ValueError("prior_range has no effect on results, which hold their own priors")
    result = combined(sources, {"parameters": chosen_parameters(sources, names), **settings})
    if folder is not None:
        _save(result, folder, plots)
    for caution in combination_record(result)["warnings"]:
        warnings.warn(caution, stacklevel=2)
    return result
