"""Settings from a file: lines of ``name = value``, or the record in an earlier result."""

from __future__ import annotations

import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from ..strain.detectors import named_detector
from ..strain.sources import locate
from ..tables._text import decode, read_bytes
from .result_file import read_content
from .results import RECORD
from .settings_record import check_version
from .sources import SOURCE_SETTINGS, by_detector, split_paths

SETTINGS_VERSION = 1

# Settings that are one path each.
_PATHS = ("posterior", "inspiral_posterior")
# Its value is itself words of the form name=value. As with its flag, --prior, several add up.
_PRIORS = "priors"

_QUOTES = "\"'“”„‘’"
_SETTING = re.compile(r"(?:--)?([A-Za-z][\w-]*)\s*[=:]\s*(.*)")
_QUOTED_OR_COMMENT = re.compile(r"""(?<![^\s=:,])("[^"]*"|'[^']*')|(?:^|\s)[#;].*""")
_NEXT_DETECTOR = re.compile(rf"[\s,]+(?=[{_QUOTES}]?[A-Za-z]\d[{_QUOTES}]?\s*[=:])")
_DETECTOR = re.compile(rf"([A-Za-z]\d)[{_QUOTES}]?\s*(?:=|:(?=[\s{_QUOTES}]))\s*(.*)")
# What a word processor, or a copy from a paper, makes of a minus sign.
_MINUS = str.maketrans("−–", "--")


def _from_result(path: Path) -> dict[str, Any]:
    record = read_content(path)["meta_data"][RECORD]
    return {**record["settings"], **record.get("sources", {})}


def _from_lines(path: Path, text: str) -> dict[str, Any]:
    values = {
        name: _value(name, value, path.parent) for name, value in _entries(path, text).items()
    }
    check_version(path, re.sub(r"\.0*$", "", values.pop("version", "1")), SETTINGS_VERSION)
    return values


def _entries(path: Path, text: str) -> dict[str, str]:
    """The text of each setting, without comments, and joined where it runs over several lines."""
    entries: dict[str, str] = {}
    name, indent = "", 0
    for number, raw in enumerate(text.split("\n"), 1):
        line = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", raw).strip()
        depth = len(raw) - len(raw.lstrip())
        is_indented = bool(name) and depth > indent
        if not line or line.startswith("```") or re.fullmatch(r"\[[^=,]*\]", line):
            continue
        match = _SETTING.fullmatch(line)
        if entries.get(name, "").endswith("\\") or _continues(name, match, is_indented):
            entries[name] = entries[name].removesuffix("\\").rstrip() + " " + line
        elif not match:
            raise ValueError(f"{path}, line {number}: expected 'name = value', not {line!r}")
        else:
            name, indent = match[1].lower().replace("-", "_"), depth
            name = _PRIORS if name == "prior" else name
            if name in entries and name != _PRIORS:
                raise ValueError(f"{path}, line {number}: {name} is set twice")
            entries[name] = f"{entries.get(name, '')} {match[2]}".strip()
    if empty := [name for name, value in entries.items() if not value]:
        raise ValueError(f"{path}: {empty[0]} has no value; give one, or remove the line")
    return entries


def _continues(name: str, match: re.Match[str] | None, is_indented: bool) -> bool:
    """Whether a line goes on with the setting `name`. An indented setting is still a setting."""
    if match is None or name == _PRIORS:
        return is_indented and not (match and match[1].lower() in ("prior", _PRIORS))
    return name in SOURCE_SETTINGS and named_detector(match[1].upper()) is not None


def _value(name: str, text: str, folder: Path) -> Any:
    if name in SOURCE_SETTINGS:
        sources = by_detector(name, _detector_words(text))
        if name == "channel":
            return sources
        return {detector: split_paths(source, folder) for detector, source in sources.items()}
    if name == _PRIORS:
        text = " ".join(map(_unquoted, text.split()))
    if name in _PATHS:
        return locate(_unquoted(text), folder)
    return _unquoted(
        text if name == "outdir" else unicodedata.normalize("NFKC", text).translate(_MINUS)
    )


def _unquoted(text: str) -> str:
    return text.strip().strip(_QUOTES).strip()


def _detector_words(text: str) -> list[str]:
    """Words such as ``H1=FILE``, with or without quotes around the whole, a word or a path."""
    text = text.strip()
    if text[0] + text[-1] in ("[]", "{}"):
        text = text[1:-1]
    words = [_unquoted(word.rstrip(",")) for word in _NEXT_DETECTOR.split(text)]
    return [
        f"{match[1]}={_unquoted(match[2])}" if (match := _DETECTOR.fullmatch(word)) else word
        for word in words
        if word
    ]


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a file, unchecked. Paths in it are relative to its folder."""
    path = Path(path).expanduser()
    text = decode(read_bytes(path), str(path))
    return _from_result(path) if text.lstrip().startswith("{") else _from_lines(path, text)


def merged(config: str | os.PathLike[str] | None, given: dict[str, Any]) -> dict[str, Any]:
    """The settings of the file `config`, if any, overridden by those `given` that are not None."""
    values = {} if config is None else read_settings(config)
    return values | {name: value for name, value in given.items() if value is not None}
