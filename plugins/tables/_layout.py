"""Where a table's rows begin, what separates its cells, and which line names its columns."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ._numbers import MISSING, parts
from ._text import SPACES, Line, lines, split

# In order of preference where several fit.
_DELIMITERS = (";", "|", "\t", ",", SPACES)
_SAMPLE_ROWS = 60
_LONGEST_PREAMBLE = 2000
_STARTS_AS_NUMBER = re.compile(r"[-+−(]?[.,]?\d")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?")
_COMMA_ADVICE = "; if commas also stand inside the numbers, separate the cells with semicolons"
_UNIT = re.compile(r"[(\[].*[)\]]")


@dataclass(frozen=True)
class Layout:
    """The delimiter, the cells in a row, the first row, and the header's names if there is one."""

    delimiter: str
    width: int
    first: Line
    names: tuple[str, ...] | None


def folded(name: str) -> str:
    """A name without regard to letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_layout(text: str, source: str, expected: str | None, decimal: str | None) -> Layout:
    """Work out the layout from the first lines. `expected` is a name that the header holds."""
    head = _head(text)
    rows = [line for line in head if not line.is_comment]
    delimiter = _delimiter(rows[-_SAMPLE_ROWS:])
    if delimiter == "," and _is_one_column(rows, decimal, source):
        delimiter = SPACES
    cells = [split(line.text, delimiter) for line in rows]
    with_numbers = [row for row in cells if any(map(parts, row))][-_SAMPLE_ROWS:]
    if not with_numbers:
        raise ValueError(f"{source} {'has no rows of numbers' if head else 'is empty'}")
    width = Counter(map(len, reversed(with_numbers))).most_common(1)[0][0]
    full = [row for row in with_numbers if len(row) == width]
    numeric = [j for j in range(width) if 2 * sum(bool(parts(row[j])) for row in full) > len(full)]
    clean = (
        i
        for i, row in enumerate(cells)
        if len(row) == width and all(parts(row[j]) for j in numeric)
    )
    start = next(clean, None) if numeric else None
    if start is None:
        start = cells.index(full[0])
    # A faulty first row must be reported with the others, not taken for a title.
    while start and _is_faulty_row(cells[start - 1], width):
        start -= 1
    # A delimiter at the end of every row opens no further column.
    if width > 1 and not any(row[-1] for row in full):
        header = cells[start - 1] if start else []
        width = max(len(_trimmed(row)) for row in [*full, header[:width]])
    above = head[: head.index(rows[start])]
    return Layout(delimiter, width, rows[start], _names(above, delimiter, width, expected, source))


def _head(text: str) -> list[Line]:
    """The preamble, and enough rows to judge by."""
    head, rows = [], 0
    for count, line in enumerate(lines(text)):
        head.append(line)
        digits = sum(map(str.isdigit, line.text))
        rows += not line.is_comment and digits > sum(map(str.isalpha, line.text))
        if rows >= 2 * _SAMPLE_ROWS or (rows and count >= _LONGEST_PREAMBLE):
            break
    return head


def _delimiter(rows: list[Line]) -> str:
    """The first delimiter that splits most rows, evenly, and leaves their numbers whole."""
    merits = {}
    for delimiter in _DELIMITERS:
        table = [row for line in rows if any(map(parts, row := split(line.text, delimiter)))]
        if table:
            width, even = Counter(map(len, reversed(table))).most_common(1)[0]
            if width > 1 or delimiter == SPACES:
                digits = sum(sum(map(str.isdigit, c)) for row in table for c in row if parts(c))
                merits[delimiter] = digits, even
    if not merits:
        return SPACES
    most_digits, most_even = map(max, zip(*merits.values(), strict=True))
    # The margins keep a stray cell, or a number in the title, from overruling the preference.
    return max(
        merits, key=lambda d: (merits[d][0] >= 0.7 * most_digits, merits[d][1] >= 0.7 * most_even)
    )


def _is_one_column(rows: list[Line], decimal: str | None, source: str) -> bool:
    """Whether rows such as 1,5 hold one number with a decimal comma, and not two."""
    words = [line for line in rows if not _DECIMAL_COMMA.fullmatch(line.text.strip())]
    if words == rows or words != rows[: len(words)] or any("," in line.text for line in words[-1:]):
        return False
    if words and decimal is None:
        raise ValueError(
            f"{source}: line {rows[len(words)].number} is ambiguous: under a single name, "
            f"{rows[len(words)].text.strip()!r} may be one number or two; state the decimal mark"
        )
    return decimal == ","


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """Whether a line just above the first good row is data too."""
    numbers = sum(bool(parts(cell) or _STARTS_AS_NUMBER.match(cell)) for cell in cells)
    words = sum(not MISSING.fullmatch(cell) for cell in cells) - numbers
    if len(cells) == width:
        return any(map(parts, cells)) or not words
    return numbers > 0 and numbers >= words and any(map(parts, cells))


def _names(
    above: list[Line], delimiter: str, width: int, expected: str | None, source: str
) -> tuple[str, ...] | None:
    """The header among the lines above the first row."""
    headers = [(line, _header(line, delimiter, width)) for line in reversed(above)]
    if expected is not None:
        for _, names in headers:
            if names and folded(expected) in map(folded, names):
                return names
    plain = [(line, names) for line, names in headers if not line.is_comment]
    for line, names in plain[:2] or headers[:2]:
        if names and all(_UNIT.fullmatch(name) or MISSING.fullmatch(name) for name in names):
            continue
        count = sum(map(bool, split(line.text, delimiter)))
        if not names and not line.is_comment and delimiter != SPACES and count > 1:
            raise ValueError(
                f"{source}: line {line.number} has {count} names, but the rows have {width} cells"
                + (_COMMA_ADVICE if delimiter == "," and count < width else "")
            )
        return names or (headers[0][1] if headers[0][0].is_comment else None)
    return None


def _header(line: Line, delimiter: str, width: int) -> tuple[str, ...] | None:
    """The line as one name for each column, if it can be read so."""
    for cells in _readings(line, delimiter):
        named = len(_trimmed(cells))
        if 0 < named <= width <= len(cells) and not all(map(parts, cells[:named])):
            return tuple(" ".join(cell.split()) for cell in cells[:width])
    return None


def _readings(line: Line, delimiter: str) -> Iterator[list[str]]:
    """Ways to split a header, which is often written more loosely than the rows."""
    text = re.sub(r"^(?:columns?|fields)\s*:\s*", "", line.text, flags=re.IGNORECASE)
    if delimiter != SPACES:
        yield split(text, delimiter)
    if delimiter == SPACES or line.is_comment:
        yield from (split(text, other) for other in ",;\t" if other in text)
        words: list[str] = []
        for word in split(text, SPACES):
            if words and _UNIT.fullmatch(word) and not _UNIT.fullmatch(words[0]):
                words[-1] += f" {word}"
            else:
                words.append(word)
        yield words
        if "  " in text.strip():
            yield re.split(r"\s{2,}", text.strip())


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
