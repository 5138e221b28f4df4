"""The command that repeats a run, from what the run has saved."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from kerr_ringdown.likelihood.parameters import KINDS

from ..fitting.event_data import POSTERIOR_SETTINGS
from ..fitting.settings import Settings
from ..fitting.sources import SOURCE_SETTINGS
from ..studies import coverage, study
from ..studies.background_plan import DEFAULT_TRIALS, PLAN_SETTINGS
from ..studies.gaussian_noise import DESIGNS, PLACE
from ..studies.saved import SavedCampaign

Values = Mapping[str, Any]

_DEFAULTS = {each.name: each.default for each in fields(Settings)}
# A posterior would choose these if they were left out, so even a default value must be given.
_CHOSEN = ("mass_range", "amplitude_scale_max", "duration")
_PLACE = ("t0", "ra", "dec", "psi")
_WIDTH = 96


class Command(NamedTuple):
    """`text` is for a POSIX shell. It is None if no command can do it, and `remarks` say why."""

    text: str | None
    remarks: Sequence[str] = ()


def words_of(value: Any) -> list[str]:
    """A setting's value as the words that follow its flag. Numbers keep every digit."""
    if isinstance(value, Mapping):
        return [f"{name}={','.join(words_of(each))}" for name, each in value.items()]
    if isinstance(value, (list, tuple)):
        return [word for each in value for word in words_of(each)]
    return (
        []
        if value is None
        else [repr(value).removesuffix(".0") if isinstance(value, float) else str(value)]
    )


def _flag(name: str, value: Any) -> Iterator[str]:
    flag, words = f"--{name.replace('_', '-')}", words_of(value)
    if isinstance(value, bool):
        yield from [flag] * value
    elif len(words) == 1 and re.match(r"-[^\d.]", words[0]):
        yield shlex.quote(f"{flag}={words[0]}")  # else it would be read as a flag
    elif words:
        yield shlex.join([flag, *words])


def written(verb: str, values: Values, arguments: Sequence[str] = ()) -> str:
    """The command with these flags, on as many lines as it needs."""
    flags = [flag for name, value in values.items() for flag in _flag(name, value)]
    lines = [f"kerr-ringdown {verb}"]
    for part in (*map(shlex.quote, arguments), *flags, "--outdir repeated"):
        if len(lines[-1]) + len(part) < _WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(f"    {part}")
    return " \\\n".join(lines)


def _starts(stored: Sequence[Any]) -> list[str]:
    *offsets, unit = stored
    words = words_of(offsets)
    steps = {Decimal(later) - Decimal(word) for word, later in pairwise(words)}
    if len(words) > 3 and len(steps) == 1:
        return [f"{words[0]}:{words[-1]}:{steps.pop()}{unit}"]
    return [*words, unit]


def _of_all_sets(name: str, value: Any) -> Any:
    """A setting as it was given. One that differs between sets of modes is stored for each."""
    if not (
        isinstance(value, list)
        and value
        and (name == "order" or isinstance(value[0], (list, dict)))
    ):
        return value
    if name == "priors":
        return {key: prior for each in value for key, prior in each.items()}
    if name == "deviations":
        return list(dict.fromkeys(mode for each in value for mode in each))
    return next(each for each in value if words_of(each) != words_of(_DEFAULTS[name]))


def campaign_settings(campaign: SavedCampaign) -> dict[str, Any]:
    """Every setting of a campaign, under its keyword."""
    identity = campaign.identity
    grid = ("imr", "binary", "zero_noise", "injections", "mode_sets", "reference_mass")
    values = {name: identity[name] for name in grid if name in identity}
    if "starts" in identity:
        values["starts"] = _starts(identity["starts"])
    own = [name for name in _DEFAULTS if name != "modes" or "mode_sets" not in identity]
    values |= {name: _of_all_sets(name, identity[name]) for name in own}
    if identity["command"] == "background":
        values |= {name: identity[name] for name in PLAN_SETTINGS}
        values["mode_sets"] = [re.sub(r"\+delta\w+", "", each) for each in values["mode_sets"]]
    if options := identity.get("study"):
        unit = identity["starts"][-1]
        values |= {name: words_of(options[name])[0] + unit for name in ("start", "late_start")}
        kept = ("trials", "draws", "delta_f_range", "delta_tau_range")
        values |= {name: options[name] for name in kept}
        if area := (getattr(campaign, "summary", None) or {}).get("area_law"):
            values["inspiral_posterior"] = area["inspiral"]["path"]
    return values


def _in_memory(data: Values, settings: Values) -> list[str]:
    """What the run was given in Python that no flag can name."""
    sources, inputs = data.get("sources", {}), data.get("inputs", {})
    lost = [] if inputs else ["its data"]
    for detector, each in inputs.items():
        if detector not in sources["strain"]:
            lost.append(f"the strain of {detector}")
        is_named = detector in sources["psd"] | sources["asd"] or sources.get("posterior_spectra")
        if "spectrum" in each and not is_named:
            lost.append(f"the spectrum of {detector}")
    if "posterior" in data and "posterior" not in sources:
        lost.append("the binary's posterior")
    return lost + _python_priors(settings)


def _python_priors(settings: Values) -> list[str]:
    priors = settings["priors"]
    return [f"the prior's {name}" for name, each in priors.items() if not isinstance(each, str)]


def _impossible(lost: Sequence[str]) -> Command:
    return Command(
        None,
        [
            f"No command repeats this run, as it had {', '.join(lost)} from Python, not from "
            "files and flags. Give the same again, with the settings above."
        ],
    )


def _given(settings: Values, data: Values, defaults: Values) -> dict[str, Any]:
    """The sources and settings, less the defaults and what the posterior would choose again."""
    chosen = {name: each["value"] for name, each in data.get("choices", {}).items()}
    if any(chosen[name] != settings[name] for name in _PLACE if name in chosen):
        chosen = {}  # a draw of the time and sky, for which the posterior would choose otherwise
    elif "t0" not in chosen:
        # The sky was chosen for the t0 that was given, and an analysis saves only its start.
        chosen = {name: value for name, value in chosen.items() if name not in _PLACE}
    usual = {**_DEFAULTS, **defaults, **dict.fromkeys(_CHOSEN if "posterior" in data else ())}
    usual |= chosen
    sources = data.get("sources", {})
    return {name: sources.get(name) for name in (*SOURCE_SETTINGS, *POSTERIOR_SETTINGS)} | {
        name: value
        for name, value in settings.items()
        if words_of(value) != words_of(usual.get(name))
    }


def analysis_command(record: Values) -> Command:
    """That of one result, which may be a job of a campaign."""
    settings = dict(record["settings"])
    if lost := _in_memory(record, settings):
        return _impossible(lost)
    if (peak := record.get("choices", {}).get("t0")) and peak["value"] != settings["t0"]:
        start = f"{1e3 * (settings['t0'] - peak['value']):.5f}ms"
        settings |= {"t0": peak["value"], "start": start}
    return Command(written("analyze", _given(settings, record, {})))


def campaign_command(campaign: SavedCampaign) -> Command:
    """That of a scan, an event, a background or injections."""
    verb, settings = campaign.identity["command"].split()[0], campaign_settings(campaign)
    data = campaign.record.get("noise", campaign.record)
    defaults: dict[str, Any] = {}
    remarks, is_from_prior = [], campaign.identity["command"] == "inject"
    if verb == "event":
        defaults = study.DEFAULTS | {"start": study.EARLY, "late_start": study.LATE}
        defaults |= {"mode_sets": str(study.DEFAULTS["mode_sets"]).split()}
        defaults |= {
            f"{kind}_range": KINDS[kind].default_range for kind in ("delta_f", "delta_tau")
        }
    elif verb == "background":
        defaults = {"trials": DEFAULT_TRIALS, "signals": "null", "noise": "gaussian"}
        defaults |= {"injections": 0, "starts": ["0", "ms"]}
        settings["no_shortcut"] = not settings.pop("shortcut")
    elif is_from_prior:
        defaults = {"injections": coverage.DEFAULT_INJECTIONS, "samples": coverage.DEFAULT_SAMPLES}
    if simulated := data.get("simulated_from"):
        defaults |= PLACE | {"detectors": ["H1", "L1"]}
        settings["detectors"], lost = list(simulated), _python_priors(settings)
        if own := [name for name, curve in simulated.items() if curve not in DESIGNS.values()]:
            remarks.append(f"Add the --psd or --asd of {', '.join(own)}, which is not recorded.")
    else:
        lost = _in_memory(data, settings)
        if is_from_prior:
            remarks.append(
                "If the run had --spans, give them in place of --t0: they are not recorded."
            )
    if lost:
        return _impossible(lost)
    return Command(written(verb, _given(settings, data, defaults)), remarks)


def combination_command(record: Values) -> Command:
    """That of a combination of events."""
    paths = [event["path"] for event in record["events"]]
    if None in paths:
        return _impossible(["events"])
    return Command(written("combine", record["settings"], paths))
