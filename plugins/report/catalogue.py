"""What the page, the command and a paper's table say of a catalogue."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..cautions import listed
from ..diagnostics import DETECTED
from ..fitting.summary import Row
from ..statistics.combination import combination_in
from ..statistics.verdicts import TENSION
from ..studies.catalogue import CatalogResults, interval_in
from ..studies.runner import REPORT_FILE
from . import combination
from .parts import Contents, Table, interval

# Each quantity's heading on the page, and in LaTeX.
_QUANTITIES = {
    "final_mass": ("mass (M☉)", r"$M_f / M_\odot$"),
    "binary_final_mass": ("binary's", r"$M_f^\mathrm{IMR} / M_\odot$"),
    "final_mass_source": ("source frame", r"$M_f^\mathrm{source} / M_\odot$"),
    "final_spin": ("spin", r"$\chi_f$"),
    "binary_final_spin": ("binary's spin", r"$\chi_f^\mathrm{IMR}$"),
}
_TESTS = {
    "remnant": "the whole binary's remnant",
    "kerr": "Kerr, in a second mode",
    "theory": "Kerr, within the theory",
    "area_law": "the area law",
}
_LATEX = str.maketrans(
    {sign: rf"\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


class Link(str):
    """A cell that the page links to a `path`."""

    path: Path


def _cells(row: Row, written: Callable[[Sequence[float]], str], form: int) -> dict[str, str]:
    """The fit of an event's remnant. `form` is 0 for the page, and 1 for LaTeX."""
    cells = {"modes": row["modes"], "start": f"{row['start']:g} {row['start_unit']}"}
    cells["SNR"] = f"{row['network_matched_filter_snr_q50']:.1f}"
    for name, heads in _QUANTITIES.items():
        cells[heads[form]] = written(values) if (values := interval_in(row, name)) else ""
    return cells


def _with_errors(values: Sequence[float]) -> str:
    low, median, high = values
    digits = max(1 - math.floor(math.log10(max(high - low, 1e-9))), 0)
    return f"${median:.{digits}f}^{{+{high - median:.{digits}f}}}_{{-{median - low:.{digits}f}}}$"


def as_latex(found: CatalogResults) -> str:
    """``table.tex``, which needs no package."""
    # In braces, a name cannot pass for an argument of the line break before it.
    rows = [
        {"event": f"{{{row['name'].translate(_LATEX)}}}"}
        | _cells(row, _with_errors, 1)
        | {f"{test} test": row[f"verdict_{test.lower()}"] for test in ("remnant", "Kerr")}
        for row in found.rows
    ]
    table = Table.of("", rows)
    heads, *body = (" & ".join(c or "--" for c in r) + r" \\" for r in (table.heads, *table.rows))
    top = [
        "% Medians and 90 % intervals.",
        rf"\begin{{tabular}}{{l{'c' * (len(table.heads) - 1)}}}",
    ]
    return "\n".join([*top, r"\hline", heads, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def findings(found: CatalogResults) -> Iterator[str]:
    """A catalogue's findings in plain sentences."""
    rows, failed = found.rows, list(found.failures)
    if not rows:
        raise ValueError(f"{found.folder} has no finished catalogue; run its command again")
    faint = [row["name"] for row in rows if not row["selected"]]
    yield (
        f"{len(rows) - len(faint)} of {len(rows)} events are selected, by a rule that looks at no "
        f"deviation: the fit of the remnant converges, with ln B ≥ {DETECTED:g} against noise."
        + f" That leaves out {listed(faint, 5)}." * bool(faint)
        + f" The study of {listed(failed, 5)} failed." * bool(failed)
    )
    for kind, subject in _TESTS.items():
        outcomes = {row["name"]: row.get(f"verdict_{kind}", "no test") for row in rows}
        agree, unclear, tense = (
            [name for name, each in outcomes.items() if each == outcome]
            for outcome in ("agrees", "unclear", "tension")
        )
        if count := len(agree) + len(unclear) + len(tense):
            yield (
                f"Events that test {subject}: {count}, with agreement in {len(agree)}."
                + f" It is unclear in {listed(unclear, 5)}." * bool(unclear)
                + f" The ringdown of {listed(tense, 5)} is in tension with it; chance alone would "
                f"give {count * (1 - TENSION):.2g} such events." * bool(tense)
            )
    if found.combination is None:
        yield f"There is no combined test: {found.record['not_combined']}."
        return
    test = combination_in(found.combination)
    yield (
        f"The combined test of {listed(test.settings.parameters)} has its own fit of each event. "
        f"Their starts keep its predicted bias to {test.predicted_bias:.2f}σ, within the budget "
        f"of {found.record['max_bias']:g}σ."
    )
    yield from combination.findings(test)


def contents(found: CatalogResults) -> Contents:
    """The report of `catalog`."""
    remnants, tests = [], []
    for row in found.rows:
        name = row["name"]
        if (page := found.studies[name] / REPORT_FILE).exists():
            (name := Link(name)).path = page
        remnants.append({"event": name, **_cells(row, interval, 0)})
        chance = row.get("false_alarm_probability")
        tests.append(
            {"event": name, "modes found": row.get("identified", "")}
            | {"false alarms": "" if chance is None else f"{chance:.2g}"}
            | {"remnant": row["verdict_remnant"], "Kerr": row["verdict_kerr"]}
            | {"freed mode": row.get("kerr_mode", ""), "theory": row.get("verdict_theory", "")}
            | {"combined fit": (row["combined_fit"] or "").replace("_at_", " from ")}
        )
    note = "Medians and 90 % intervals. A value is left out if the data do not measure it."
    details = []
    warnings = [f"{name} has failed: {why}" for name, why in found.failures.items()]
    if found.combination is not None:
        page_of_test = combination.contents(found.combination)
        warnings += page_of_test.warnings
        details = [each._replace(title="The combined test") for each in page_of_test.details]
    return Contents(
        f"The ringdowns of {len(remnants)} event{'s' * (len(remnants) != 1)}",
        "Each event's remnant and tests, and their combination",
        list(findings(found)),
        warnings,
        [Table.of("The remnants", remnants, note), Table.of("The tests", tests)],
        {"max_bias": found.record["max_bias"], "seed": found.record["seed"]},
        found.record,
        details,
    )
