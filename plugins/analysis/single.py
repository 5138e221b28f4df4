"""One analysis, from strain to a saved result."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kerr_ringdown._files import free_folder

from .posterior import Estimate, estimate
from .recordings import Sources
from .results import save_result, to_result
from .settings import Settings
from .settings_file import merged

if TYPE_CHECKING:
    from bilby.core.result import Result

RESULT_FILE = "result.json"
CAMPAIGN_FILE = "campaign.json"
PLOT_FILES = ("mass_spin.png", "amplitudes.png", "waveform.png", "spectrum.png", "deviations.png")


def check_outdir(outdir: str | os.PathLike[str]) -> Path:
    """Refuse a folder that cannot take a result without loss, before any work is done."""
    return free_folder(outdir, (RESULT_FILE, CAMPAIGN_FILE, *PLOT_FILES))


def publish(
    found: Estimate,
    provenance: Mapping[str, Any],
    folder: Path | None,
    plots: bool,
    truth: Mapping[str, float] | None = None,
) -> Result:
    """Make the bilby result, save it and its plots in `folder`, and raise its warnings."""
    result = to_result(found, provenance, folder, truth)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        save_result(result, folder / RESULT_FILE)
        if plots:
            from ..plots.posterior import save_plots

            save_plots(found, folder, truth or {})
    for caution in found.cautions:
        warnings.warn(caution, stacklevel=3)
    return result


def analyze(
    strain: Mapping[str, Any] | None = None,
    *,
    outdir: str | os.PathLike[str] | None = None,
    plots: bool = True,
    config: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Estimate a ringdown's parameters and evidence, as ``kerr-ringdown analyze`` does.

    Parameters
    ----------
    strain : mapping
        For each detector, a file, a gwpy ``TimeSeries``, or ``"gwosc"`` to download open data.
    outdir : path, optional
        A folder for ``result.json`` and the plots. It must not hold a result already.
    plots : bool
        Whether to draw the plots into `outdir`.
    config : path, optional
        A file of settings, or an earlier ``result.json``. Arguments override it.
    **settings
        The command's flags, with underscores: `t0` (GPS seconds at the geocentre), `ra`, `dec`
        and `psi` (radians), `modes`, `mass_range`, `psd`, `seed`, … See docs/analysis.md.

    Returns
    -------
    bilby.core.result.Result
        With equally weighted samples in ``posterior``, and ``log_bayes_factor``.

    Warns
    -----
    UserWarning
        If the integration has not converged, a prior bound cuts the posterior, or the segment is
        too short.
    """
    values = merged(config, {"strain": strain, **settings})
    sources = Sources.taken_from(values)
    checked = Settings.of(values)
    folder = None if outdir is None else check_outdir(outdir)
    recordings = sources.read(checked.t0, checked.sample_rate)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # more threads only spin on matrices this small
        found = estimate(recordings.segments(checked), checked)
    return publish(found, recordings.provenance, folder, plots)
