"""One analysis, from strain to a saved result."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fitting.estimate import estimate
from ..fitting.event_data import read_event
from ..fitting.own_segments import given_segments, settings_for
from ..fitting.recordings import Conditioned
from ..fitting.result_file import check_outdir, save_result
from ..fitting.results import record_of, to_result
from ..fitting.settings import Settings
from ..fitting.settings_file import merged
from ..studies.starts import one_start
from .folders import plot
from .keywords import Keywords, Number, PathLike, with_keywords

if TYPE_CHECKING:
    from bilby.core.result import Result
    from typing_extensions import Unpack


def publish(result: Result, folder: Path | None, plots: bool) -> Result:
    """Save a result and its plots in `folder`, and raise its warnings."""
    if folder is not None:
        save_result(result, folder)
        if plots:
            plot(result, folder)
    for caution in record_of(result)["warnings"]:
        warnings.warn(caution, stacklevel=3)
    return result


@with_keywords
def analyze(
    strain: Any = None,
    *,
    start: str | None = None,
    reference_mass: Number | None = None,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    **settings: Unpack[Keywords],
) -> Result:
    """Estimate a ringdown's parameters and evidence, as ``kerr-ringdown analyze`` does.

    Parameters
    ----------
    strain : mapping, or sequence of Segment
        For each detector, a file, a gwpy ``TimeSeries``, or ``"gwosc"`` to download open data.
        Conditioned segments are analysed as they are.
    start : str, optional
        How long after `t0` to start, such as ``"6 M"`` or ``"2 ms"``.
    reference_mass : float, optional
        That M, in detector-frame solar masses. By default, the `posterior`'s final mass.
    outdir : path, optional
        A folder for ``result.json`` and the plots. It must not hold a result already.
    plots : bool
        Whether to draw the plots into `outdir`.
    config : path, optional
        A file of settings, or an earlier ``result.json``. Arguments override it.
    **settings
        The command's flags, with underscores. Times are in GPS seconds, and angles in radians.

    Returns
    -------
    bilby.core.result.Result
        With equally weighted samples in ``posterior``, and ``log_bayes_factor``.

    Warns
    -----
    UserWarning
        For each reason to distrust the result, which keeps them too.

    Examples
    --------
    >>> import numpy as np
    >>> from kerr_ringdown_plugins.strain import Segment
    >>> times = np.arange(200) / 2048
    >>> ringing = 1e-20 * np.exp(-times / 0.004127) * np.cos(2 * np.pi * 251 * times)
    >>> white = Segment("H1", ringing, times, acf=1e-43 * (times == 0))
    >>> result = analyze([white], t0=1126259462.4, ra=1.95, dec=-1.27, samples=500)
    >>> print(round(result.posterior["final_mass"].median()))
    68
    """
    given = {"start": start, "reference_mass": reference_mass, **settings}
    values = merged(config, {"strain": strain, **given})
    folder = None if outdir is None else check_outdir(outdir)
    offset, mass = values.pop("start", None), values.pop("reference_mass", None)
    if offset is None and mass is not None:
        raise ValueError("reference_mass has no effect without a start in M")
    if segments := given_segments(strain):
        if offset is not None:
            raise ValueError("start applies to strain; Segments are conditioned already")
        found = estimate(lambda _: Conditioned(segments), settings_for(segments, values, given))
        return publish(to_result(found, {"sources": {}}), folder, plots)
    event = read_event(values | ({} if mass is None else {"reference_mass": mass}))
    checked = Settings.of(event.values)
    if offset is not None:
        checked = replace(checked, t0=checked.t0 + one_start(offset, event.reference_mass))
    found = estimate(event.recordings.conditioned, checked)
    return publish(to_result(found, event.recordings.provenance), folder, plots)
