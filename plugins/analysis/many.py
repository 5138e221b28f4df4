"""Many analyses in one call: scans and injections."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..fitting.event_data import POSTERIOR_SETTINGS
from ..fitting.own_segments import given_segments
from ..fitting.settings_file import merged
from ..studies.binary import BINARY_SETTINGS, binary_scan
from ..studies.coverage import COVERAGE_SETTINGS, Coverage
from ..studies.folder import Folder
from ..studies.runner import Progress, Saved, Workers, run_campaign
from ..studies.saved_coverage import InjectionResults
from ..studies.saved_scan import ScanResults
from ..studies.scan import Scan
from .folders import add_missing
from .keywords import ByDetector, Keywords, Number, PathLike, with_keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack


def campaign_values(config: PathLike | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the file `config`, overridden by those `given`."""
    if given_segments(given["strain"]):
        raise ValueError("strain: Segments have one start time, so only analyze takes them")
    values = merged(config, dict(given))
    if given.get("modes") is not None:
        if given.get("mode_sets") is not None:
            raise ValueError("give modes or mode_sets, not both")
        values.pop("mode_sets", None)
    return values


def conclude(saved: Saved, plots: bool) -> Saved:
    """Draw the plots that the folder lacks, and raise the jobs' warnings."""
    if plots:
        add_missing(saved)
    for message in saved.warnings:
        warnings.warn(message, stacklevel=3)
    return saved


@with_keywords
def scan(
    strain: ByDetector | None = None,
    *,
    starts: Any = None,
    reference_mass: Number | None = None,
    mode_sets: Any = None,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    processes: int | str | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    **settings: Unpack[Keywords],
) -> ScanResults:
    """Repeat an analysis over start times and sets of modes, as ``kerr-ringdown scan`` does.

    Parameters
    ----------
    strain : mapping
        For each detector, a file, a gwpy ``TimeSeries``, or ``"gwosc"`` to download open data.
    starts : str or sequence
        Start times after `t0`, with their unit: ``"0 1 2.5 ms"``, or ``"0:20:2M"``.
    reference_mass : float, optional
        M, in detector-frame solar masses.
    mode_sets : str or sequence, optional
        The sets to compare, such as ``"220 220+221"``, in place of `modes`.
    outdir : path, optional
        A folder for the results. The same call resumes an interrupted run in it.
    plots : bool
        Whether to draw the plots into `outdir`.
    config : path, optional
        A file of settings, or an earlier ``result.json``. Arguments override it.
    processes : int, optional
        How many to run on this machine. By default, one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    progress : callable, optional
        Called with a tuple of the jobs ``done``, in ``total``, ``failed`` and ``unconverged``.
    **settings
        Those of `analyze`.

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
    workers = Workers(processes, scheduler, progress)
    grid = {"starts": starts, "reference_mass": reference_mass, "mode_sets": mode_sets}
    campaign = Scan.of(campaign_values(config, {"strain": strain, **grid, **settings}))
    return conclude(run_campaign(campaign, ScanResults, Folder(outdir), workers), plots)


@with_keywords
def inject(
    strain: ByDetector | None = None,
    *,
    injections: int | str | None = None,
    spans: Any = None,
    detectors: Any = None,
    imr: str | None = None,
    binary: Any = None,
    zero_noise: bool | None = None,
    starts: Any = None,
    reference_mass: Number | None = None,
    mode_sets: Any = None,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    processes: int | str | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    **settings: Unpack[Keywords],
) -> InjectionResults | ScanResults:
    """Analyse signals whose parameters are known, as ``kerr-ringdown inject`` does.

    They are ringdowns drawn from the prior, or with `imr` the whole signal of one binary.

    Parameters
    ----------
    strain : mapping, optional
        Real noise, by detector. Without it the noise is Gaussian, and `t0`, `ra` and `dec` default
        to GW150914's.
    injections : int, optional
        How many ringdowns to draw: 200 by default. `samples` then defaults to 2,000.
    spans : str or sequence, optional
        Pairs of GPS times between which the real noise is taken, instead of around `t0`.
    detectors : str or sequence, optional
        Those with simulated noise, at design sensitivity unless they have a `psd`.
    imr : str, optional
        An approximant of PyCBC, such as ``"IMRPhenomTHM"``. Its signal peaks at `t0`.
    binary : mapping or str, optional
        Its parameters under PyCBC's names, in detector-frame solar masses, Mpc and radians.
    zero_noise : bool, optional
        Whether to give the binary no noise, to see the bias alone.
    starts, reference_mass, mode_sets : optional
        The binary's scan, as for `scan`. M defaults to the true remnant's mass.
    outdir, plots, config, processes, scheduler, progress : optional
        As for `scan`.
    **settings
        Those of `analyze`.

    Returns
    -------
    InjectionResults, or with `imr` ScanResults

    Examples
    --------
    >>> found = inject(injections=2, samples=100, amplitude_scale_max=5e-21, processes=1)
    >>> sorted(found.results["injection_0000"].injection_parameters)[:2]
    ['H1_matched_filter_snr', 'H1_optimal_snr']
    """
    workers = Workers(processes, scheduler, progress)
    given = {"strain": strain, "injections": injections, "spans": spans, "detectors": detectors}
    given |= {"imr": imr, "binary": binary, "zero_noise": zero_noise or None}
    given |= {"starts": starts, "reference_mass": reference_mass, "mode_sets": mode_sets}
    values = campaign_values(config, {**given, **settings})
    for name in POSTERIOR_SETTINGS:
        if values.pop(name, None) is not None and name in settings:
            raise ValueError(
                f"{name} does not apply to inject; background injects from a posterior"
            )
    is_binary = "imr" in values
    for name in COVERAGE_SETTINGS if is_binary else BINARY_SETTINGS:
        if name in values:
            raise ValueError(f"{name} applies only {'without' if is_binary else 'with'} imr")
    if values.get("strain") and "detectors" in values:
        raise ValueError("detectors is for simulated noise; strain names its own")
    if is_binary:
        return conclude(
            run_campaign(binary_scan(values), ScanResults, Folder(outdir), workers), plots
        )
    campaign = Coverage.of(values)
    return conclude(run_campaign(campaign, InjectionResults, Folder(outdir), workers), plots)
