"""What the page and the command say of a combination of events."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..fitting.expectation import RUINOUS
from ..statistics.combination import RECORD, Combination, combination_in
from .parts import Contents, Table, claim, interval, percent, region

if TYPE_CHECKING:
    from bilby.core.result import Result

# The answer rests on an event whose absence moves a mean or a width by so many σ.
_DECISIVE = 1.0


def findings(combination: Combination) -> Iterator[str]:
    """A combination's findings in plain sentences."""
    names, found = combination.settings.parameters, combination.intervals
    events, verdicts = combination.by_influence, combination.verdicts
    says = {model: claim(verdict, "Kerr") for model, verdict in verdicts.items()}
    if (bias := combination.predicted_bias) > RUINOUS and verdicts["common"].outcome != "tension":
        yield (
            f"The {len(events)} events give no test of Kerr, and no value or Bayes factor: general "
            f"relativity predicts that their starts and modes bias the result by up to {bias:.1f}σ."
        )
        return
    each = [
        f"{name} has a mean of {interval(found[f'mean_{name}'])} and a width of "
        f"{interval(found[f'width_{name}'])}"
        for name in names
    ]
    if "correlation" in found:
        each.append(f"their correlation is {interval(found['correlation'])}")
    yield (
        f"Over {len(events)} events, {'; '.join(each)} (medians and 90 % intervals). "
        f"This {says['population']}."
    )
    common = " and ".join(f"{name} = {interval(found[f'common_{name}'])}" for name in names)
    yield f"If all events share one value, it is {common}. This {says['common']}."

    factors = combination.log_bayes_factors
    summed = "The events' own ln B cannot be summed without prior_range."
    if factors.summed is not None:
        summed = (
            f"The events' own ln B sum to {factors.summed:.1f}, which takes their deviations as "
            "unrelated and follows their priors' widths."
        )
    yield (
        f"For a deviation against Kerr, ln B = {factors.population:.1f} as a population and "
        f"{factors.common:.1f} as one value. {summed}"
    )

    most = events[0]
    moved = f"moves a mean or a width by {most.shift:.1f}σ"
    if most.shift > _DECISIVE:
        then = (
            ""
            if most.kerr_level_without is None
            else f", and Kerr then lies {region(most.kerr_level_without)}"
        )
        yield f"The answer rests on {most.name}: leaving it out {moved}{then}."
    else:
        yield f"Leaving out {most.name}, the event that matters most, {moved}."
    lone = [event.name for event in events if (event.kerr_level_without or 0) < 0.9]
    if verdicts["population"].outcome == "tension" and lone:
        yield f"The tension with Kerr goes away if {' or '.join(lone[:3])} is left out."


def contents(result: Result) -> Contents:
    """The report of `combine`."""
    found = combination_in(result)
    rows = [
        {
            "event": event.name,
            **{name: interval(values) for name, values in event.intervals.items()},
            "ln B against Kerr": "" if (own := event.log_bayes_factor) is None else f"{own:.2f}",
            "shift without it": f"{event.shift:.2f}σ",
            "Kerr's level without it": percent(event.kerr_level_without),
        }
        for event in found.by_influence
    ]
    note = "Medians and 90 % intervals, each under the event's own prior."
    return Contents(
        f"A test of Kerr with {len(found.events)} events",
        f"The population of {' and '.join(found.settings.parameters)}",
        list(findings(found)),
        list(map(str, found.cautions)),
        [],
        vars(found.settings),
        result.meta_data[RECORD],
        [Table.of("The events", rows, note)],
    )
