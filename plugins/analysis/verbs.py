"""The commands that analyse strain. Any value may also be its flag's text."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..cautions import collected_warnings
from ..fitting import parsing as p
from ..fitting.design import KERR_RANGES
from ..fitting.fit import fit
from ..fitting.parsing import settings_of
from ..fitting.plan import Plan, binary_posterior, plan
from ..fitting.request import Data, Model, Request, Sampling
from ..fitting.result_file import REQUEST_FILE, check_outdir
from ..fitting.results import record_of, to_result
from ..fitting.starts import Starts
from ..report import event as event_report
from ..statistics.area import initial_areas
from ..studies import runner
from ..studies.background import Trials, background_steps, hypotheses
from ..studies.background_results import BackgroundResults
from ..studies.event import DEFAULTS, EventStudy, event_steps, without_theory
from ..studies.event_results import EventResults
from ..studies.injections import (
    InjectionResults,
    Injections,
    binary_plan,
    coverage_step,
    known_remnant,
)
from ..studies.scan import Grid, Scan, ScanResults, require_starts, with_all_modes
from .declaration import Run, Verb
from .folders import add_missing, save_whole

if TYPE_CHECKING:
    from bilby.core.result import Result

_OF_POSTERIOR = [name for name in settings_of(Data) if name.startswith(("posterior", "event"))]


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=4)


def _study(steps: Sequence[runner.Step], run: Run) -> Any:
    saved = runner.run(steps, run.outdir, run.text, run.workers, run.progress)
    if run.plots:
        add_missing(saved)
    return saved


def fit_and_save(found: Plan, run: Run) -> Result:
    """The one fit of a plan, saved with its plots."""
    request = found.request
    if start := request.target.start:
        request = request.replace(t0=request.target.t0 + found.scaled(start).times[0])
    fitted = fit(found.observer(request)(request), request)
    result = to_result(fitted, {**found.provenance, "request": run.text})
    if run.outdir is not None:
        files = {REQUEST_FILE: run.text.encode()}
        save_whole(result, Path(run.outdir).expanduser(), files, plots=run.plots)
    return result


@Verb(is_study=False)
def analyze(request: Request, run: Run) -> Result:
    """Estimate a ringdown's parameters and evidence, as ``kerr-ringdown analyze`` does.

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
    if run.outdir is not None:
        check_outdir(run.outdir)
    result = fit_and_save(plan(request, with_modes=True), run)
    _warn(record_of(result)["warnings"])
    return result


@Verb([Grid], without=["start"])
def scan(request: Request, run: Run) -> ScanResults:
    """Repeat an analysis over start times and sets of modes, as ``kerr-ringdown scan`` does.

    Returns
    -------
    ScanResults

    Examples
    --------
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> strain = 1e-21 * np.random.default_rng(0).normal(size=32 * 2048)
    >>> times = np.arange(400) / 2048
    >>> strain[32768:33168] += 2e-20 * np.exp(-times / 0.004) * np.sin(2 * np.pi * 250 * times)
    >>> series = TimeSeries(strain, t0=1126259446, sample_rate=2048)
    >>> found = scan({"H1": series}, t0=1126259462, ra=1.95, dec=-1.27, starts="0 2 ms",
    ...              samples=200, processes=1)
    >>> list(found.table["job"])
    ['220_at_0ms', '220_at_2ms']
    """
    require_starts(request)
    saved = _study([Scan.of(plan(with_all_modes(request)))], run)
    _warn(saved.warnings)
    return saved


@Verb([Injections, Grid], without=["start", "sampled_sky", *_OF_POSTERIOR])
def inject(request: Request, run: Run) -> InjectionResults | ScanResults:
    """Analyse signals whose parameters are known, as ``kerr-ringdown inject`` does.

    They are ringdowns drawn from the prior, or with `imr` the whole signal of one binary. That is
    scanned over any `starts`, and otherwise gets an event's study, without its trials.

    Returns
    -------
    InjectionResults, or with `imr` ScanResults

    Examples
    --------
    >>> found = inject(injections=2, samples=100, amplitude_scale_max=5e-21, processes=1)
    >>> sorted(found.results["injection_0000"].injection_parameters)[:2]
    ['H1_matched_filter_snr', 'H1_optimal_snr']
    """
    if request.data.strain:
        request.refuse(["detectors"], "is for simulated noise; strain names its own")
    if request[Injections].imr is None:
        saved = _study([coverage_step(request)], run)
    elif request[Grid].starts:
        found, marks = binary_plan(request)
        saved = _study([replace(Scan.of(found), marks={"command": "inject --imr", **marks})], run)
    else:
        return _study_binary(request, run)
    _warn(saved.warnings)
    return saved


def _study_binary(request: Request, run: Run) -> EventResults:
    own = p.parsed(
        {n: v for n, v in DEFAULTS.items() if n not in request.given}, settings_of(Grid, Sampling)
    )
    request = replace(request, options=(*request.options, EventStudy(trials=0, draws=0)))

    def planned(request: Request) -> Plan:
        found = binary_plan(request)[0]
        return replace(found, posterior=known_remnant(found.recordings.truth or {}))

    saved = study_event(request.replace(**own), run, planned)
    _warn((saved.summary or {})["warnings"])
    return saved


@Verb([Grid, Trials], without=["lowest_frequency"])
def background(request: Request, run: Run) -> BackgroundResults:
    """Give a mode's or a deviation's false-alarm probability, as ``kerr-ringdown background`` does.

    That is the rank of the event's ln B among those of trials whose signals lack it.

    Returns
    -------
    BackgroundResults

    Examples
    --------
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> strain = 1e-21 * np.random.default_rng(0).normal(size=32 * 2048)
    >>> times = np.arange(400) / 2048
    >>> strain[32768:33168] += 2e-20 * np.exp(-times / 0.004) * np.sin(2 * np.pi * 250 * times)
    >>> series = TimeSeries(strain, t0=1126259446, sample_rate=2048)
    >>> found = background({"H1": series}, t0={"H1": 1126259462}, ra=1.95, dec=-1.27, trials=50,
    ...                    mode_sets="220 220+221", samples=200, processes=1)
    >>> len(found.trials), found.false_alarm_probability > 0.05
    (50, True)
    """
    if {"start", "starts"} <= request.given:
        raise ValueError("give start or starts, not both")
    request = with_all_modes(request)
    hypotheses(request)  # refuses bad sets before any data are read
    found = plan(request)
    starts = found.scaled(request[Grid].starts or request.target.start or Starts((0.0,), "ms"))
    analyses = Scan(found, starts, hypotheses(found.request.replace(lowest_frequency=0.0)))
    saved = _study(background_steps(analyses, request[Trials]), run)
    _warn(saved.warnings)
    return saved


def study_event(
    request: Request, run: Run, planned: Callable[[Request], Plan] = plan
) -> EventResults:
    """Add whatever the folder of an event's study lacks. A simulation is `planned` otherwise."""
    if request.data.posterior is None:
        request.refuse(["draws"], "of the time and sky need a posterior")
    # Unless the scan has deviations too, their ranges are those of the tests of Kerr alone.
    kerr_ranges = {name: getattr(request.model, name) for name in KERR_RANGES}
    if not request.model.deviations:
        request = request.replace(**{name: getattr(Model(), name) for name in KERR_RANGES})
    source = request[EventStudy].inspiral_posterior
    inspiral = None if source is None else binary_posterior("inspiral_posterior", source)
    theory = request.model if request.model.spectrum else None
    found = planned(with_all_modes(without_theory(request)))
    with collected_warnings() as notes:
        if inspiral is not None:
            initial_areas(inspiral, found.provenance)
    steps = event_steps(found, kerr_ranges, inspiral, theory)
    saved = runner.run(steps, run.outdir, run.text, run.workers, run.progress)
    if saved.summary is None:
        with collected_warnings() as later:
            area = None if inspiral is None else saved.growth(inspiral)
        cautions = [*event_report.warnings(saved), *dict.fromkeys(map(str, notes + later))]
        saved.save_summary(
            {"findings": list(event_report.findings(saved, area)), "warnings": cautions}, area
        )
    if run.plots:
        add_missing(saved, pdf=run.pdf, page=True)
    return saved


@Verb([Grid, EventStudy], DEFAULTS, has_pdf=True)
def event(request: Request, run: Run) -> EventResults:
    """Study an event's ringdown, and report on it, as ``kerr-ringdown event`` does.

    It needs a `posterior` of the whole binary, or else the peak's `t0`, `ra` and `dec`.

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
    if run.pdf and not (run.plots and run.outdir):
        raise ValueError("pdf needs plots and an outdir")
    saved = study_event(request, run)
    _warn((saved.summary or {})["warnings"])
    return saved
