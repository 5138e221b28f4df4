"""The parts of a report, as text for the page and the terminal, and how numbers are worded."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

from ..statistics.verdicts import TENSION, Verdict

_OUTCOMES = {
    "agrees": "agrees with",
    "unclear": "neither agrees with nor contradicts",
    "tension": "is in tension with",
}
_EXCUSES = {
    "bias": ", as the predicted bias could bring it within",
    "other modes": ", as other modes fit as well at that remnant",
}
_CAUSES = {
    "unconverged": "its fit has not converged",
    "no signal": "no ringdown is found",
    "vague": "the data hardly narrow the prior",
    "bound": "the posterior presses on a bound of its prior",
    "bias": "the bias that is predicted could explain any offset",
    "stand-in": "it has moved to take the place of the loudest mode",
}


class Table(NamedTuple):
    """`is_prose` if its cells hold sentences or paths, and not numbers."""

    title: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    is_prose: bool = False

    @classmethod
    def of(
        cls, title: str, rows: Sequence[Mapping[str, str]], note: str = "", is_prose: bool = False
    ) -> Table:
        """A table of the columns that any row has filled."""
        heads = list(dict.fromkeys(head for row in rows for head in row))
        heads = [head for head in heads if any(row.get(head) for row in rows)]
        return cls(title, heads, [[row.get(h, "") for h in heads] for row in rows], note, is_prose)


class Contents(NamedTuple):
    """All of a report but its figures. The terminal gets the `tables`, and not the `details`.

    `record` says how the results were made, with these `settings`.
    """

    title: str
    subtitle: str
    findings: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[Table]
    settings: Mapping[str, Any]
    record: Mapping[str, Any]
    details: Sequence[Table] = ()


def interval(values: Sequence[float]) -> str:
    """A median and its 90 % interval, with the digits that its width deserves."""
    low, _, high = values
    digits = max(1 - math.floor(math.log10(max(high - low, 1e-9))), 0)
    # Adding zero turns -0.00 into 0.00.
    low_text, text, high_text = (f"{round(value, digits) + 0.0:.{digits}f}" for value in values)
    return f"{text} ({low_text} to {high_text})"


def sigmas(value: float, is_bound: bool = False) -> str:
    return f"{'at least ' * is_bound}{value:.1f}σ"


def percent(level: float | None) -> str:
    return "" if level is None else "> 99.9 %" if level > 0.999 else f"{100 * level:.1f} %"


def region(level: float) -> str:
    """Where a point of this credible level lies, also as a two-sided Gaussian deviate."""
    size = sigmas(NormalDist().inv_cdf((1 + min(level, TENSION)) / 2), level > TENSION)
    if level > TENSION:  # the samples resolve no finer
        return f"outside the {100 * TENSION:g} % credible region ({size})"
    return f"within the {max(math.ceil(100 * level), 1)} % credible region ({size})"


def claim(verdict: Verdict, reference: str) -> str:
    """What a verdict says of a subject, such as "agrees with Kerr, which lies within …"."""
    if verdict.outcome == "no test" or verdict.level is None:
        cause = f", as {_CAUSES[verdict.cause]}" if verdict.cause else ""
        return f"gives no test of {reference}{cause}"
    text = f"{_OUTCOMES[verdict.outcome]} {reference}, which lies {region(verdict.level)}"
    return text + _EXCUSES.get(verdict.cause or "", "")


def detectors(record: Mapping[str, Any]) -> str:
    data = record.get("noise", record)
    return ", ".join(record.get("segments") or data.get("inputs") or data.get("simulated_from", ()))
