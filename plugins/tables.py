"""Text tables of numbers, read as people save them.

charset-normalizer names the encoding, and pandas parses the numbers. This module passes over titles
and remarks, finds the header, and keeps a short row or a doubtful number from passing in silence.
"""

from __future__ import annotations

import csv
import gzip
import io
import itertools
import os
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, TextIO, cast

import numpy as np

__all__ = ["Table", "parse_table", "read_table", "read_text"]

# Bytes. The encoding and the layout are told from the first block, so no file is held whole.
_BLOCK = 1 << 20
_SAMPLE_ROWS, _LONGEST_PREAMBLE, _LINES_IN_CELL = 100, 2000, 20
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]
# In order of preference where several fit. A space stands for any run of spaces and tabs.
_DELIMITERS = ";|\t, "
_CELL_END = "\x1f"

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(?!#(?:N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t]))[#%!]+")
_BLANK = re.compile(r'[,;|"\s\x1a]*|[+|:\s]*[-=_*]{3}[-=+|:_*\s]*|```.*\s*')
_REMARK = re.compile(r'\s#[\sa-z][^"]*$')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_WORD = re.compile(r'"((?:[^"]|"")*)"|((?:\([^()]*\)|\[[^][]*]| [-+] (?=[\d.e+-]+[ij]\b)|[^ \t])+)')
_BRACKETED = re.compile(r"[(\[].*[)\]]$")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-–—−]{1,2}|[mµμu]?s|sec(?:onds?)?|k?Hz|kg|k?m|Mpc|rad|deg|M_?(?:sun|⊙|☉)"
    r"|dimensionless|unitless|(?:1|strain\S*) ?/.*Hz.*|Hz\^?\W*-.*"
)
_MISSING = re.compile(r"|[-–—?.]|--|#?n/?a|null|none|missing", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|average):?", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)|nan|NaN|")
_NEARLY_A_NUMBER = re.compile(r"[-+−(<>~$€£ ]*[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?(?:\s*[^\d\s]\D*)?")
_DOUBTFUL = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
# Other spellings of a number, and Python's: Fortran's exponents, then complex numbers.
_SPELLINGS = (
    (re.compile("[−–]"), "-"),
    (re.compile(r"(?<=[\d.])(?:[dDqQ]|\*\^)|(?<=\.\d)(\d*)(?=[-+]\d{3}$)"), r"\1e"),
    (re.compile(r"^\( *([^, ]*\.[^, ]*) *, *([^, ]+) *\)$"), r"\1+\2j"),
    (re.compile(r"(?<=[\d.]) ?\*? ?(?:im|[iI])(?=\)?$)"), "j"),
    (re.compile(r" *\+?([-+]) *(?=.*j)"), r"\1"),
)


class DamagedFile(OSError, ValueError):
    """A file that was cut short or corrupted: a fault of the file, and of the value in it."""


class Line(NamedTuple):
    """A line that is not blank: its number from 1, and its text less any comment mark."""

    number: int
    text: str
    is_comment: bool


@dataclass(frozen=True)
class _Unreadable:
    """Why a column has no array. It `is_text` if none of its cells is, or is nearly, a number."""

    message: str
    is_text: bool
    cells: Sequence[str]


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a text table. A faulty cell is an error only when its column is asked for.

    Attributes
    ----------
    source : str
        The file's name, for messages.
    names : tuple of str or None
        The header's names, or None without a header. An unnamed column has "".
    """

    source: str
    names: tuple[str, ...] | None
    _columns: tuple[np.ndarray | _Unreadable, ...]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._columns)

    @property
    def columns(self) -> list[np.ndarray]:
        """Every column, as float64 or complex128."""
        return [self.column(index) for index in range(self.width)]

    def column(self, key: int | str) -> np.ndarray:
        """One column, by its index from 0 or by its name."""
        column = self._columns[self.index(key) if isinstance(key, str) else key]
        if isinstance(column, _Unreadable):
            raise ValueError(column.message)
        return column

    def text(self, key: int | str) -> np.ndarray:
        """The cells of a column that does not hold numbers alone, as strings."""
        column = self._columns[self.index(key) if isinstance(key, str) else key]
        if not isinstance(column, _Unreadable):
            raise ValueError(f"{self.source}: column {key!r} holds numbers, not text")
        return np.array(column.cells, dtype=str)

    def is_text(self, index: int) -> bool:
        """Whether a column holds only words, or nothing."""
        column = self._columns[index]
        return isinstance(column, _Unreadable) and column.is_text

    def index(self, name: str) -> int:
        """The column of this name, or else the only one that differs in letter case or a unit."""
        if self.names is None:
            raise ValueError(
                f"{self.source} has no header line that names its {self.width} columns"
            )
        spellings = (
            (name, self.names),
            (_folded(name), [_folded(other) for other in self.names]),
            (_folded(name), [_folded(_BRACKETED.sub("", other)) for other in self.names]),
        )
        for wanted, names in spellings:
            found = [index for index, other in enumerate(names) if other == wanted]
            if len(found) > 1:
                numbers = " and ".join(str(index + 1) for index in found)
                raise ValueError(
                    f"{self.source}: the name {name!r} is ambiguous: columns {numbers}"
                )
            if found:
                return found[0]
        listed = ", ".join(map(repr, self.names))
        raise ValueError(f"{self.source} has no column {name!r}; its columns are {listed}")


def read_table(
    path: str | os.PathLike[str],
    *,
    allow_missing: bool = False,
    decimal: str | None = None,
    expected: str | None = None,
) -> Table:
    """Read a text table, in any usual layout. A fault raises ValueError, naming line and cause.

    Parameters
    ----------
    path : path
        The file, which may be gzipped.
    allow_missing : bool
        Return NaN for an empty cell, and let NaN and infinity through.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where the cells do not show which it is.
    expected : str, optional
        A name in the header, to tell that line from titles, units and remarks.

    Returns
    -------
    Table

    Examples
    --------
    >>> np.savetxt("runs.txt", [[60, 0.5], [70, 0.7]], header="mass spin")
    >>> read_table("runs.txt").column("spin")
    array([0.5, 0.7])
    """
    with open_text(path) as stream:
        return _parse(stream, str(path), allow_missing, decimal, expected)


def parse_table(
    data: bytes,
    source: str,
    *,
    allow_missing: bool = False,
    decimal: str | None = None,
    expected: str | None = None,
) -> Table:
    """Read a text table from a file's bytes. A fault raises ValueError, naming line and cause.

    Parameters
    ----------
    data : bytes
        The file's contents, which may be gzipped.
    source : str
        The file's name, for messages.
    allow_missing : bool
        Return NaN for an empty cell, and let NaN and infinity through.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where the cells do not show which it is.
    expected : str, optional
        A name in the header, to tell that line from titles, units and remarks.

    Returns
    -------
    Table

    Examples
    --------
    >>> table = parse_table(b"mass;spin\\n60;0,5\\n70;0,7\\n", "runs.csv")
    >>> table.names, table.column("spin")
    (('mass', 'spin'), array([0.5, 0.7]))
    """
    with _decoded(io.BytesIO(data), source) as stream:
        return _parse(stream, source, allow_missing, decimal, expected)


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the text of a file in any usual encoding, with newlines as its line ends.

    Parameters
    ----------
    path : path
        The file, which may be gzipped.

    Returns
    -------
    str

    Examples
    --------
    >>> np.savetxt("spins.txt.gz", [0.5], "%g", encoding="utf-8-sig")
    >>> read_text("spins.txt.gz").split()
    ['0.5']
    """
    with open_text(path) as stream:
        return stream.read()


def open_file(path: str | os.PathLike[str]) -> BinaryIO:
    """Open a user's file for reading, with an error that names it."""
    try:
        return open(os.path.expanduser(path), "rb")
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from None


@contextmanager
def unpacked(file: BinaryIO, source: object) -> Iterator[BinaryIO]:
    """The contents of an open file that may be gzipped."""
    is_packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed else file
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise DamagedFile(f"{source} is truncated or damaged: {error}") from None


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a user's file, which may be gzipped or a pipe, as text."""
    with (
        open_file(path) as file,
        _decoded(file if file.seekable() else io.BytesIO(file.read()), str(path)) as stream,
    ):
        yield stream


@contextmanager
def _decoded(file: BinaryIO, source: str) -> Iterator[TextIO]:
    from charset_normalizer import from_bytes

    with unpacked(file, source) as stream:
        head = stream.read(_BLOCK)
        if head.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
            raise ValueError(f"{source} is a web page, not data; its download may have failed")
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError(f"{source} is a workbook or an archive, not text; save it as CSV")
        # A full block may end within a character.
        head = head.rstrip(bytes(range(128, 256))) if len(head) == _BLOCK else head
        # Numbers are no prose, so no amount of punctuation may count against an encoding.
        match = from_bytes(head, cp_isolation=_ENCODINGS, threshold=np.inf).best()
        if match is None or "\0" in str(match):
            raise ValueError(
                f"{source} is binary, truncated, or in an encoding that it does not declare; "
                "save it as text in UTF-8"
            )
        stream.seek(0)
        encoding = "utf-8-sig" if match.encoding in ("ascii", "utf_8") else match.encoding
        yield io.TextIOWrapper(stream, encoding)


def lines(texts: Iterable[str], first: int = 1) -> Iterator[Line]:
    """Number some lines, and leave out those that are blank, bare separators or rules."""
    numbered = enumerate(texts, first)
    for number, text in numbered:
        if mark := _COMMENT.match(text):
            text = text[mark.end() :].strip()
        elif "#" in text:
            text = _REMARK.sub("", text)
        # A quoted cell may hold line breaks.
        while not mark and text.count('"') % 2 and _OPEN_QUOTE.search(text):
            last, more = next(numbered, (np.inf, ""))
            if last > number + _LINES_IN_CELL:
                raise ValueError(f"line {number} opens a quote that is not closed: {text[:60]!r}")
            text = text.rstrip("\n") + " " + more
        if not _BLANK.fullmatch(text):
            yield Line(number, text.rstrip("\n"), bool(mark))


def _split(text: str, delimiter: str) -> list[str]:
    """A line's cells. Quotes hold a cell together, and so do the brackets of (1.0, 2.0)."""
    if delimiter == " ":
        if not any(mark in text for mark in '"([ij\xa0\u202f'):
            return text.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(text.strip())]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == "," and "(" in text:
        cells = re.split(r",(?![^(,]*\))", text)
    else:
        cells = text.split(delimiter)
    return list(map(str.strip, cells))


def _folded(name: str) -> str:
    """A name without regard to letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _number(cell: str, decimal: str) -> complex | None:
    """A cell's value if it is a number with this decimal mark."""
    if decimal == "." and cell and _PLAIN.fullmatch(cell):
        return float(cell)
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        cell = cell.replace(grouped[1], "")
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): "?"})
    if cell and not _PLAIN.fullmatch(cell):
        for form, plain in _SPELLINGS:
            cell = form.sub(plain, cell)
    try:
        # Python would also take 1_0, a lone j, and an accountant's (2.5).
        return None if "_" in cell else complex(cell) if re.search(r"[\d.]j", cell) else float(cell)
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def _delimiter(rows: Sequence[str]) -> str:
    """The first delimiter that leaves the most numbers whole, in rows of one length."""
    merits = {}
    for delimiter in _DELIMITERS:
        table = [_split(text, delimiter) for text in rows if delimiter in text or delimiter == " "]
        numbers = [[cell for cell in row if _is_number(cell)] for row in table]
        widths = Counter(len(row) for row, found in zip(table, numbers, strict=True) if found)
        digits = sum(map(str.isdigit, "".join(map("".join, numbers))))
        merits[delimiter] = digits, max(widths.values(), default=0)
    # The margin keeps a stray cell, or a number in the title, from overruling the preference.
    digits, even = (0.7 * max(each) for each in zip(*merits.values(), strict=True))
    best = max(merits, key=lambda mark: (merits[mark][0] >= digits, merits[mark][1] >= even))
    # Commas would cut a row such as 1,5 2,5 within its numbers.
    is_cut = sum(bool(re.search(r"\d,\d\S*\s+[-+]?\d+,\d", text)) for text in rows) > len(rows) / 2
    return " " if best == "," and is_cut and merits[" "][0] >= digits else best


def _is_data(cells: Sequence[str], width: int) -> bool:
    """Whether a line just above the rows is one of them, even if a faulty one."""
    numbers = sum(map(_is_number, cells))
    words = sum(not (_NEARLY_A_NUMBER.fullmatch(c) or _MISSING.fullmatch(c)) for c in cells)
    if not numbers:
        return not words and all(map(_MISSING.fullmatch, cells)) and not _is_units(cells)
    return len(cells) == width or 2 * words <= sum(map(bool, cells))


def _is_units(cells: Sequence[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _names(line: Line, delimiter: str, width: int) -> tuple[str, ...] | None:
    """A line as one name for each column. A header is often written more loosely than the rows."""
    text = re.sub(r"(?i)^(?:columns?|fields)\s*:\s*", "", line.text)
    readings = [] if delimiter == " " else [_split(text, delimiter)]
    if delimiter == " " or line.is_comment:
        readings += [_split(text, other) for other in ",;\t" if other in text]
        # A unit in brackets belongs to the name before it.
        readings += [_split(re.sub(r"(?<=\w) +(?=[(\[])", "\xa0", text), " ")]
        readings += [re.split(r"\s{2,}", text.strip())] if "  " in text.strip() else []
    for cells in readings:
        if len(cells) >= width and not any(cells[width:]) and not all(map(_is_number, cells)):
            return tuple(" ".join(cell.split()) for cell in cells[:width])
    return None


def _header(
    above: list[Line], delimiter: str, width: int, expected: str | None, source: str
) -> tuple[str, ...] | None:
    """The names among the lines above the first row: the nearest, unless those are units."""
    found = [(line, _names(line, delimiter, width)) for line in reversed(above)]
    for _, names in found:
        if names and expected is not None and _folded(expected) in map(_folded, names):
            return names
    if len(found) > 1 and (last := found[0][1]) and found[1][1]:
        found = found[_is_units(last) or "-" in last :]
    if not found:
        return None
    line, names = next((each for each in found if not each[0].is_comment), found[0])
    count = sum(map(bool, _split(line.text, delimiter)))
    if not (names or found[0][1] or line.is_comment) and delimiter != " " and count > 1:
        advice = "; if commas also stand inside the numbers, separate the cells with semicolons"
        raise ValueError(
            f"{source}: line {line.number} has {count} names, but the rows have {width} cells"
            + (advice if delimiter == "," and count < width else "")
        )
    return names or found[0][1]


def _numbers_the_columns(cells: list[list[str]], source: str, expected: str | None) -> bool:
    """Whether a first line of 0, 1, 2 is the header that pandas gives to unnamed columns.

    pandas never mixes 1 and 1.5 in a column, and a header does not continue the rows below it.
    """
    first, *rest = cells
    numbers = first if first[0] else first[1:]
    if not rest or numbers != [str(index) for index in range(len(numbers))]:
        return False
    if not first[0]:
        return True
    kinds = [{c.lstrip("+-").isdigit() for c in column if c} for column in zip(*rest, strict=False)]
    steps = [_number(row[0].replace(",", "."), ".") or 0 for row in rest[:2]]
    continues = abs(2 * steps[0] - steps[-1]) <= 1e-3 * abs(steps[0])
    has_decimals = {False} in kinds
    is_header = len(first) > 1 and {True, False} not in kinds and (has_decimals or not continues)
    if is_header == continues or (is_header and not has_decimals):
        role = "pandas's column numbers" if is_header else "data"
        remedy = "write its 0 as 0.0 if it is data" if is_header else "remove it if it is not"
        warnings.warn(
            f"{source}: the line {','.join(first)} is read as {role}; {remedy}", stacklevel=5
        )
    if is_header and expected in numbers[1:]:
        warnings.warn(
            f"{source}: columns count from 1, so {expected} is the one headed {int(expected) - 1}; "
            f"say x{int(expected) + 1} for the one headed {expected}",
            stacklevel=5,
        )
    return is_header


def _head(stream: TextIO) -> list[Line]:
    """The lines above the rows, which are mostly letters, and enough rows to judge by."""
    head, rows = [], 0
    for line in lines(iter(stream.readline, "")):
        head.append(line)
        start = line.text[:400]
        rows += not line.is_comment and sum(map(str.isdigit, start)) > sum(map(str.isalpha, start))
        if rows > _SAMPLE_ROWS or (len(head) > _LONGEST_PREAMBLE and not line.is_comment):
            break
    return head


class _Layout(NamedTuple):
    delimiter: str
    first: int  # the line of the first row
    names: tuple[str, ...] | None
    sample: list[list[str]]  # some rows, as wide as the table


def _layout(head: list[Line], source: str, decimal: str | None, expected: str | None) -> _Layout:
    """Where the rows begin, what separates their cells, and which line names the columns."""
    rows = [line for line in head if not line.is_comment]
    delimiter = _delimiter([line.text[:400] for line in rows[-_SAMPLE_ROWS // 2 :]])
    if delimiter == "," and all(_is_number(line.text) for line in rows[1:] or rows):
        is_named = "," not in rows[0].text and not _is_number(rows[0].text)
        if is_named and decimal is None:
            raise ValueError(
                f"{source}: line {rows[1].number} is ambiguous: under a single name, "
                f"{rows[1].text!r} may be one number or two; state the decimal mark"
            )
        delimiter = " " if decimal == "," and (is_named or _is_number(rows[0].text)) else ","
    cells = [_split(line.text, delimiter) for line in rows]
    full = [row for row in cells if any(map(_is_number, row))][-_SAMPLE_ROWS:]
    if not full:
        raise ValueError(f"{source} {'has no rows of numbers' if head else 'is empty'}")
    width = Counter(map(len, reversed(full))).most_common(1)[0][0]
    full = [row for row in full if len(row) == width]
    columns = [
        j for j in range(width) if 2 * sum(_is_number(row[j]) for row in full[-9:]) > len(full[-9:])
    ]
    fits = (len(row) == width and all(_is_number(row[j]) for j in columns) for row in cells)
    start = next((n for n, fit in enumerate(fits) if fit and columns), cells.index(full[0]))
    while start and _is_data(cells[start - 1], width):
        start -= 1
    # A delimiter at the end of every row opens no further column.
    while not any(row[-1] for row in full) and not (
        start and any(cells[start - 1][width - 1 : width])
    ):
        width, full = width - 1, [row[:-1] for row in full]
    if delimiter == " " and rows[0].text[0] == " " and len(cells[0]) == width - 1:
        cells[0].insert(0, "")
    if rows[start] == head[0] and _numbers_the_columns(cells, source, expected):
        # The numbers are no names, but an index above which nothing stands must be known as one.
        names = None if cells[0][0] else ("", *(f"x{j}" for j in range(1, width)))
        return _Layout(delimiter, rows[1].number, names, full)
    # R names no index. Without quotes or indentation, a line one name short may be a title.
    if start and len(short := _split(rows[start - 1].text, delimiter)) == width - 1:
        is_counted = [row[0] for row in cells[start : start + 3]] in (list("012"), list("123"))
        is_plain = delimiter == "," or (delimiter == " " and rows[start - 1].text[0] != " ")
        if rows[start - 1].text[0] == rows[start].text[0] == '"' or (is_counted and not is_plain):
            return _Layout(delimiter, rows[start].number, ("", *short), full)
    names = _header(head[: head.index(rows[start])], delimiter, width, expected, source)
    return _Layout(delimiter, rows[start].number, names, full)


class _Rows(io.TextIOBase):
    """The rows as a file for pandas, which would pad a short one and knows one comment mark."""

    def __init__(self, stream: TextIO, layout: _Layout, source: str) -> None:
        self._stream, self._source = stream, source
        self._delimiter, self._width = layout.delimiter, len(layout.sample[0])
        self._next, self._count = layout.first, 0
        self._numbers: list[Sequence[int]] = []
        stream.seek(0)
        for _ in range(layout.first - 1):
            stream.readline()

    def place(self, row: int) -> str:
        """Where a row, from 0, stands in the file."""
        number = next(itertools.islice(itertools.chain(*self._numbers), row, None))
        return f"{self._source}: line {number} (data row {row + 1})"

    def read(self, size: int | None = -1) -> str:
        """The next block of rows, or nothing at the end."""
        while block := self._stream.read(_BLOCK // 16) + self._stream.readline():
            if '"' in block and block.count('"') % 2:
                block += self._stream.read()
            first, count = self._next, block.count("\n")
            self._next += count
            if self._is_bare(block, count):
                self._numbers.append(range(first, self._next))
                self._count += count
                return block.replace(self._delimiter, _CELL_END)
            found = [line for line in lines(block.split("\n"), first) if not line.is_comment]
            self._numbers.append([line.number for line in found])
            if found:
                return "".join(map(self._checked, found))
        return ""

    def _is_bare(self, block: str, count: int) -> bool:
        """Whether each line is a full row of digits, which spares looking at them one by one."""
        row = self._delimiter * (self._width - 1) + "\n"
        if block.encode().translate(None, b"0123456789.eE+-na") != row.encode() * count:
            return False
        # Two breaks in a row are an empty cell or line, and two dashes a rule.
        codes = np.frombuffer(f"\n{block}".encode(), np.uint8)
        breaks, dashes = (codes == ord("\n")) | (codes == ord(self._delimiter)), codes == ord("-")
        return block[-1] == "\n" and not any(
            (each[1:] & each[:-1]).any() for each in (breaks, dashes)
        )

    def _checked(self, line: Line) -> str:
        cells = _split(line.text, self._delimiter)
        if len(cells) < self._width or any(cells[self._width :]):
            cause = "a cell is empty or missing" if len(cells) < self._width else "a cell is split"
            raise ValueError(
                f"{self.place(self._count)} has {len(cells)} cell(s), but the table has "
                f"{self._width} columns; {cause}, or this is no row of data: {line.text[:60]!r}"
            )
        self._count += 1
        return _CELL_END.join(cells[: self._width]) + "\n"


def _parse(
    stream: TextIO, source: str, allow_missing: bool, decimal: str | None, expected: str | None
) -> Table:
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    layout = _layout(_head(stream), source, decimal, expected)
    sample = list(zip(*layout.sample, strict=True))
    # pandas converts the plain columns. Others stay text, and so do all among decimal commas.
    has_commas = decimal == "," or any("," in c and _is_number(c) for c in itertools.chain(*sample))
    plain = [
        not has_commas and any(cells) and all(map(_PLAIN.fullmatch, cells)) for cells in sample
    ]
    rows = _Rows(stream, layout, source)
    # From version 3.1 on, pandas is exact to the last bit unasked.
    exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            rows,
            sep=_CELL_END,
            names=range(len(plain)),
            quoting=csv.QUOTE_NONE,
            dtype={j: object for j, is_plain in enumerate(plain) if not is_plain},
            na_values={j: ["", "nan", "NaN"] for j, is_plain in enumerate(plain) if is_plain},
            keep_default_na=False,
            **exact,
        )
    texts = {j: list(map(str, frame[j])) for j in frame if frame[j].dtype.kind not in "fiu"}
    if any(_TOTAL.fullmatch(cells[-1]) and cells.count(cells[-1]) == 1 for cells in texts.values()):
        raise ValueError(f"{rows.place(len(frame) - 1)} sums up the rows above it; remove it")
    shown = itertools.chain(*sample, *texts.values()) if texts else ()
    marks = _Marks(decimal, True) if decimal else _Marks.shown_by(set(shown))
    columns: list[np.ndarray | _Unreadable] = []
    for j, name in enumerate(layout.names or [""] * len(plain)):
        if j in texts:
            own = marks if marks.decimal else _Marks.shown_by(set(texts[j]))
            values, fault = own.values(texts[j], allow_missing)
        else:
            values, fault = frame[j].to_numpy(float, copy=True), ""
        if not (allow_missing or np.isfinite(values).all()):
            values = values[: np.isfinite(values).argmin()]
            fault = "the cell is empty, or is not a finite number"
        if fault:
            cells = texts.get(j, ())
            is_text = j in texts and not any(
                _is_number(c) or _NEARLY_A_NUMBER.fullmatch(c) for c in set(cells)
            )
            place = f"{rows.place(len(values))}, column {repr(name) if name else j + 1}"
            columns.append(_Unreadable(f"{place}: {fault}", is_text, cells))
        else:
            columns.append(values)
    # A bar at the start of every row opens no column.
    skip = layout.delimiter == "|" and not any(sample[0]) and not (layout.names or [""])[0]
    return Table(source, layout.names and layout.names[skip:], tuple(columns[skip:]))


class _Marks(NamedTuple):
    """A table's decimal mark, if it shows one, and whether the other mark groups thousands."""

    decimal: str | None
    groups: bool

    @classmethod
    def shown_by(cls, cells: Iterable[str]) -> _Marks:
        """What can be told from some cells. 1,234 and 1.234 tell nothing."""
        shown, groups = set(), False
        for cell in cells:
            if ("," in cell or "." not in shown or cell.count(".") > 1) and not _DOUBTFUL.fullmatch(
                cell
            ):
                marks = [mark for mark in ".," if _number(cell, mark) is not None]
                if len(marks) == 1:
                    shown.update(marks)
                    groups |= bool(_GROUPED.fullmatch(cell))
        return cls(shown.pop() if len(shown) == 1 else None, groups)

    def values(self, cells: Sequence[str], allow_missing: bool) -> tuple[np.ndarray, str]:
        """The numbers in a column as far as its first faulty cell, and what is wrong with that."""
        values: list[complex] = []
        fault, decimal = "", self.decimal or "."
        for cell in cells:
            value = _number(cell, decimal)
            if (
                _DOUBTFUL.fullmatch(cell)
                and decimal not in cell
                and not (self.decimal and self.groups)
            ):
                whole = re.sub("[.,]", "", cell)
                fault = (
                    f"is ambiguous: it may be {cell.replace(',', '.')} or {whole}; "
                    "state the decimal mark, or save the table without thousands separators"
                )
            elif value is None and _MISSING.fullmatch(cell):
                fault = "" if allow_missing else "marks a missing value" if cell else "is empty"
            elif value is None:
                other = "uses another decimal mark than the other cells"
                fault = other if _is_number(cell) else "is not a number"
            if fault:
                return np.array(values), f"{repr(cell[:60]) if cell else 'the cell'} {fault}"
            values.append(np.nan if value is None else value)
        return np.array(values), ""
