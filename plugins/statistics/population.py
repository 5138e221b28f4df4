"""From events' samples to the population, the common value, and each event's part in them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.parameters import Range, kind_of, split_name
from kerr_ringdown.statistics.event_likelihoods import Samples, fit_events
from kerr_ringdown.statistics.population import at_kerr, leave_each_out, sample_population

from ..fitting.results import versions
from .combination import FORMAT_VERSION, population_ranges, to_result
from .events import Source, check_distinct, samples_of

if TYPE_CHECKING:
    from bilby.core.result import Result

_PERCENTS = (5, 50, 95)
# The default priors reach the first multiple of this that holds every sample.
_REACH = 0.5
# A posterior reaches an end if the last twentieth of its range holds this share of it.
_AT_EDGE = 0.015


def chosen_parameters(sources: Mapping[str, Source], names: Sequence[str]) -> list[str]:
    """Those asked for, or else the deviations that every event has."""
    if not names:
        (first, names), *others = ((name, sorted(s.varying)) for name, s in sources.items())
        for name, own in others:
            if own != names:
                raise ValueError(
                    f"the events are of different parameters: {first} has "
                    f"{', '.join(names) or 'no deviation'}, and {name} has "
                    f"{', '.join(own) or 'none'}"
                )
        if not names:
            raise ValueError("the events have no deviation such as delta_f_221; give parameters")
    if len(names) > 2 or len(set(names)) < len(names):
        raise ValueError(f"parameters must be one or two different names, not {' '.join(names)}")
    for name in names:
        if kind_of(name) and not split_name(name)[0].startswith("delta_"):
            raise ValueError(f"{name} is no deviation, which is zero for Kerr, as delta_f_221 is")
    return list(names)


def _interval(values: np.ndarray, weights: np.ndarray) -> list[float]:
    order = np.argsort(values)
    shares = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return np.interp(_PERCENTS, 100 * shares, values[order]).tolist()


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
    settings: Mapping[str, Any],
    columns: Mapping[str, np.ndarray],
) -> Iterator[str]:
    for name, source in sources.items():
        if not source.record.get("converged", True):
            yield f"the analysis of {name} has not converged, so do not trust this combination"
    if len({tuple(sorted(source.varying)) for source in sources.values() if source.record}) > 1:
        yield "the events' analyses left different deviations free, so they test different models"
    for row, name in enumerate(settings["parameters"]):
        for kind in ("mean", "width"):
            values, (low, high) = columns[f"{kind}_{name}"], settings[f"{kind}_range"]
            ends = (high,) if kind == "width" and not low else (low, high)
            if any(np.mean(abs(values - end) < (high - low) / 20) > _AT_EDGE for end in ends):
                yield f"the posterior of {kind}_{name} reaches an end of {kind}_range"
        mean, width = columns[f"mean_{name}"][:2000], columns[f"width_{name}"][:2000]
        drawn = mean + width * np.random.default_rng(0).standard_normal(len(mean))
        if cut := sum(_beyond_edges(event, row, drawn) > 0.1 for event in events):
            yield (
                f"the prior on {name} cuts off the posterior of {cut} of the events where the "
                "population reaches, so their likelihoods are extrapolated; widen that prior"
            )


def combined(sources: Mapping[str, Source], settings: Mapping[str, Any]) -> Result:
    """The combination. A range in the `settings` that is None is chosen here."""
    started, names, events = time.perf_counter(), settings["parameters"], []
    for name, source in sources.items():
        try:
            events.append(samples_of(source, names, settings["prior_range"]))
        except ValueError as error:
            raise ValueError(f"cannot combine {name}: {error}") from None
    doubts = check_distinct(sources, events)
    reach = _REACH * math.ceil(max(np.quantile(abs(e.points), 0.99) for e in events) / _REACH)
    defaults: dict[str, Range] = {"mean_range": (-reach, reach), "width_range": (0.0, reach)}
    settings = {**settings, **{name: settings[name] or ends for name, ends in defaults.items()}}
    ranges, rng = population_ranges(settings), np.random.default_rng(settings["seed"])

    terms, bounds = fit_events(events), list(ranges.values())
    population = sample_population(terms, bounds, settings["samples"], rng)
    common = sample_population(terms, bounds[: len(names)], settings["samples"], rng)
    means, levels = leave_each_out(terms, population, bounds, rng)
    shifts = abs(means - population.points.mean(1)) / population.points.std(1)
    columns = dict(zip(ranges, population.points, strict=True))
    columns |= {f"common_{name}": row for name, row in zip(names, common.points, strict=True)}
    intervals = {name: np.percentile(row, _PERCENTS).tolist() for name, row in columns.items()}
    if not (population.integral.converged and common.integral.converged):
        doubts.append("the combination has not converged; narrow mean_range and width_range")

    # Savage and Dickey's ratio needs the prior's density, which plain samples do not tell.
    factors = [
        -float(each) if source.priors is not None or settings["prior_range"] else None
        for each, source in zip(at_kerr(terms), sources.values(), strict=True)
    ]
    record = {
        "format_version": FORMAT_VERSION,
        "parameters": names,
        "settings": settings,
        "versions": versions(),
        "warnings": [*doubts, *_cautions(sources, events, settings, columns)],
        "intervals": intervals,
        "kerr_level": population.kerr_level,
        "common_kerr_level": common.kerr_level,
        "log_bayes_factors": {
            "population": population.integral.log_evidence,
            "common": common.integral.log_evidence,
            "summed": None if None in factors else math.fsum(filter(None, factors)),
        },
        "log_evidence_error": population.integral.log_evidence_error,
        "evaluations": population.integral.evaluations,
        "events": [
            {
                "name": name,
                "path": source.path,
                "samples": len(event.weights),
                "intervals": {
                    parameter: _interval(row, event.weights)
                    for parameter, row in zip(names, event.points, strict=True)
                },
                "log_bayes_factor": factors[index],
                "shift": float(shifts[index, : 2 * len(names)].max()),
                "kerr_level_without": float(levels[index]),
            }
            for index, ((name, source), event) in enumerate(
                zip(sources.items(), events, strict=True)
            )
        ],
        "seconds": time.perf_counter() - started,
    }
    log_prior = -sum(math.log(high - low) for low, high in bounds)
    columns["log_likelihood"] = population.integral.log_likelihood
    columns["log_prior"] = np.full(population.points.shape[1], log_prior)
    return to_result(record, columns)
