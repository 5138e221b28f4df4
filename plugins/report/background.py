"""What a report says of a background: the event's rank, and what a detection would need."""

from __future__ import annotations

from collections.abc import Iterator

from ..fitting.summary import Row
from ..studies.background_results import ANY_START, DETECTION, DISTRIBUTION, BackgroundResults
from ..studies.ranks import Rank, in_sigma
from .parts import Contents, Table, detectors, sigmas
from .scan import study_contents


def _probability(rank: Rank) -> str:
    return "{:.2g} ({:.2g} to {:.2g})".format(rank.probability, *rank.interval)


def _chance(row: Row) -> str:
    shares = (100 * row[f"detection_probability{end}"] for end in ("", "_q05", "_q95"))
    return "{:.0f} % ({:.0f} to {:.0f} %)".format(*shares)


def false_alarm(rank: Rank, what: str = "it") -> str:
    if not rank.louder_trials:
        return (
            f"None of {rank.trials} trials without {what} gave as large a ln B, so the false-alarm "
            f"probability is below {rank.probability:.2g}."
        )
    return (
        f"Without {what}, noise gives as large a ln B with a probability of {_probability(rank)}, "
        f"by {rank.trials} trials."
    )


def tables(saved: BackgroundResults) -> Iterator[Table]:
    """The event's rank at each start, and the ln B that each false-alarm probability needs."""
    ranks = [
        {
            "start": start,
            "ln B": f"{rank.log_bayes_factor:+.2f}",
            "trials as loud": f"{rank.louder_trials} of {rank.trials}",
            "false-alarm probability": "< " * (not rank.louder_trials) + _probability(rank),
            "significance": sigmas(in_sigma(rank.probability), not rank.louder_trials),
        }
        for start, rank in saved.ranks.items()
    ]
    note = "With 90 % intervals, and as a one-sided Gaussian deviate."
    yield Table.of(f"The background of {' over '.join(saved.sets[::-1])}", ranks, note)
    files = saved.tables()
    levels = {
        row["false_alarm_probability"]: row
        for row in (*files[DISTRIBUTION], *files.get(DETECTION, ()))
        if row["start"] == saved.start_labels[-1] and row["false_alarm_probability"] <= 0.1
    }
    rows = [
        {
            "false-alarm probability": f"{level:.3g}",
            "ln B needed": f"{row['log_bayes_factor']:+.2f}",
            "chance of a detection": _chance(row) if "detection_probability" in row else "",
        }
        for level, row in levels.items()
    ]
    if rows:
        yield Table.of("Thresholds of that background", rows)


def _findings(saved: BackgroundResults) -> Iterator[str]:
    (null, alternative), found = saved.sets, saved.summary
    is_largest, is_real = found["start"] == ANY_START, found["noise"] == "real"
    has_mergers = found["signals"] == "binary"
    where = "at most, over the starts" if is_largest else f"from the start {found['start']}"
    yield (
        f"{alternative} has ln B = {saved.log_bayes_factor:+.1f} over {null} {where}. "
        f"{false_alarm(saved.rank)}"
    )
    yield (
        f"The trials are {'whole binaries' if has_mergers else f'signals of {null}'}, in "
        f"{'real' if is_real else 'Gaussian'} noise."
        + " Each is ranked by its largest ln B, which allows for trying every start." * is_largest
        + " They have no merger, which can also raise ln B at an early start." * (not has_mergers)
        + " Their noise has no glitches." * (not is_real)
        + f" {found['skipped']} places in the noise were skipped for bad data." * is_real
        + f" {found['analysed_in_full']} of {found['trials'] + found['injections']} trials needed "
        "a full analysis."
    )
    for row in found["detection"]:
        if (row["start"], row["false_alarm_probability"]) == (found["start"], 0.01):
            yield (
                f"Of {found['injections']} injections of {alternative}, {_chance(row)} reach a "
                "false-alarm probability of 0.01."
            )


def contents(saved: BackgroundResults) -> Contents:
    """The report of `background`."""
    return study_contents(
        saved,
        f"A background for the event at GPS {saved.identity['t0']:.3f}",
        f"{' over '.join(saved.sets[::-1])} in {detectors(saved.record)}",
        list(_findings(saved)),
        list(tables(saved)),
    )
