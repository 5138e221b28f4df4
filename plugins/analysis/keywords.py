"""The keywords that every verb takes, declared once for editors, `help` and the command line."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypedDict, TypeVar

from ..fitting.event_data import PosteriorSource
from ..fitting.settings import Settings
from ..fitting.sources import Sources

Verb = TypeVar("Verb", bound=Callable[..., Any])
PathLike = str | os.PathLike[str]
ByDetector = Mapping[str, Any] | str | list[str]
Number = float | str
Pair = tuple[float, float] | list[float] | str

# Each field's metadata hold its `form` on the command line, and its `meaning`.
FIELDS = (*fields(Sources), *fields(PosteriorSource), *fields(Settings))


class Keywords(TypedDict, total=False):
    """The types of `FIELDS`. Any value may also be its flag's text."""

    channel: ByDetector
    psd: ByDetector
    asd: ByDetector
    posterior: Any
    posterior_label: str
    posterior_spectra: bool
    event_time: Number
    t0: Number | Mapping[str, float]
    ra: Number
    dec: Number
    psi: Number
    modes: Any
    inclination: Number
    mass_range: Pair
    spin_range: Pair
    amplitude_scale_max: Number
    amplitude_prior: str
    priors: Any
    deviations: Any
    delta_f_range: Pair
    delta_tau_range: Pair
    frequency_range: Pair
    damping_time_range: Pair
    order: str
    sample_rate: Number
    duration: Number
    f_min: Number
    first_sample: str
    fits: str
    samples: int | str
    max_evaluations: int | str
    seed: int | str


def with_keywords(verb: Verb) -> Verb:
    """Spell out a verb's ``**settings`` in its signature, and in its docstring's parameters."""
    signature = inspect.signature(verb)
    *own, _ = signature.parameters.values()
    added = [each for each in FIELDS if each.name not in signature.parameters]
    named = [
        inspect.Parameter(f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default) for f in added
    ]
    vars(verb)["__signature__"] = signature.replace(parameters=[*own, *named])
    entries = "".join(f"{each.name} : optional\n    {each.metadata['meaning']}\n" for each in added)
    before, _, after = inspect.cleandoc(verb.__doc__ or "").partition("**settings\n")
    verb.__doc__ = before + entries + "\n" + after.partition("\n\n")[2]
    return verb
