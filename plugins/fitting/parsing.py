"""How a setting is declared, and the parsers that turn a user's text into its value."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._checks import choice, finite, finite_array, integer, within
from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.spectrum.modes import parse_modes

from ..strain import Segment
from ..strain.detectors import SPACE, gps_seconds, lal_name, nature, radians
from ..strain.envelopes import read_envelope
from ..strain.sources import locate

if TYPE_CHECKING:
    from kerr_ringdown.spectrum.theory import Theory

Parser = Callable[..., Any]
SAMPLED, NATIVE = "sample", "native"
_MOST_NODES = 200
_QUOTES = "\"'“”„‘’"
_NAME = r"(?i:[A-Z]\d|ET\d?|CE|(?:LISA_)?[AE](?=\s*=))"
_NEXT_DETECTOR = re.compile(rf"[\s,]+(?=[{_QUOTES}]?{_NAME}[{_QUOTES}]?\s*[=:])")
_DETECTOR = re.compile(rf"({_NAME})[{_QUOTES}]?\s*(?:=|:(?=[\s{_QUOTES}]))(.*)", re.DOTALL)


@dataclass(frozen=True)
class Setting:
    """All that makes a flag, a keyword, a line of a settings file and a row of the manual.

    `form` is the value's placeholder: empty for a switch, a pair for a range, and ending in an
    ellipsis for any number of words. `shown` words a default that the value does not explain.
    `earlier` is the value that the releases without this setting used. `record` turns a value that
    is not plain into JSON values, which `parse` takes back. That of a FILE takes a folder too.
    """

    parse: Parser
    form: str | tuple[str, str]
    meaning: str
    default: Any = None
    shown: str | None = None
    earlier: Any = None
    record: Callable[[Any], Any] | None = None


def setting(*arguments: Any, **keywords: Any) -> Any:
    """The field of a dataclass that declares a `Setting`."""
    declared = Setting(*arguments, **keywords)
    return field(default_factory=lambda: declared.default, metadata={"setting": declared})


def settings_of(*parts: Any) -> dict[str, Setting]:
    """The settings that some dataclasses declare, by name."""
    return {each.name: each.metadata["setting"] for part in parts for each in fields(part)}


def parsed(values: Mapping[str, Any], known: Mapping[str, Setting]) -> dict[str, Any]:
    """The value of each setting that is not None. An unknown name is an error."""
    for name in values.keys() - known.keys():
        guess = "".join(f"; did you mean {n}?" for n in get_close_matches(name, known, 1))
        raise ValueError(f"there is no setting {name!r}{guess}")
    return {name: known[name].parse(name, v) for name, v in values.items() if v is not None}


def as_given(name: str, value: Any) -> Any:
    return value


def unquoted(text: str) -> str:
    return text.strip().strip(_QUOTES).strip()


def words(value: Any) -> list[str]:
    """The words of a flag's values, or of a line in a settings file."""
    text = " ".join(map(str, value)) if np.iterable(value) and not isinstance(value, str) else value
    return re.sub(r"""[][(),'"]""", " ", str(text)).split()


def one_of(options: Collection[str]) -> Parser:
    return lambda name, value: choice(name, str(value).strip().lower(), options)


def count(least: int, most: float = math.inf) -> Parser:
    def parse(name: str, value: Any) -> int:
        if not least <= (number := integer(name, value)) <= most:
            limit = f"from {least} to {most:.0f}" if most < math.inf else f"at least {least}"
            raise ValueError(f"{name} must be {limit}, not {number}")
        return number

    return parse


def number(low: float, high: float = math.inf) -> Parser:
    return lambda name, value: within(name, finite(name, value), low, high)


def angle(limit: float, *, may_be_sampled: bool = False) -> Parser:
    def parse(name: str, value: Any) -> float | str:
        if may_be_sampled and str(value).lower() == SAMPLED:
            return SAMPLED
        form = f"{name} (radians, or '{SAMPLED}')" if may_be_sampled else name
        return radians(name, finite(form, value), limit)

    return parse


def span(check: Parser = as_given) -> Parser:
    """A parser of two numbers in ascending order, which must then pass `check`."""

    def parse(name: str, value: Any) -> Range:
        if len(ends := words(value)) != 2:
            raise ValueError(f"{name} must be two numbers, low and high, not {value!r}")
        low, high = (finite(name, end) for end in ends)
        if low > high:
            raise ValueError(f"{name} must run from low to high, not from {low:g} to {high:g}")
        check(name, (low, high))
        return low, high

    return parse


def labels(name: str, value: Any) -> tuple[str, ...]:
    if hasattr(value, "__len__") and len(value) == 0 and name != "modes":
        return ()
    return tuple(mode.label for mode in parse_modes(value, name, free=name != "deviations"))


def numbers_by_name(name: str, value: Any) -> dict[str, float]:
    """From a mapping, or words NAME=VALUE."""
    pairs = value.items() if isinstance(value, Mapping) else [w.split("=") for w in words(value)]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise ValueError(f"{name}: cannot take {value!r}; write NAME=VALUE, once each")
    return {key: finite(key, each) for key, each in pairs}


class DetectorTime(float):
    """A GPS time in one `detector`, and not at the geocentre."""

    detector: str


def gps_time(name: str, value: Any) -> float:
    """A time at the geocentre; or from ``H1=GPS``, or such a mapping, one in a detector."""
    if isinstance(value, str) and (match := re.fullmatch(rf"\s*({_NAME})\s*[=:](.*)", value)):
        value = {match[1]: match[2]}
    if not (isinstance(value, Mapping) and len(value) == 1):
        return gps_seconds(value)
    ((detector, seconds),) = value.items()
    time = DetectorTime(gps_seconds(seconds))
    time.detector = str(detector).upper()
    return time


def by_detector(name: str, value: Any) -> dict[str, Any]:
    """From a mapping, words such as ``H1=FILE``, or segments."""
    if isinstance(value, str):
        text = value.strip()
        text = text[1:-1] if text[:1] + text[-1:] in ("[]", "{}") else text
        parts = filter(None, (unquoted(word.rstrip(",")) for word in _NEXT_DETECTOR.split(text)))
        value = [f"{m[1]}={unquoted(m[2])}" if (m := _DETECTOR.fullmatch(p)) else p for p in parts]
    if not isinstance(value, (Mapping, list, tuple, Segment)):
        raise ValueError(f"{name} must map each detector, such as 'H1', to its value")

    def pair(word: Any) -> tuple[str, Any]:
        if isinstance(word, Segment):
            return word.detector, word
        detector, equals, source = str(word).partition("=")
        if not equals and name == "channel" and ":" in word:
            return word.partition(":")[0], word
        if not source:
            raise ValueError(f"{name}: write {word!r} as DETECTOR=VALUE, such as H1=...")
        return detector, source

    value = [value] if isinstance(value, Segment) else value
    pairs = value.items() if isinstance(value, Mapping) else list(map(pair, value))
    found = {str(detector).strip().upper(): source for detector, source in pairs}
    found = {lal_name(key) if nature(key) is SPACE else key: each for key, each in found.items()}
    if len(found) < len(pairs):
        raise ValueError(f"{name} lists a detector twice; write its several files as H1=A,B")
    return found


def path(name: str, value: Any, folder: str | os.PathLike[str] = "") -> Any:
    """An absolute path. Anything in memory is left as it is."""
    return locate(value, folder)


def paths(name: str, value: Any, folder: str | os.PathLike[str] = "") -> dict[str, Any]:
    """The same by detector. Commas part several files, unless one is so named."""

    def split(source: Any) -> Any:
        if isinstance(source, str) and "," in source and not os.path.exists(locate(source, folder)):
            return [part.strip() for part in source.split(",") if part.strip()]
        return source

    return {key: locate(split(each), folder) for key, each in by_detector(name, value).items()}


def theory(name: str, value: Any, folder: str | os.PathLike[str] = "") -> Theory | None:
    """A theory's spectrum, from its name, its file, its table or its record."""
    from ..learning import read_spectrum

    if isinstance(value, (str, Mapping)) and (not value or str(value).lower() == "kerr"):
        return None
    is_file = isinstance(value, (str, os.PathLike)) and os.path.exists(locate(value, folder))
    return read_spectrum(locate(value, folder) if is_file else value)


def envelopes(name: str, value: Any, folder: str | os.PathLike[str] = "") -> dict[str, np.ndarray]:
    """Each detector's envelope of calibration, from its file or its record."""
    found = {}
    for detector, each in by_detector(name, value).items():
        is_file = isinstance(each, (str, os.PathLike))
        rows = (
            read_envelope(locate(each, folder), detector) if is_file else finite_array(name, each)
        )
        if rows.ndim != 2 or len(rows) != 5:
            raise ValueError(f"{name}: that of {detector} must be a file")
        # Errors are smooth, and every result stores these rows.
        found[detector] = rows[:, :: -(-rows.shape[1] // _MOST_NODES)]
    return found


def redshifts(name: str, value: Any) -> Range:
    """One redshift, or the two ends of a range."""
    ends = words(value)
    return span(partial(within, low=0))(name, ends * 2 if len(ends) == 1 else ends)
