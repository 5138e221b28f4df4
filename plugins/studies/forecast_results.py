"""A forecast's tables, and their folder."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..fitting.result_file import check_version

FORECAST_FILE, FORMAT_VERSION = "forecast.json", 1
FILES = ("binaries.csv", "table.csv", "horizon.csv", FORECAST_FILE)
_TEXT = dict.fromkeys(("mode", "modes", "flaw", "theory_flaw"), str)


class ForecastResults:
    """What `forecast` returns, and `load` for its folder. docs/forecasts.md lists the columns.

    Attributes
    ----------
    snr : float, or ndarray for a table of binaries
        The network's signal-to-noise ratio, from the start on.
    table, binaries, horizon : pandas.DataFrame
        A row for each mode of each binary; for each binary; and for each mode at each mass.
    record : dict
        The settings and versions, and whether the binaries shared their plans.
    folder : pathlib.Path or None
    """

    def __init__(self, files: Mapping[str, bytes], folder: Path | None) -> None:
        import pandas

        self.folder, self.outdir = folder, folder or ""
        try:
            self.record: dict[str, Any] = json.loads(files[FORECAST_FILE])
            version = self.record["format_version"]
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{folder}: {FORECAST_FILE} is not a forecast's record") from None
        check_version(Path(self.outdir, FORECAST_FILE), version, FORMAT_VERSION)
        self.binaries, self.table, self.horizon = (
            pandas.read_csv(io.BytesIO(files[name]), dtype=_TEXT) for name in FILES[:3]
        )
        snr = self.binaries["snr"].to_numpy()
        self.snr = float(snr[0]) if "binary" in self.record["settings"] else snr
