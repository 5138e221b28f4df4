"""What each test may claim, as a value. The report words it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

from kerr_ringdown.likelihood.parameters import Range

from ..fitting.expectation import NOTABLE, REMNANT, RUINOUS
from ..fitting.summary import Summary

Test = Literal["remnant", "kerr", "theory", "combination", "area", "residuals"]
Outcome = Literal["agrees", "unclear", "tension", "no test"]
Cause = Literal["unconverged", "no signal", "vague", "bound", "bias", "other modes", "stand-in"]
# General relativity agrees with a posterior up to the first credible level, which is 2σ, and is
# in tension with it beyond the second.
AGREEMENT, TENSION = 0.9545, 0.99
# Samples resolve no credible level beyond this.
_RESOLVED = 0.999
# A predicted bias above so many σ may be twice as large as was predicted.
_SURE_BIAS = 0.5
# A deviation whose 90 % interval is wider than this share of its prior's is hardly measured.
_UNCONSTRAINED = 0.75


class Verdict(NamedTuple):
    """The `outcome` of a `test`, and the credible `level` at which general relativity lies.

    The `cause` says why it claims less than that level would.
    """

    test: Test
    outcome: Outcome
    level: float | None = None
    cause: Cause | None = None


def by_level(test: Test, level: float | None) -> Verdict:
    """The verdict of a sound posterior. With no `level` there is no test."""
    if level is None:
        return Verdict(test, "no test")
    outcome: Outcome = (
        "tension" if level > TENSION else "unclear" if level > AGREEMENT else "agrees"
    )
    return Verdict(test, outcome, level)


def _radius(level: float) -> float:
    """In σ, that of a credible region of two Gaussian parameters."""
    return math.sqrt(-2 * math.log1p(-level))


def allowing(verdict: Verdict, bias: float, distance: float, lean: float = 0.0) -> Verdict:
    """What is left of a verdict beside a predicted `bias`. `distance` is the offset, also in σ.

    A tension must outlast the `lean` of a prior too.
    """
    if verdict.level is None:
        return verdict
    offset = _radius(min(verdict.level, _RESOLVED))
    offset = max(offset, distance) if verdict.level > _RESOLVED else offset
    if verdict.outcome == "tension" and offset - lean - max(bias, 2 * bias - _SURE_BIAS) > _radius(
        TENSION
    ):
        return verdict
    if bias > (RUINOUS if verdict.outcome == "agrees" else NOTABLE):
        return verdict._replace(outcome="no test", cause="bias")
    return (
        verdict._replace(outcome="unclear", cause="bias")
        if verdict.outcome == "tension"
        else verdict
    )


def _of_fit(verdict: Verdict, fit: Summary, bias: float, distance: float) -> Verdict:
    """The verdict of a fit's level, as far as the fit supports it."""
    if not fit.finds_signal:
        return Verdict(
            verdict.test, "no test", None, "no signal" if fit.converged else "unconverged"
        )
    is_held = {*fit.pressed} & {*REMNANT} or (fit.pressed and verdict.outcome != "agrees")
    if is_held and verdict.level is not None:
        return verdict._replace(outcome="no test", cause="bound")
    return allowing(verdict, bias, distance)


def remnant_level_of(fit: Summary) -> float | None:
    """The level of the whole binary's remnant. Earlier releases left its own error out."""
    return fit.statistics.get("remnant_difference_level", fit.statistics.get("remnant_level"))


def remnant_verdict(fit: Summary) -> Verdict:
    """Are the ringdown's remnant and the whole binary's the same?"""
    level, distance = remnant_level_of(fit), fit.statistics.get("remnant_distance", 0.0)
    verdict = _of_fit(by_level("remnant", level), fit, fit.bias_of("final_mass"), distance)
    is_vague = verdict.outcome != "no test" and not any(map(fit.measures, REMNANT))
    return verdict._replace(outcome="no test", cause="vague") if is_vague else verdict


def is_as_wide(interval: Sequence[float], prior: Range) -> bool:
    """Whether a 90 % interval is nearly that of a flat prior."""
    return interval[-1] - interval[0] > _UNCONSTRAINED * 0.9 * (prior[1] - prior[0])


def fills_prior(fit: Summary, name: str) -> bool:
    """Whether a deviation's posterior is nearly as wide as its prior."""
    return is_as_wide(fit.interval(name), fit.prior_ranges[name])


def deviation_verdict(test: Test, level: float | None, is_vague: bool) -> Verdict:
    """Deviations that are not measured agree with anything, so they can only show a tension."""
    verdict = by_level(test, level)
    return (
        Verdict(test, "no test", None, "vague")
        if is_vague and verdict.outcome != "tension"
        else verdict
    )


def deviation_names(fit: Summary, mode: str) -> list[str]:
    """Those of a mode's δf and δτ that were sampled."""
    return [name for name in (f"delta_f_{mode}", f"delta_tau_{mode}") if name in fit.sampled]


def stands_in(statistics: Mapping[str, float], mode: str) -> bool:
    """Whether a freed mode, no overtone, is louder than the first, and so has taken its place."""
    return mode.endswith("0") and statistics.get(f"amplitude_ratio_{mode}_q50", 0.0) > 1


def kerr_verdict(fit: Summary, mode: str) -> Verdict:
    """Are a mode's deviations zero?"""
    names = deviation_names(fit, mode)
    is_vague = all(fills_prior(fit, name) or not fit.measures(name) for name in names)
    is_vague &= not {*fit.pressed} & {*REMNANT}
    verdict = deviation_verdict("kerr", fit.statistics.get(f"kerr_level_{mode}"), is_vague)
    bias, distance = (
        fit.bias.deviations if fit.bias else 0.0,
        fit.statistics.get(f"kerr_distance_{mode}", 0.0),
    )
    verdict = _of_fit(verdict, fit, bias, distance)
    if verdict.outcome in ("tension", "unclear") and stands_in(fit.statistics, mode):
        return verdict._replace(outcome="no test", cause="stand-in")
    if verdict.outcome == "tension" and not any(map(fit.measures, names)):
        return verdict._replace(outcome="no test", cause="vague")
    return verdict


def theory_verdict(fit: Summary, prefix: str = "") -> Verdict:
    """Are a theory's parameters Kerr's? The `prefix` is that of the columns, for another prior."""
    found = {n.removeprefix(prefix): v for n, v in fit.statistics.items() if n.startswith(prefix)}
    is_vague = not any(found.get(f"{name}_is_measured") for name in fit.theory_parameters)
    verdict = deviation_verdict("theory", found.get("theory_level"), is_vague)
    return _of_fit(
        verdict, fit, fit.bias.deviations if fit.bias else 0.0, found.get("theory_distance", 0.0)
    )


def area_verdict(sigma: float, fit: Summary) -> Verdict:
    """Did the area grow to that of a fit? `sigma` is one-sided, and negative for a decrease."""
    verdict = by_level("area", NormalDist().cdf(-sigma))
    if verdict.outcome == "agrees" and sigma < 2:
        verdict = verdict._replace(outcome="unclear")
    return _of_fit(verdict, fit, fit.bias_of("final_mass"), -sigma)


def residual_verdict(fit: Summary) -> Verdict:
    """Is what a fit leaves Gaussian noise?"""
    p_value = fit.statistics.get("residual_p_value")
    verdict = by_level("residuals", None if p_value is None else 1 - p_value)
    # Modes that are known not to be the whole signal leave the rest of it.
    is_expected = verdict.outcome != "agrees" and fit.bias_of("final_mass") > NOTABLE
    return Verdict("residuals", "no test", None, "bias") if is_expected else verdict
