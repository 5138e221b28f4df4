"""What each test may claim, as a value. The report words it."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

from kerr_ringdown.likelihood.parameters import Range

from ..fitting.summary import Summary

Test = Literal["remnant", "kerr", "combination", "area", "residuals"]
Outcome = Literal["agrees", "unclear", "tension", "no test"]
# General relativity agrees with a posterior up to the first credible level, which is 2σ, and is
# in tension with it beyond the second.
AGREEMENT, TENSION = 0.9545, 0.99
# A deviation whose 90 % interval is wider than this share of its prior's is hardly measured.
_UNCONSTRAINED = 0.75


class Verdict(NamedTuple):
    """The `outcome` of a `test`, and the credible `level` at which general relativity lies."""

    test: Test
    outcome: Outcome
    level: float | None = None


def by_level(test: Test, level: float | None) -> Verdict:
    """The verdict of a sound posterior. With no `level` there is no test."""
    if level is None:
        return Verdict(test, "no test")
    outcome: Outcome = (
        "tension" if level > TENSION else "unclear" if level > AGREEMENT else "agrees"
    )
    return Verdict(test, outcome, level)


def remnant_verdict(fit: Summary) -> Verdict:
    """Does the whole binary's remnant lie in the ringdown's posterior?"""
    return by_level("remnant", fit.statistics.get("remnant_level") if fit.finds_signal else None)


def is_as_wide(interval: Sequence[float], prior: Range) -> bool:
    """Whether a 90 % interval is nearly that of a flat prior."""
    return interval[-1] - interval[0] > _UNCONSTRAINED * 0.9 * (prior[1] - prior[0])


def fills_prior(fit: Summary, name: str) -> bool:
    """Whether a deviation's posterior is nearly as wide as its prior."""
    return is_as_wide(fit.interval(name), fit.prior_ranges[name])


def deviation_verdict(test: Test, level: float | None, is_vague: bool) -> Verdict:
    """Deviations that are not measured agree with anything, so they can only show a tension."""
    verdict = by_level(test, level)
    return Verdict(test, "no test") if is_vague and verdict.outcome != "tension" else verdict


def deviation_names(fit: Summary, mode: str) -> list[str]:
    """Those of a mode's δf and δτ that were sampled."""
    return [name for name in (f"delta_f_{mode}", f"delta_tau_{mode}") if name in fit.sampled]


def kerr_verdict(fit: Summary, mode: str) -> Verdict:
    """Are a mode's deviations zero?"""
    level = fit.statistics.get(f"kerr_level_{mode}") if fit.finds_signal else None
    names = deviation_names(fit, mode)
    is_vague = all(fills_prior(fit, name) or not fit.measures(name) for name in names)
    return deviation_verdict("kerr", level, is_vague)


def area_verdict(sigma: float) -> Verdict:
    """Did the horizon's area grow? `sigma` is one-sided, and negative for a decrease."""
    verdict = by_level("area", NormalDist().cdf(-sigma))
    return (
        verdict._replace(outcome="unclear")
        if verdict.outcome == "agrees" and sigma < 2
        else verdict
    )


def residual_verdict(fit: Summary) -> Verdict:
    """Is what a fit leaves Gaussian noise?"""
    p_value = fit.statistics.get("residual_p_value")
    return by_level("residuals", None if p_value is None else 1 - p_value)
