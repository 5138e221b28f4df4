"""The command that searches an event's ringdown for modes."""

from __future__ import annotations

import warnings

from ..fitting.plan import plan
from ..fitting.request import Request
from ..fitting.starts import Starts
from ..studies import runner
from ..studies.search import Search, search_steps
from ..studies.search_results import SearchResults
from .declaration import Run, Verb
from .folders import add_missing


@Verb([Search], {"samples": 1500}, ["lowest_frequency"], has_pdf=True)
def identify(request: Request, run: Run) -> SearchResults:
    """Find whether there is more than 220, and which mode, as ``kerr-ringdown identify`` does.

    Returns
    -------
    SearchResults

    Examples
    --------
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> strain = 1e-21 * np.random.default_rng(0).normal(size=32 * 2048)
    >>> times = np.arange(400) / 2048
    >>> for size, hertz in (2e-20, 250), (1e-20, 396):
    ...     strain[32768:33168] += size * np.exp(-times / 0.004) * np.sin(2 * np.pi * hertz * times)
    >>> series = TimeSeries(strain, t0=1126259446, sample_rate=2048)
    >>> found = identify({"H1": series}, t0={"H1": 1126259462}, ra=1.95, dec=-1.27,
    ...                  candidates="221 330", trials=99, processes=1)
    >>> found.identified, found.false_alarm_probability
    (['330'], 0.01)
    """
    if run.pdf and not (run.plots and run.outdir):
        raise ValueError("pdf needs plots and an outdir")
    options, model = request[Search], request.model
    # The plan's start is one from which the overtone's fit holds. Its other modes are those that
    # a prior or a range may be meant for.
    named, base = " ".join(["221", *model.deviations, *(model.priors or ())]), model.modes
    planned = [n for n in options.candidates_for(model, base) if n in named or "free" in n]
    found = plan(request.replace(modes=(*base, *planned)))
    start = found.scaled(found.request.target.start or Starts((0.0,), "ms"))
    steps = search_steps(found, start, options, base=base)
    saved = runner.run(steps, run.outdir, run.text, run.workers, run.progress)
    if run.plots:
        add_missing(saved, pdf=run.pdf, page=True)
    for message in saved.warnings:
        warnings.warn(message, stacklevel=3)
    return saved
