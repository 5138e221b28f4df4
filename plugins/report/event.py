"""What a report says of an event's study, from the most basic finding to the finest."""

from __future__ import annotations

from collections.abc import Iterator

from kerr_ringdown.likelihood.parameters import kind_of

from ..cautions import listed
from ..fitting.summary import Summary
from ..studies.event_results import IMR_PRIOR, KERR, THEORY, EventResults, Growth
from ..studies.ranks import in_sigma
from ..studies.search_results import SearchResults
from ..studies.store import by_topic
from . import background, scan, search
from .fit import UNMEASURED, cells, kerr_test, measurement, residuals, theory_bounds, unit_of
from .parts import Contents, Table, claim, interval, region, sigmas
from .scan import HINT, SEEN

_AREA = {
    "agrees": "That favours growth by {}.",
    "unclear": "That leaves open whether it grew.",
    "tension": "That favours a decrease by {}, which is in tension with the area law.",
}


def _start(study: EventResults, offset: float) -> str:
    return f"from {offset:g} {study.starts.unit} after {study.origin}"


def _added_modes(study: EventResults) -> Iterator[str]:
    """With no search, by one ruler: the trials if there were any, or else the amplitudes."""
    focus, (_, fit, gain) = study.focus, study.variations[0]
    if not (gain and gain.converged):
        return
    sizes = [size for mode in focus.added if (size := fit.significance(mode))]
    (sigma, is_bound), factor = max(sizes, default=(0.0, True)), gain.log_bayes_factor
    evidence = f" Its amplitude is {sigmas(sigma, is_bound)} from zero." * bool(sizes)
    if study.background:
        rank = study.background.rank
        sigma, is_bound, factor = (
            in_sigma(rank.probability),
            not rank.louder_trials,
            rank.log_bayes_factor,
        )
        evidence = f" {background.false_alarm(rank)}"
    unseen = "leave open" if is_bound else "do not need"
    need = "need" if sigma >= SEEN else "hint at" if sigma >= HINT else unseen
    yield (
        f"The data {need} more than {focus.sets[0]} {_start(study, focus.start)}: adding "
        f"{' + '.join(focus.added)} gives ln B = {factor:+.1f}, which depends on the amplitude "
        f"prior.{evidence}"
    )


def _identified(study: EventResults, found: SearchResults) -> Iterator[str]:
    """The search's findings, and what the scan adds on a mode that it names."""
    yield from search.findings(found)
    focus, first = study.focus, study.trusted_from(study.focus.modes)
    for mode in (each for each in focus.added if each in found.identified):
        sizes = [
            f"{sigmas(*size)} from zero {_start(study, start)}"
            for start in dict.fromkeys((focus.start, max(first or 0, focus.start)))
            if (fit := study.at(focus.modes, start)) and (size := fit.significance(mode))
        ]
        text = f"In {focus.modes}, the amplitude of the mode {mode} is {', and '.join(sizes)}."
        trust = "" if first is None else f" {scan.trust(study, focus.modes, 'That fit')}"
        yield from [text + trust] * bool(sizes)


def _robustness(study: EventResults) -> Iterator[str]:
    base, *others = study.variations
    has_mass = "final_mass" in base.fit.quantiles and base.fit.supports("final_mass")
    if has_mass and (rows := [row for row in others if row.converged]):
        low, median, high = base.fit.interval("final_mass")
        shifts = {row.change: row.fit.interval("final_mass")[1] - median for row in rows}
        change, shift = max(shifts.items(), key=lambda item: abs(item[1]))
        text = (
            f"Over {len(rows)} other settings the early fit's median mass moves by at most "
            f"{shift:+.1f} M☉ ({change}), which is "
            f"{100 * abs(shift) / (high - low):.0f} % of its interval."
        )
        if gains := [row.gain.log_bayes_factor for row in rows if row.gain]:
            span = f"{min(gains):+.1f} to {max(gains):+.1f}"
            text += f" Its ln B over {study.focus.null} runs from {span}."
        yield text
    if pooled := study.pooled:
        parts = [f"its mass is {interval(pooled.intervals['final_mass'])} M☉"] if has_mass else []
        if gain := pooled.added_log_bayes_factor:
            parts.append(f"that ln B is {interval(gain)} across them")
        if parts:
            yield (
                f"Averaged over {pooled.draws} draws of the peak's time and sky position, "
                f"{', and '.join(parts)}."
            )


def _main_fits(study: EventResults) -> dict[str, Summary]:
    """The late fit and the early one, by the words that name them."""
    pairs = (study.late, study.focus.late_start), (study.early, study.focus.start)
    return {f"{' + '.join(fit.modes)}, {_start(study, x)},": fit for fit, x in pairs if fit}


def findings(study: EventResults, area: Growth | None) -> Iterator[str]:
    """The sentences of a finished study."""
    fits = _main_fits(study)
    yield measurement(*next(iter(fits.items())), study.remnant_verdict)
    if not any(fit.finds_signal for fit in fits.values()):
        yield "With no ringdown measured, the tests of its modes show nothing."
        return
    yield from _identified(study, study.search) if study.search else _added_modes(study)
    if test := study.check(KERR):
        fit = f"{' + '.join(test.modes)} {_start(study, study.start_of(test))}"
        yield kerr_test(f"In {fit}, the mode {test.deviations[0]}", test, test.deviations[0])
    if test := study.check(IMR_PRIOR):
        subject = f"With the whole binary's remnant as the prior, the mode {test.deviations[0]}"
        text = kerr_test(subject, test, test.deviations[0])
        yield f"{text} That prior rests on the same data, and assumes Kerr."
    if test := study.check(THEORY):
        yield from theory_bounds(
            f"With {' + '.join(test.modes)} {_start(study, study.start_of(test))}", test
        )
    if area and (verdict := study.verdicts(area)["area_law"]).outcome == "no test":
        yield f"The fit of the remnant {claim(verdict, 'the area law')}."
    elif area:
        yield (
            f"The horizon's area changed by {interval([100 * x for x in area.growth])} % from the "
            "inspiral's. " + _AREA[verdict.outcome].format(sigmas(abs(area.sigma), area.is_bound))
        )
    if study.late and (level := study.late.statistics.get("amplitude_level")) is not None:
        yield (
            "The ratios of the modes' amplitudes that the binary's aligned spins predict lie "
            f"{region(level)} of the remnant's fit."
        )
    yield from residuals(next(iter(fits.values())))
    yield from _robustness(study)


def warnings(study: EventResults) -> list[str]:
    """Those of the fits that the findings rest on, and of any job that has not converged."""
    fits = {
        fit.name: fit for fit in (study.late, *map(study.check, (KERR, IMR_PRIOR, THEORY))) if fit
    }
    fits |= {name: fit for name, fit in study.summaries.items() if not fit.converged}
    # A finding says itself what it did not measure.
    is_faint = any(each.kind == "faint" for fit in fits.values() for each in fit.cautions)
    said = ("unmeasured", *["no signal"] * is_faint)
    topics = [each for each in by_topic(fits.values()) if each[0].kind not in said]
    found = [f"{listed(names, 3)}: {caution}" for caution, names in topics]
    return found + [str(each) for each in (study.background.cautions if study.background else ())]


def _details(study: EventResults) -> Iterator[Table]:
    focus, checks = study.focus, study.checks
    assert checks, "the study is finished"
    priors = {KERR: "the study's", IMR_PRIOR: "the whole binary's"}
    rows = [
        {"prior on the remnant": v, "modes": fit.label, "start": f"{study.start_of(fit):g}"}
        | cells(fit)
        for k, v in priors.items()
        if (fit := study.check(k))
    ]
    yield Table.of("Tests of Kerr", rows)
    rows = [
        {"settings": change} | cells(fit, {focus.sets[0]: gain} if gain else {})
        for change, fit, gain in study.variations
    ]
    note = f"{focus.modes}, from {focus.start:g} {study.starts.unit}."
    note += "".join(f" Not run: {k} ({why})." for k, why in checks.identity["skipped"].items())
    yield Table.of("Other settings", rows, note)
    if study.search:
        yield from search.tables(study.search)
    if study.background:
        yield from background.tables(study.background)
    if pooled := study.pooled:
        rows = [
            {"quantity": name, "unit": unit, "pooled": interval([x / size for x in values])}
            | ({} if study.variations[0].fit.measures(name) else {"pooled": UNMEASURED})
            for name, values in pooled.intervals.items()
            if kind_of(name)
            for unit, size in [unit_of(name)]
        ]
        spreads = {
            "ln B": pooled.log_bayes_factor,
            f"ln B over {focus.null}": pooled.added_log_bayes_factor,
        }
        rows += [{"quantity": name, "pooled": interval(v)} for name, v in spreads.items() if v]
        note = "An average of posteriors, not a joint one. For ln B, the spread across the draws."
        yield Table.of(f"Over {pooled.draws} draws of the peak's time and the sky", rows, note)
    topics = by_topic([*study.summaries.values(), *checks.summaries.values()])
    rows = [{"fits": listed(names, 3), "warning": str(caution)} for caution, names in topics]
    yield Table.of("Warnings of all the fits", rows, is_prose=True)


def contents(study: EventResults) -> Contents:
    """The report of `event`."""
    page = scan.contents(study)
    if (summary := study.summary) is None:
        unfinished = "The study has no summary yet, so these are the findings of its scan alone."
        return page._replace(warnings=[unfinished, *page.warnings])
    area = summary["area_law"] and Growth(**summary["area_law"])
    return page._replace(
        findings=list(findings(study, area)),
        warnings=summary["warnings"],
        details=[each for each in _details(study) if each.rows],
    )
