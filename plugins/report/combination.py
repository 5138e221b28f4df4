"""What the page and the command say of a combination of events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..statistics.combination import combination_record
from ..statistics.verdicts import TENSION, by_level
from .parts import Contents, Table, claim, interval, region

Numbers = Mapping[str, Any]

# The answer rests on an event whose absence moves a mean or a width by so many σ.
_DECISIVE = 1.0


def _verdict(level: float) -> str:
    return f"This {claim(by_level('kerr', level), 'Kerr')}."


def findings(record: Numbers) -> Iterator[str]:
    """A combination's findings in plain sentences."""
    names, found, events = record["parameters"], record["intervals"], record["events"]
    each = [
        f"{name} has a mean of {interval(found[f'mean_{name}'])} and a width of "
        f"{interval(found[f'width_{name}'])}"
        for name in names
    ]
    if "correlation" in found:
        each.append(f"their correlation is {interval(found['correlation'])}")
    yield (
        f"Over {len(events)} events, {'; '.join(each)} (medians and 90 % intervals). "
        f"{_verdict(record['kerr_level'])}"
    )
    common = " and ".join(f"{name} = {interval(found[f'common_{name}'])}" for name in names)
    yield f"If all events share one value, it is {common}. {_verdict(record['common_kerr_level'])}"

    factors = record["log_bayes_factors"]
    summed = "The events' own ln B cannot be summed without prior_range."
    if factors["summed"] is not None:
        summed = (
            f"The events' own ln B sum to {factors['summed']:.1f}, which takes their deviations as "
            "unrelated and follows their priors' widths."
        )
    yield (
        f"For a deviation against Kerr, ln B = {factors['population']:.1f} as a population and "
        f"{factors['common']:.1f} as one value. {summed}"
    )

    most = max(events, key=lambda event: event["shift"])
    moved = f"moves a mean or a width by {most['shift']:.1f}σ"
    if most["shift"] > _DECISIVE:
        yield (
            f"The answer rests on {most['name']}: leaving it out {moved}, and Kerr then lies "
            f"{region(most['kerr_level_without'])}."
        )
    else:
        yield f"Leaving out {most['name']}, the event that matters most, {moved}."
    lone = [event["name"] for event in events if event["kerr_level_without"] < 0.9]
    if record["kerr_level"] > TENSION and lone:
        yield f"The tension with Kerr goes away if {' or '.join(lone[:3])} is left out."


def event_rows(record: Numbers) -> list[dict[str, str]]:
    """A row of text for each event, from the one that matters most."""
    return [
        {
            "event": event["name"],
            **{name: interval(values) for name, values in event["intervals"].items()},
            "ln B against Kerr": "" if (own := event["log_bayes_factor"]) is None else f"{own:.2f}",
            "shift without it": f"{event['shift']:.2f}σ",
            "Kerr's level without it": f"{100 * min(event['kerr_level_without'], 0.999):.1f} %",
        }
        for event in sorted(record["events"], key=lambda event: -event["shift"])
    ]


def contents(result: Any) -> Contents:
    """The report of `combine`."""
    record = combination_record(result)
    note = "Medians and 90 % intervals, each under the event's own prior."
    return Contents(
        f"A test of Kerr with {len(record['events'])} events",
        f"The population of {' and '.join(record['parameters'])}",
        list(findings(record)),
        record["warnings"],
        [],
        record["settings"],
        record,
        [Table.of("The events", event_rows(record), note)],
    )
