"""From events' samples to the population, the common value, and each event's part in them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.statistics.event_likelihoods import Samples, fit_events
from kerr_ringdown.statistics.population import at_kerr, leave_each_out, sample_population

from ..bilby_json import stored_prior
from ..cautions import Caution
from ..fitting.expectation import NOTABLE
from ..fitting.results import versions
from .combination import (
    PERCENTS,
    BayesFactors,
    Combination,
    Combining,
    Member,
    deviation_names,
    to_result,
)
from .events import Source, check_distinct, samples_of
from .selection import own_cautions, selected, shared_deviations, summed_bias, summed_lean

if TYPE_CHECKING:
    from bilby.core.result import Result

# The default priors reach the first multiple of this that holds the typical event, however wide
# any one is: a Bayes factor follows them.
_REACH = 0.5
# A posterior reaches an end if the last twentieth of its range holds this share of it.
_AT_EDGE = 0.015


def _shared_range(sources: Mapping[str, Source], name: str) -> Range:
    priors = [(each.priors or {})[name] for each in sources.values()]
    priors = [stored_prior(each) if isinstance(each, Mapping) else each for each in priors]
    return max(each.minimum for each in priors), min(each.maximum for each in priors)


def _interval(values: np.ndarray, weights: np.ndarray) -> list[float]:
    order = np.argsort(values)
    shares = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return np.interp(PERCENTS, 100 * shares, values[order]).tolist()


def _beyond_edges(event: Samples, row: int, drawn: np.ndarray) -> float:
    """The share of the population's `drawn` deviations past an edge that cuts this event off."""
    values = event.points[row]
    low, high = values.min(), values.max()
    margin = (high - low) / 20
    return sum(
        float(beyond.mean())
        for near, beyond in (
            (values < low + margin, drawn < low),
            (values > high - margin, drawn > high),
        )
        if np.average(near, weights=event.weights) > _AT_EDGE
    )


def _cautions(
    sources: Mapping[str, Source],
    events: Sequence[Samples],
    settings: Combining,
    columns: Mapping[str, np.ndarray],
) -> Iterator[Caution]:
    yield from own_cautions(sources)
    if len({tuple(sorted(source.varying)) for source in sources.values() if source.record}) > 1:
        yield Caution("mixed models")
    for row, name in enumerate(settings.parameters):
        for kind in ("mean", "width"):
            values, (low, high) = columns[f"{kind}_{name}"], settings.ranges[f"{kind}_{name}"]
            ends = (high,) if kind == "width" and not low else (low, high)
            if any(np.mean(abs(values - end) < (high - low) / 20) > _AT_EDGE for end in ends):
                yield Caution("range end", (f"{kind}_{name}",), {"setting": f"{kind}_range"})
        mean, width = columns[f"mean_{name}"][:2000], columns[f"width_{name}"][:2000]
        drawn = mean + width * np.random.default_rng(0).standard_normal(len(mean))
        if cut := sum(_beyond_edges(event, row, drawn) > 0.1 for event in events):
            yield Caution("extrapolated", (name,), {"count": cut})


def combined(sources: Mapping[str, Source], settings: Combining) -> Result:
    """The combination. Parameters and ranges that the `settings` leave open are chosen here."""
    if len(sources) < 2:
        raise ValueError(f"a combination needs two events or more, not {len(sources)}")
    if settings.prior_range and all(each.priors is not None for each in sources.values()):
        raise ValueError("prior_range has no effect on results, which hold their own priors")
    started, names = (
        time.perf_counter(),
        settings.parameters or deviation_names("parameters", shared_deviations(sources)),
    )
    sources, doubts = selected(sources, names)
    events = []
    for name, source in sources.items():
        try:
            events.append(samples_of(source, names, settings.prior_range))
        except ValueError as error:
            raise ValueError(f"cannot combine {name}: {error}") from None
    doubts += check_distinct(sources, events)
    typical = np.median([abs(np.median(each.points, axis=1)).max() for each in events])
    reach = _REACH * (1 + math.floor(1.25 * typical / _REACH))
    usual = (-reach, reach)
    if all(names[0] in each.record.get("theory_parameters", ()) for each in sources.values()):
        # A theory's parameter has a scale of its own, and the events' priors hold its range.
        usual = _shared_range(sources, names[0])
    settings = replace(
        settings,
        parameters=names,
        mean_range=settings.mean_range or usual,
        width_range=settings.width_range or (0.0, max(map(abs, usual))),
    )
    ranges, rng = settings.ranges, np.random.default_rng(settings.seed)

    terms, bounds = fit_events(events), list(ranges.values())
    population = sample_population(terms, bounds, settings.samples, rng)
    common = sample_population(terms, bounds[: len(names)], settings.samples, rng)
    means, levels = leave_each_out(terms, population, bounds, rng)
    shifts = abs(means - population.points.mean(1)) / population.points.std(1)
    columns = dict(zip(ranges, population.points, strict=True))
    columns |= {f"common_{name}": row for name, row in zip(names, common.points, strict=True)}
    intervals = {name: np.percentile(row, PERCENTS).tolist() for name, row in columns.items()}
    if not (population.integral.converged and common.integral.converged):
        doubts.append(Caution("unconverged population"))
    errors = {name: columns[f"common_{name}"].std() for name in names}
    bias = summed_bias(sources, errors)
    if bias > NOTABLE:
        doubts.append(Caution("summed bias", details={"sigma": bias}))
    has_mean, has_width = (low <= 0 <= high for low, high in (bounds[0], bounds[len(names)]))
    has_kerr = has_mean and has_width

    # Savage and Dickey's ratio needs the prior's density, which plain samples do not tell.
    factors = [
        -float(each) if source.priors is not None or settings.prior_range else None
        for each, source in zip(at_kerr(terms), sources.values(), strict=True)
    ]
    members = [
        Member(
            name,
            source.path,
            len(event.weights),
            {n: _interval(row, event.weights) for n, row in zip(names, event.points, strict=True)},
            factors[index],
            float(shifts[index, : 2 * len(names)].max()),
            float(levels[index]) if has_kerr else None,
        )
        for index, ((name, source), event) in enumerate(zip(sources.items(), events, strict=True))
    ]
    found = Combination(
        settings=settings,
        cautions=[*doubts, *_cautions(sources, events, settings, columns)],
        intervals=intervals,
        kerr_level=population.kerr_level if has_kerr else None,
        common_kerr_level=common.kerr_level if has_mean else None,
        predicted_bias=bias,
        lean=summed_lean(sources, errors),
        distances=[
            math.sqrt(2 * each.integral.log_likelihood.max(initial=0))
            for each in (population, common)
        ],
        log_bayes_factors=BayesFactors(
            population.integral.log_evidence,
            common.integral.log_evidence,
            None if None in factors else math.fsum(filter(None, factors)),
        ),
        log_evidence_error=population.integral.log_evidence_error,
        evaluations=population.integral.evaluations,
        events=members,
        seconds=time.perf_counter() - started,
        versions=versions(),
    )
    log_prior = -sum(math.log(high - low) for low, high in bounds)
    columns["log_likelihood"] = population.integral.log_likelihood
    columns["log_prior"] = np.full(population.points.shape[1], log_prior)
    return to_result(found.record(), columns)
