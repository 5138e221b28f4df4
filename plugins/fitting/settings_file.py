"""Settings files: lines of ``name = value``, or the record in an earlier result."""

from __future__ import annotations

import configparser
import json
import math
import os
import re
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..strain.sources import is_stored
from ..tables import read_text
from . import parsing
from .result_file import check_version, read_content
from .results import RECORD

VERSION = 1
_IN_MEMORY = "(given in Python)"
_QUOTED_OR_COMMENT = re.compile(r"""(?<![^\s=:,])("[^"]*"|'[^']*')|(?:^|\s)[#;].*""")
# What a word processor, or a copy from a paper, makes of a minus sign.
_MINUS = str.maketrans("−–", "--")
_PLAIN = re.compile(r"[\w./:+@~*?-]+", re.ASCII)


def _entries(path: Path, text: str, known: Collection[str]) -> dict[str, str]:
    # configparser would take an indented setting for more of the value above it.
    names = "|".join([*known, "prior"]).replace("_", "[-_]")
    text = re.sub(rf"(?im)^[ \t]+(?=(--)?({names})\s*[=:])", "", text)
    parser = configparser.ConfigParser(
        interpolation=None, comment_prefixes=("#", ";", "```"), default_section=""
    )
    parser.optionxform = lambda name: name.lower().lstrip("-").replace("-", "_")  # type: ignore[method-assign,assignment]
    # The section that configparser needs is on a line of its own, which then counts as the first.
    try:
        parser.read_string("[ ]\n" + textwrap.dedent(text).replace("\\\n", "\n  "), str(path))
    except configparser.ParsingError as error:
        number, line = error.errors[0]
        raise ValueError(
            f"{path}, line {number - 1}: expected 'name = value', not {line}"
        ) from None
    except configparser.DuplicateOptionError as error:
        raise ValueError(f"{path}: {error.option} is set twice") from None
    except configparser.Error as error:
        raise ValueError(error.message) from None
    entries: dict[str, str] = {}
    for name, value in (item for section in parser.values() for item in section.items()):
        if (name := "priors" if name == "prior" else name) in entries:
            raise ValueError(f"{path}: {name} is set twice")
        entries[name] = value
    return entries


def _value(path: Path, name: str, text: str, declared: parsing.Setting | None) -> Any:
    parse, is_file = (declared.parse, "FILE" in declared.form) if declared else (None, False)
    value: Any = " ".join(_QUOTED_OR_COMMENT.sub(lambda m: m[1] or "", text).split("\n")).strip()
    if not value:
        raise ValueError(f"{path}: {name} has no value; give one, or remove the line")
    if not is_file and parse is not parsing.as_given:
        value = unicodedata.normalize("NFKC", value).translate(_MINUS)
    value = value if parse is parsing.paths else parsing.unquoted(value)
    if text.startswith(("{", '"')):
        with suppress(ValueError):
            value = json.loads(text)
    return parse(name, value, path.parent) if parse and is_file else value


def read_settings(
    config: str | os.PathLike[str], known: Mapping[str, parsing.Setting]
) -> dict[str, Any]:
    """The settings in a file, for `Request.parse`. Its paths are relative to its folder."""
    path = Path(config).expanduser()
    text = read_text(path)
    if text.lstrip().startswith("{"):
        record = read_content(path)["meta_data"][RECORD]
        stored = {**record["settings"], **record.get("sources", {})}
        return {name: value for name, value in stored.items() if name in known}
    values = {
        name: _value(path, name, value, known.get(name))
        for name, value in _entries(path, text, known).items()
    }
    check_version(path, re.sub(r"\.0*$", "", str(values.pop("version", 1))), VERSION)
    return values


def text_of(value: Any) -> str:
    """A setting's value as the words that follow its flag. Numbers keep every digit."""
    if isinstance(value, Mapping):
        return " ".join(f"{k}={text_of(v).replace(' ', ',')}" for k, v in value.items())
    if isinstance(value, (list, tuple)):
        return " ".join(map(text_of, value))
    if isinstance(value, parsing.DetectorTime):
        return f"{value.detector}={float(value)!r}"
    if isinstance(value, float):
        return parsing.NATIVE if value == math.inf else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def _is_plain(value: Any) -> bool:
    """Whether the words of a value read back as they are."""
    if isinstance(value, Mapping):
        return all(not isinstance(each, Mapping) and _is_plain(each) for each in value.values())
    if isinstance(value, (list, tuple)):
        return all(map(_is_plain, value))
    return not isinstance(value, str) or bool(_PLAIN.fullmatch(value))


def settings_text(parts: Sequence[Any], given: Collection[str]) -> str:
    """The settings file of what a user gave. A value with spaces or signs is written as JSON.

    Data that no file holds leave a name that is no file, so that they cannot be forgotten.
    """
    lines = [f"version = {VERSION}"]
    for part in parts:
        for name, declared in parsing.settings_of(part).items():
            if name not in given:
                continue
            value = getattr(part, name)
            if declared.parse is parsing.paths:
                value = {k: each if is_stored(each) else _IN_MEMORY for k, each in value.items()}
            elif declared.parse is parsing.path:
                value = value if is_stored(value) else _IN_MEMORY
            elif declared.record:
                value = declared.record(value)
            if text := text_of(value):
                is_plain = _is_plain(value) and not (declared.record and "FILE" in declared.form)
                lines.append(f"{name} = {text if is_plain else json.dumps(value)}")
    return "\n".join(lines) + "\n"
