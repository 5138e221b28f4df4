"""What a report says of one fit, which claims no more than its numbers show."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from kerr_ringdown.likelihood.parameters import kind_of

from ..fitting.expectation import RUINOUS
from ..fitting.result_file import content_of
from ..fitting.results import record_of
from ..fitting.summary import Summary
from ..statistics import verdicts
from ..statistics.columns import table_columns
from ..statistics.theory import IMR_PRIOR
from ..studies.scan import Gain
from .parts import Contents, Table, claim, detectors, interval, percent, sigmas

if TYPE_CHECKING:
    from bilby.core.result import Result

NOTE = (
    "Medians, with 90 % intervals. SNR is the network's matched-filter signal-to-noise ratio, and "
    "ln B alone is against noise; a ? marks one that has not converged. A level is that of the "
    "smallest credible region that holds Kerr, or the whole binary's (IMR) remnant. A small "
    "residual p means that the fit leaves more than noise. The bias is the one that general "
    "relativity predicts, of the deviations if there are any and else of the remnant."
)
UNMEASURED = "not measured"
_ASSUMED = (
    " That prior rests on the same data, and assumes that the theory leaves the inspiral and the "
    "remnant as in general relativity."
)
# How each unit of the core's table is written here, and its size.
_UNITS = {r"$M_\odot$": ("M☉", 1.0), "strain": ("10⁻²¹", 1e-21), "s": ("ms", 1e-3)}
_REMNANT = {"final_mass": "a detector-frame mass of {} M☉", "final_spin": "a spin of {}"}


def measurement(opening: str, fit: Summary, verdict: verdicts.Verdict | None = None) -> str:
    """What one fit finds. The `opening` names it, as in "220, from 10 M after the peak,"."""
    if not fit.converged:
        return f"The fit of {opening} has not converged, so it shows nothing."
    evidence = f"ln B = {fit.log_bayes_factor:.1f} against noise"
    if not fit.finds_signal:
        is_faint = any(each.kind == "faint" for each in fit.cautions)
        return (
            f"{opening} finds no ringdown{', which is too faint by then' * is_faint}: {evidence}."
        )
    snr = fit.interval("network_matched_filter_snr")[1]
    text = f"{opening} has a signal-to-noise ratio of {snr:.1f} and {evidence}."
    names = [name for name in _REMNANT if name in fit.quantiles]
    verdict, bias = verdict or verdicts.remnant_verdict(fit), fit.bias_of("final_mass")
    if bias > RUINOUS or (verdict.outcome, verdict.cause) == ("no test", "bias"):
        text += f" Its remnant is not quoted: a bias of {bias:.1f}σ is predicted from this start."
    else:
        if values := [
            _REMNANT[n].format(interval(fit.interval(n))) for n in names if fit.measures(n)
        ]:
            text += f" It gives {' and '.join(values)} (median and 90 % interval)."
        if "final_mass_source" in fit.quantiles and fit.measures("final_mass"):
            mass = interval(fit.interval("final_mass_source"))
            text += f" In the source's frame the mass is {mass} M☉."
        if vague := [name.removeprefix("final_") for name in names if not fit.measures(name)]:
            text += f" The {' and the '.join(vague)} could not be measured."
    if verdict.level is not None:
        text += f" This {claim(verdict, 'the remnant of the whole binary')}."
    return text + doubts(fit)


def doubts(fit: Summary) -> str:
    """The fit's own cautions, to follow its finding. That words some of them itself."""
    worded = ("no signal", "faint", "unconverged", "unmeasured", "note")
    is_plain = fit.bias is None or fit.bias.tested > RUINOUS
    found = [str(c) for c in fit.cautions if c.kind not in (*worded, *["biased"] * is_plain)]
    return f" Beware: {'; '.join(found)}." * bool(found)


def kerr_test(subject: str, fit: Summary, mode: str) -> str:
    """The test of one mode's deviations. The `subject` ends in that mode."""
    verdict = verdicts.kerr_verdict(fit, mode)
    parts = [
        f"{'δτ' if 'tau' in name else 'δf'} "
        + (f"= {interval(fit.interval(name))}" if fit.supports(name) else f"is {UNMEASURED}")
        + ", nearly its prior" * (fit.supports(name) and verdicts.fills_prior(fit, name))
        for name in verdicts.deviation_names(fit, mode)
    ]
    values = f": {'; '.join(parts)}" * (verdict.outcome != "no test")
    return f"{subject} {claim(verdict, 'Kerr')}{values}.{doubts(fit)}"


def theory_bounds(opening: str, fit: Summary) -> Iterator[str]:
    """The bounds on a theory's parameters. The `opening` names the fit, as in "With 220 + 221"."""
    openings = {"": opening, IMR_PRIOR: "With the whole binary's remnant as the prior"}
    for prefix, words in openings.items():
        found = {
            n.removeprefix(prefix): v for n, v in fit.statistics.items() if n.startswith(prefix)
        }
        if not (names := [name for name in fit.theory_parameters if f"{name}_bound" in found]):
            continue
        verdict = verdicts.theory_verdict(fit, prefix)
        parts = []
        for name in names:
            unit, values = (
                " km" * (name == "length"),
                [found[f"{name}_q{q:02}"] for q in (5, 50, 95)],
            )
            bound = f"{found[f'{name}_bound']:.3g}{unit}"
            if not fit.supports(name):
                parts.append(f"{name} is {UNMEASURED}")
            elif found[f"{name}_is_measured"]:
                within = f"within {bound} of Kerr's at 90 %"
                parts.append(f"{name} is {interval(values)}{unit}, and {within}")
            else:
                parts.append(
                    f"{name} is {UNMEASURED}: its 90 % bound, {bound}, is nearly its prior's"
                )
        text = f"{words}, {'; '.join(parts)}. The theory {claim(verdict, 'Kerr')}."
        if "theory_log_bayes_factor" in found and verdict.cause in (None, "vague"):
            text += f" Its ln B against Kerr is {found['theory_log_bayes_factor']:+.1f}."
        yield text + (_ASSUMED if prefix else doubts(fit))


def residuals(fit: Summary) -> Iterator[str]:
    if (verdict := verdicts.residual_verdict(fit)).level is not None:
        words = {"tension": "are not", "unclear": "may not be"}
        size = "> 0.1" if verdict.level < 0.9 else f"= {fit.statistics['residual_p_value']:.2g}"
        are = words.get(verdict.outcome, "are consistent with")
        yield f"The whitened residuals {are} Gaussian noise (p {size})."


def unit_of(name: str) -> tuple[str, float]:
    unit = (kind.unit if (kind := kind_of(name)) else None) or ""
    return _UNITS.get(unit, (unit, 1.0))


def quoted(fit: Summary, name: str) -> str:
    """A parameter's interval in its `unit_of`, if the fit has it and measures it."""
    if name not in fit.quantiles:
        return ""
    values = [value / unit_of(name)[1] for value in fit.interval(name)]
    return interval(values) if fit.measures(name) else UNMEASURED


def _state(fit: Summary) -> str:
    kinds = {each.kind for each in fit.cautions}
    words = {"unconverged": "NOT CONVERGED", "faint": "too faint", "biased": "too early"}
    return next((text for kind, text in words.items() if kind in kinds), "warning" * bool(kinds))


def cells(fit: Summary, gains: Mapping[str, Gain] = {}) -> dict[str, str]:
    """What every table of fits shows of one."""
    row = {"mass (M☉)": quoted(fit, "final_mass"), "spin": quoted(fit, "final_spin")}
    for name in fit.quantiles:
        if name.startswith(("frequency_free", "damping_time_free", "delta_")):
            row[f"{name} ({unit_of(name)[0]})".removesuffix(" ()")] = quoted(fit, name)
    for name in fit.theory_parameters:
        row[name] = quoted(fit, name) if fit.statistics[f"{name}_is_measured"] else UNMEASURED
    row["SNR"] = f"{fit.interval('network_matched_filter_snr')[1]:.1f}"
    row["ln B"] = f"{fit.log_bayes_factor:.2f}{'?' * (not fit.converged)}"
    for smaller, gain in gains.items():
        row[f"ln B over {smaller}"] = f"{gain.log_bayes_factor:+.2f}{'?' * (not gain.converged)}"
    for mode in fit.modes:
        row[f"significance of {mode}"] = sigmas(*size) if (size := fit.significance(mode)) else ""
        row[f"Kerr's level, {mode}"] = percent(fit.statistics.get(f"kerr_level_{mode}"))
    p_value = fit.statistics.get("residual_p_value")
    return row | {
        "IMR level": percent(verdicts.remnant_level_of(fit)),
        "bias": sigmas(fit.bias.tested) if fit.bias else "",
        "residual p": "" if p_value is None else f"{p_value:.2g}" if p_value <= 0.1 else "> 0.1",
        "state": _state(fit),
    }


def parameter_table(fit: Summary) -> Table:
    """Each parameter's posterior, beside the truth where that is known, and the evidence."""
    rows = []
    for name in fit.quantiles:
        if name.startswith(("amplitude_scale", "calibration")):
            continue
        low, median, high = fit.interval(name)
        # Enough digits to tell the ends of the interval apart, however loud the signal.
        digits = 3 + int(
            math.log10(max(abs(median) / max(high - low, 1e-9 * abs(median), 1e-300), 1))
        )
        values = {"median": median, "5 %": low, "95 %": high} if fit.supports(name) else {}
        row = dict.fromkeys(("median", "5 %", "95 %", "truth"), "")
        values |= {"truth": fit.truth[name]} if name in fit.truth else {}
        row |= {head: f"{value:#.{digits}g}" for head, value in values.items()}
        why = "biased" if fit.measures(name) else UNMEASURED
        rows.append({"parameter": name, **row, "note": "" if fit.supports(name) else why})
    note = (
        f"ln B (signal against noise) = {fit.log_bayes_factor:.2f} +/- "
        f"{fit.log_bayes_factor_error:.2g}, from {fit.effective_samples:.0f} effective samples"
    )
    return Table.of(
        "The posterior, in M☉, Hz, s and radians",
        rows,
        note + ", NOT CONVERGED" * (not fit.converged),
    )


def summary_of(result: Result) -> Summary:
    return Summary.of(content_of(result))


def contents(result: Result) -> Contents:
    """The report of `analyze`."""
    record, fit = record_of(result), summary_of(result)
    fit = replace(fit, statistics=fit.statistics or table_columns(result))
    findings = [measurement(" + ".join(fit.modes), fit)]
    if fit.finds_signal:
        for mode in fit.modes:
            if size := fit.significance(mode):
                findings.append(f"The amplitude of the mode {mode} is {sigmas(*size)} from zero.")
        findings += [kerr_test(f"The mode {mode}", fit, mode) for mode in fit.deviations]
        findings += theory_bounds(f"With {' + '.join(fit.modes)}", fit)
        findings += [*residuals(fit), "This is one start time. A scan shows what others give."]
    subject = "A simulated ringdown" if fit.truth else "The ringdown"
    subject += f" of {record['name']}" if "name" in record else ""
    return Contents(
        f"{subject} from GPS {fit.t0:.4f}",
        f"{' + '.join(fit.modes)} in {detectors(record)}",
        findings,
        list(map(str, fit.cautions)),
        [Table.of("The fit", [cells(fit)], NOTE), parameter_table(fit)],
        record["settings"],
        record,
    )
