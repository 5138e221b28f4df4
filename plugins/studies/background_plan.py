"""What a background is asked for: its two hypotheses, and its trials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from kerr_ringdown._checks import choice, flag, integer

from ..fitting.prior_record import prior_names, read_priors
from ..fitting.settings import Settings
from .real_noise import Span, parse_spans
from .scan import mode_sets
from .starts import words
from .trial_signals import parse_injected

SIGNALS, NOISES = ("null", "binary"), ("gaussian", "real")
DEFAULT_TRIALS = 1000
_MOST = 100_000_000
# With fewer trials no injection could reach a false-alarm probability of 0.01.
_FEWEST_FOR_DETECTION = 99


def _kerr(settings: Settings) -> Settings:
    """The same without any deviation."""
    priors = None
    if prior_names(settings.priors):
        priors = read_priors(settings.priors)
        for name in [name for name in priors if name.startswith(("delta_f_", "delta_tau_"))]:
            del priors[name]
    ranges = {name: getattr(Settings, name) for name in ("delta_f_range", "delta_tau_range")}
    return replace(settings, deviations=(), priors=priors, **ranges)


def hypotheses(values: Mapping[str, Any]) -> tuple[Settings, Settings]:
    """The null's settings and the alternative's. The deviations go to the alternative alone."""
    given = values.get("mode_sets")
    sets = [] if given is None else words(given)
    if len(sets) != 2 and not (given is None and values.get("deviations")):
        raise ValueError(
            "mode_sets needs two sets, the null and the alternative, such as 220 220+221"
        )
    if sets and set(sets[0].split("+")) == set(sets[1].split("+")):
        sets = sets[1:]
    found = list(mode_sets({**values, "mode_sets": sets or None}).values())
    null, alternative = _kerr(found[0]) if found[0].deviations else found[0], found[-1]
    if strangers := set(found[0].deviations) - set(alternative.deviations):
        raise ValueError(f"deviations go to the alternative, which lacks {min(strangers)}")
    if set(alternative.modes) <= set(null.modes) and not alternative.deviations:
        raise ValueError(
            "mode_sets: the alternative, which is the second set, must add a mode or deviations"
        )
    return null, alternative


def labels_of(null: Settings, alternative: Settings) -> tuple[str, str]:
    """Such as 220+221 and 220+221+delta221, where the overtone may deviate."""
    added = [f"delta{label}" for label in alternative.deviations if label not in null.deviations]
    return "+".join(null.modes), "+".join([*alternative.modes, *added])


@dataclass(frozen=True)
class Plan:
    """The keywords of `background` that describe the trials."""

    trials: int
    signals: str
    noise: str
    spans: list[Span] | None
    injections: int
    injected: dict[str, float]
    shortcut: bool

    @classmethod
    def of(cls, values: Mapping[str, Any], alternative: Settings) -> Plan:
        """From unchecked values, any of which may be absent."""
        plan = cls(
            trials=integer("trials", values.get("trials", DEFAULT_TRIALS)),
            signals=choice("signals", str(values.get("signals", "null")).lower(), SIGNALS),
            noise=choice("noise", str(values.get("noise", "gaussian")).lower(), NOISES),
            spans=parse_spans(values["spans"]) if "spans" in values else None,
            injections=integer("injections", values.get("injections", 0)),
            injected=parse_injected(values.get("injected"), alternative),
            shortcut=flag("shortcut", values.get("shortcut", True)),
        )
        for name, count, least in (("trials", plan.trials, 1), ("injections", plan.injections, 0)):
            if not least <= count <= _MOST:
                raise ValueError(f"{name} must be from {least} to {_MOST}, not {count}")
        if plan.spans and plan.noise != "real":
            raise ValueError("spans are times in real noise; give noise as 'real' too")
        if plan.injected and not plan.injections:
            raise ValueError("injected has no effect without a number of injections")
        if plan.injections and plan.trials < _FEWEST_FOR_DETECTION:
            raise ValueError(
                f"injections need at least {_FEWEST_FOR_DETECTION} trials, to set a threshold"
            )
        return plan

    def record(self) -> dict[str, Any]:
        """As a campaign's identity stores it."""
        return {
            "trials": self.trials,
            "signals": self.signals,
            "noise": self.noise,
            "spans": self.spans,
            "injections": self.injections,
            "injected": self.injected,
            "shortcut": self.shortcut,
        }


PLAN_SETTINGS = tuple(each.name for each in fields(Plan))
