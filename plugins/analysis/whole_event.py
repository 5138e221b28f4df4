"""From an event's public files to the results of a paper."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..fitting.notices import collected_warnings
from ..report.findings import findings
from ..studies.event_summary import main_warnings, summarize
from ..studies.folder import Folder
from ..studies.runner import Progress, Workers
from ..studies.saved_event import EventResults
from ..studies.study import Study
from .folders import add_missing
from .keywords import ByDetector, Keywords, Number, PathLike, with_keywords
from .many import campaign_values

if TYPE_CHECKING:
    from typing_extensions import Unpack


def finish(
    study: Study, outdir: PathLike | None, workers: Workers, plots: bool, pdf: bool = False
) -> EventResults:
    """Add whatever the study's folder lacks, and raise its warnings."""
    with workers.kept() as kept:
        saved = study.run(Folder(outdir), kept)
    if saved.summary is None:
        with collected_warnings() as messages:
            summary = summarize(saved, study.inspiral)
        cautions = [*main_warnings(saved), *messages]
        saved.save_summary({"findings": findings(summary), "warnings": cautions, **summary})
    if plots:
        add_missing(saved, pdf=pdf, page=True)
    for message in (saved.summary or {})["warnings"]:
        warnings.warn(message, stacklevel=3)
    return saved


@with_keywords
def event(
    strain: ByDetector | None = None,
    *,
    starts: Any = None,
    reference_mass: Number | None = None,
    mode_sets: Any = None,
    start: str | None = None,
    late_start: str | None = None,
    trials: int | str | None = None,
    draws: int | str | None = None,
    inspiral_posterior: Any = None,
    outdir: PathLike | None = None,
    plots: bool = True,
    pdf: bool = False,
    config: PathLike | None = None,
    processes: int | str | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    **settings: Unpack[Keywords],
) -> EventResults:
    """Study an event's ringdown, and report on it, as ``kerr-ringdown event`` does.

    It needs a `posterior` of the whole binary, or else the peak's `t0`, `ra`, `dec` and a
    `reference_mass`. Here `sample_rate` defaults to ``"native"``, `first_sample` to
    ``"midpoint"``, and `samples` to 1,500.

    Parameters
    ----------
    strain : mapping
        For each detector, a file, a gwpy ``TimeSeries``, or ``"gwosc"`` to download open data.
    starts, reference_mass, mode_sets : optional
        As for `scan`. By default ``"0:20:2M"``, the posterior's final mass, and ``"220 220+221"``.
    start : str, optional
        The one of `starts` at which the added mode is tested. By default, the nearest to 6 M.
    late_start : str, optional
        The one at which the smaller set measures the remnant. By default, the nearest to 14 M.
    trials : int, optional
        Of the added mode's background: 1,000 by default, and 0 for none.
    draws : int, optional
        Of the peak's time and the sky from the posterior: 20 by default, and at most 40.
    inspiral_posterior : path, optional
        A posterior of the inspiral alone, for a test of the area law.
    outdir : path, optional
        A folder for ``report.html``, ``summary.json``, ``table.csv`` and the results. The same
        call resumes an interrupted run in it.
    plots : bool
        Whether to draw the plots and the report.
    pdf : bool
        Whether to save the plots as PDF too.
    config, processes, scheduler, progress : optional
        As for `scan`.
    **settings
        Those of `analyze`.

    Returns
    -------
    EventResults

    Examples
    --------
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = 1e-21 * np.random.default_rng(0).normal(size=32 * 1024)
    >>> strain = {"H1": TimeSeries(noise, t0=1126259446, sample_rate=1024)}
    >>> study = event(strain, t0=1126259462, ra=1.95, dec=-1.27, starts="0 ms", modes="220",
    ...               amplitude_scale_max=5e-21, samples=100, processes=1)
    >>> print(study.summary["findings"][-1])
    With no ringdown measured, the tests of its modes show nothing.
    """
    workers = Workers(processes, scheduler, progress)
    if pdf and not (plots and outdir):
        raise ValueError("pdf needs plots and an outdir")
    given = {"starts": starts, "reference_mass": reference_mass, "mode_sets": mode_sets}
    given |= {"start": start, "late_start": late_start, "trials": trials, "draws": draws}
    given |= {"strain": strain, "inspiral_posterior": inspiral_posterior}
    study = Study.of(campaign_values(config, {**given, **settings}))
    return finish(study, outdir, workers, plots, pdf)
