"""The command that forecasts what a network would measure."""

from __future__ import annotations

import json
from pathlib import PurePath
from typing import Any

import numpy as np

from kerr_ringdown._files import free_folder, write_whole

from ..fitting.parsing import Setting, parsed, settings_of
from ..fitting.result_file import CAMPAIGN_FILE, REQUEST_FILE, RESULT_FILE
from ..fitting.results import versions
from ..fitting.settings_file import read_settings, settings_text
from ..studies.forecast import Forecaster, Forecasting
from ..studies.forecast_results import FILES, FORMAT_VERSION, ForecastResults
from ..studies.runner import REPORT_FILE
from ..tables import as_csv
from .declaration import PathLike, Verb, described
from .folders import plot, report

_SETTINGS = settings_of(Forecasting)


class _WithoutData(Verb):
    @property
    def groups(self) -> dict[type, dict[str, Setting]]:
        return {Forecasting: _SETTINGS}


def forecast(
    binary: Any = None,
    *,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    **given: Any,
) -> ForecastResults:
    """Predict what a network would measure of ringdowns, as ``kerr-ringdown forecast`` does.

    Returns
    -------
    ForecastResults

    Examples
    --------
    >>> found = forecast(dict(mass1=60, mass2=20, distance=400), detectors="ET CE", start="15 M")
    >>> 100 < found.snr < 130, found.table.nlargest(2, "distinct_snr")["mode"].tolist()
    (True, ['330', '220'])
    """
    from threadpoolctl import threadpool_limits

    is_table = np.ndim(binary) == 2 or (
        isinstance(binary, (str, PurePath)) and "=" not in str(binary)
    )
    given = {"binaries" if is_table and "binaries" not in given else "binary": binary, **given}
    values = {} if config is None else read_settings(config, _SETTINGS)
    values = parsed(values | {k: v for k, v in given.items() if v is not None}, _SETTINGS)
    taken = (*FILES, REQUEST_FILE, REPORT_FILE, RESULT_FILE, CAMPAIGN_FILE)
    folder = None if outdir is None else free_folder(outdir, taken)
    with threadpool_limits(1):
        made = Forecaster(options := Forecasting(**values))
        binaries, modes = zip(*(made.one(*source) for source in made.sources), strict=True)
        tables = binaries, [row for rows in modes for row in rows], [*made.horizon()]
    text = settings_text([options], values)
    settings: dict[str, Any] = dict(line.split(" = ", 1) for line in text.splitlines()[1:])
    settings |= {"spectrum": {"name": options.spectrum.name}} if options.spectrum else {}
    record = {"format_version": FORMAT_VERSION, "request": text, "settings": settings}
    record |= {"detectors": made.detectors, "is_quick": made.is_quick, "versions": versions()}
    files = dict(
        zip(FILES, [*map(as_csv, tables), json.dumps(record, indent=1).encode()], strict=True)
    )
    found = ForecastResults(files, folder)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in {REQUEST_FILE: text.encode(), **files}.items():
            write_whole(folder / name, content)
        if plots:
            plot(found, folder)
            report(found)
    return found


described(forecast, _SETTINGS, {"outdir": None, "plots": True, "config": None})
vars(forecast).update(declaration=_WithoutData(is_study=False))
