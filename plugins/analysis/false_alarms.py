"""How often noise alone would show a mode, or a deviation from Kerr."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..fitting.event_data import read_event
from ..studies.background import run_background
from ..studies.background_plan import PLAN_SETTINGS, Plan, hypotheses
from ..studies.folder import Folder
from ..studies.runner import Progress, Workers
from ..studies.saved_background import BackgroundResults
from ..studies.starts import Starts, check_starts
from .keywords import ByDetector, Keywords, Number, PathLike, with_keywords
from .many import campaign_values, conclude

if TYPE_CHECKING:
    from typing_extensions import Unpack


@with_keywords
def background(
    strain: ByDetector | None = None,
    *,
    mode_sets: Any = None,
    trials: int | str | None = None,
    starts: Any = None,
    start: str | None = None,
    reference_mass: Number | None = None,
    signals: str | None = None,
    noise: str | None = None,
    spans: Any = None,
    injections: int | str | None = None,
    injected: Any = None,
    shortcut: bool | None = None,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    processes: int | str | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    **settings: Unpack[Keywords],
) -> BackgroundResults:
    """Give a mode's or a deviation's false-alarm probability, as ``kerr-ringdown background`` does.

    That is the rank of the event's ln B among those of trials whose signals lack it.

    Parameters
    ----------
    strain : mapping
        For each detector, a file, a gwpy ``TimeSeries``, or ``"gwosc"`` to download open data.
    mode_sets : str or sequence
        The null and the alternative, such as ``"220 220+221"``. Any `deviations` go to the
        alternative alone, so the two may then be the same.
    trials : int, optional
        How many: 1,000 by default.
    starts, start : str or sequence, optional
        Start times after `t0` as for `scan`, or one as for `analyze`. By default, `t0` itself.
    reference_mass : float, optional
        M, in detector-frame solar masses. By default, the `posterior`'s final mass.
    signals : {"null", "binary"}, optional
        Ringdowns from the event's posterior under the null, or whole binaries from `posterior`.
    noise : {"gaussian", "real"}, optional
        Gaussian with the event's spectrum, or the strain's own, away from the event.
    spans : str or sequence, optional
        Pairs of GPS times between which real noise is taken. By default, all of the strain.
    injections : int, optional
        How many more trials to draw from the posterior under the alternative, for the chance of
        detecting it.
    injected : mapping or str, optional
        Values for them in place of the posterior's, such as ``"amplitude_ratio_221=1"``.
    shortcut : bool, optional
        False gives every trial its two full analyses, to check the shortcut.
    outdir, plots, config, processes, scheduler, progress : optional
        As for `scan`.
    **settings
        Those of `analyze`.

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
    workers = Workers(processes, scheduler, progress)
    if start is not None and starts is not None:
        raise ValueError("give start or starts, not both")
    given = {"strain": strain, "mode_sets": mode_sets, "reference_mass": reference_mass}
    given |= {"starts": starts if start is None else start, "trials": trials, "signals": signals}
    given |= {"noise": noise, "spans": spans, "injections": injections, "injected": injected}
    values = campaign_values(config, {**given, "shortcut": shortcut, **settings})
    asked = {name: values.pop(name) for name in PLAN_SETTINGS if name in values}
    offsets = values.pop("starts", values.pop("start", "0 ms"))
    check_starts(offsets, values)
    event = read_event(values, lambda each: Plan.of(asked, hypotheses(each)[1]))
    null, alternative = hypotheses(event.values)
    times, plan = Starts.parse(offsets, event.reference_mass), Plan.of(asked, alternative)
    saved = run_background(event, null, alternative, times, plan, Folder(outdir), workers)
    return conclude(saved, plots)
