"""Text tables of numbers: read as people save them, and written as CSV.

charset-normalizer names the encoding, and pandas parses the cells. This module passes over titles
and remarks, finds the header, and keeps a short row or a doubtful number from passing in silence.
"""

from __future__ import annotations

import csv
import gzip
import io
import os
import re
import unicodedata
import warnings
import zlib
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, compress, islice
from typing import Any, BinaryIO, TextIO

import numpy as np

__all__ = ["Table", "parse_table", "read_table", "read_text"]

# The encoding is told from this many bytes and the layout from this many lines.
_BLOCK, _HEAD = 1 << 20, 200
_LINES_IN_CELL = 20
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]
# In order of preference where several fit. A space stands for any run of spaces and tabs.
_DELIMITERS = ";|\t, "

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(?!#(?:N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t]))[#%!]+")
_BLANK = re.compile(r'[,;|"\s\x1a]*|[+|:\s]*[-=_*]{3}[-=+|:_*\s]*|```.*\s*')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_UNIT = re.compile(r"|[(\[].*[)\]]|[-–—−]+|[mµμu]?s|sec(onds?)?|kg|k?m|Mpc|rad|deg|M_?sun|.*Hz.*")
_MISSING = re.compile(r"|[-–—?.]|--|#?n/?a|null|none|missing", re.IGNORECASE)
_NEARLY = re.compile(r"[-+−(<>~$€£ ]*[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?(?:\s*[^\d\s]\D*)?")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|average):?", re.IGNORECASE)
_DOUBTFUL = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ]|(?<=\d)(?=[-+]\d{3}$)")

# A line's number from 1, its text less any comment mark, and whether it had one.
Line = tuple[int, str, bool]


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
    # Each column's cells, and why they are not numbers, if they are not.
    _columns: list[tuple[np.ndarray, str]]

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
        cells, fault = self._columns[self.index(key)]
        if fault:
            raise ValueError(fault)
        return cells

    def text(self, key: int | str) -> np.ndarray:
        """A column of words, as strings."""
        return self._columns[self.index(key)][0].astype(str)

    def is_text(self, index: int) -> bool:
        """Whether a column holds no number, nor one with a unit or a slip of the pen."""
        cells, fault = self._columns[index]
        return bool(fault) and not any(map(_is_nearly_a_number, set(map(str, cells))))

    def index(self, key: int | str) -> int:
        """The column of this name, or else the only one that differs in letter case or a unit."""
        if not isinstance(key, str):
            return key
        if self.names is None:
            raise ValueError(f"{self.source} has no header line for its {self.width} columns")
        folded = list(map(_folded, self.names))
        bare = [re.sub(r" ?[(\[].*[)\]]$", "", name) for name in folded]
        for wanted, names in ((key, self.names), (_folded(key), folded), (_folded(key), bare)):
            if names.count(wanted) > 1:
                numbers = " and ".join(str(n) for n, name in enumerate(names, 1) if name == wanted)
                raise ValueError(f"{self.source}: the name {key!r} is ambiguous: columns {numbers}")
            if wanted in names:
                return names.index(wanted)
        listed = ", ".join(map(repr, self.names))
        raise ValueError(f"{self.source} has no column {key!r}; its columns are {listed}")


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


def as_text(cell: Any) -> Any:
    """A cell, with an apostrophe before any text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[-=+@]|[\t\r]", cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"-[\d.]*", cell) else cell


def as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """CSV with an empty cell where a row lacks a column, and the warnings last."""
    names = sorted({name: None for row in rows for name in row}, key="warnings".__eq__)
    cells = [names or ["job"], *(map(row.get, names) for row in rows)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(as_text, r) for r in cells)
    return text.getvalue().encode(errors="backslashreplace")


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a user's file, which may be gzipped or a pipe, as text."""
    with (
        open(os.path.expanduser(path), "rb") as file,
        _decoded(file if file.seekable() else io.BytesIO(file.read()), str(path)) as stream,
    ):
        yield stream


@contextmanager
def _decoded(file: BinaryIO, source: str) -> Iterator[TextIO]:
    from charset_normalizer import from_bytes

    stream: Any = gzip.GzipFile(fileobj=file) if file.read(2) == b"\x1f\x8b" else file
    file.seek(0)
    try:
        head = stream.read(_BLOCK)
        # A full block may end within a character.
        head = head.rstrip(bytes(range(128, 256))) if len(head) == _BLOCK else head
        # Numbers are no prose, so no amount of punctuation may count against an encoding.
        match = from_bytes(head, cp_isolation=_ENCODINGS, threshold=np.inf).best()
        if match is None or "\0" in str(match):
            raise ValueError(
                f"{source} is not text: it is binary like a workbook, truncated, or in an encoding "
                "that it does not declare; unpack it with gunzip, or save it as CSV in UTF-8"
            )
        if re.match(r"(?i)\s*<(!doctype )?html", str(match)):
            raise ValueError(f"{source} is a web page, not data; its download may have failed")
        stream.seek(0)
        is_utf8 = match.encoding in ("ascii", "utf_8")
        yield io.TextIOWrapper(stream, "utf-8-sig" if is_utf8 else match.encoding)
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise ValueError(f"{source} is truncated or damaged: {error}") from None


def lines(texts: Iterable[str]) -> Iterator[Line]:
    """Number some lines, and leave out those that are blank, bare separators or rules."""
    numbered = enumerate(texts, 1)
    for number, text in numbered:
        # Most lines are rows, which this tells more quickly than any pattern.
        unusual = "#" in text or not text[-2:-1].isdigit() or text.lstrip()[0] in "%!"
        if comment := unusual and _COMMENT.match(text):
            text = text[comment.end() :].strip()
        elif unusual:
            text = re.sub(r'\s#[\sa-z][^"]*$', "", text)
        # A quoted cell may hold line breaks.
        while '"' in text and not comment and text.count('"') % 2 and _OPEN_QUOTE.search(text):
            last, more = next(numbered, (np.inf, ""))
            if last > number + _LINES_IN_CELL:
                raise ValueError(f"line {number} opens a quote that is not closed: {text[:60]!r}")
            text = f"{text.rstrip()} {more}"
        if not (unusual and _BLANK.fullmatch(text)):
            yield number, text.rstrip("\n"), bool(comment)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _closed_up(text: str) -> str:
    """Write the complex numbers (1.0, 2.0) and 1 + 2i so that no delimiter cuts them."""
    text = re.sub(r"\( *([-+]?\d*\.[\w+-]*) *, *([-+.\d][\w.+-]*) *\)", r"\1+\2j", text)
    return re.sub(r" ([-+]) (?=[\d.e+-]+[ij]\b)", r"\1", text)


def _split(text: str, delimiter: str) -> list[str]:
    text = _closed_up(text.replace("\t", " ").strip() if delimiter == " " else text)
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _number(cell: str, decimal: str = ".") -> complex | None:
    """A cell's value in any notation that pandas lacks. ``decimal`` settles 1,234 and 1.234."""
    if decimal == "." and "_" not in cell:
        with suppress(ValueError):
            return float(cell)
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not (grouped[1] == decimal and _DOUBTFUL.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    cell = re.sub(r"\+?[-−]", "-", _closed_up(cell))
    cell = re.sub(r",(?=\d)", ".", re.sub(r"(?<=[\d.])i\b", "j", cell))
    cell = _FORTRAN_EXPONENT.sub("e", cell) if re.search(r"[.dD]", cell) else cell
    try:
        # Python would also take 1_0, a lone j, and an accountant's (2.5).
        return None if "_" in cell else complex(cell) if re.search(r"[\d.]j", cell) else float(cell)
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return _number(cell) is not None


def _has_comma(cell: str) -> bool:
    """Whether a cell is a number whose comma can only be its decimal mark."""
    grouped = _GROUPED.fullmatch(cell)
    return "," in cell and not (grouped and grouped[1] == ",") and _is_number(cell)


def _is_nearly_a_number(cell: str) -> bool:
    """As 1.5 kg and ~2 are, but no date or label such as 2b1."""
    return _is_number(cell) or bool(_NEARLY.fullmatch(cell))


def _delimiter(rows: list[str]) -> str:
    """The first delimiter that leaves the most digits in whole numbers, in rows of one length."""
    merits = {}
    for mark in _DELIMITERS:
        table = [_split(text, mark) for text in rows if mark in text or mark == " "]
        table = [row for row in table if any(map(_is_number, row))]
        digits = sum(map(str.isdigit, "".join(filter(_is_number, chain(*table)))))
        merits[mark] = digits, max(Counter(map(len, table)).values(), default=0)
    # The margin keeps a stray cell, or a number in the title, from overruling the preference.
    digits, even = (0.7 * max(each) for each in zip(*merits.values(), strict=True))
    best = max(merits, key=lambda mark: (merits[mark][0] >= digits, merits[mark][1] >= even))
    # Commas would cut a row such as 1,5 2,5 within its numbers.
    is_cut = re.search(r"\d,\d\S*\s+[-+]?\d+,\d", rows[-1]) and merits[" "][0] >= digits
    return " " if best == "," and is_cut else best


def _numeric(rows: list[list[str]]) -> list[bool]:
    """Mark the columns that hold mostly numbers."""
    return [2 * sum(map(_is_number, column)) > len(column) for column in zip(*rows, strict=True)]


def _first_row(cells: list[list[str]], full: list[list[str]]) -> int:
    """The first of the lines that are like the ``full`` rows, or are faulty rows just above it."""
    kinds = _numeric(full)
    fits = (len(row) == len(kinds) and all(map(_is_number, compress(row, kinds))) for row in cells)
    start = next((n for n, fit in enumerate(fits) if fit and any(kinds)), cells.index(full[0]))
    for row in reversed(cells[:start]):
        words = sum(not (_is_nearly_a_number(c) or _MISSING.fullmatch(c)) for c in row)
        if any(map(_is_number, row)):
            is_row = len(row) == len(kinds) or 2 * words <= sum(map(bool, row))
        else:
            is_row = all(map(_MISSING.fullmatch, row)) and not all(map(_UNIT.fullmatch, row))
        if not is_row:
            break
        start -= 1
    return start


def _has_word_over_numbers(row: list[str], full: list[list[str]]) -> bool:
    """Whether a first row is a header such as t,1024,2048."""
    return len(row) == len(full[0]) and any(
        cell[:1].isalpha() and not (_is_number(cell) or _MISSING.fullmatch(cell))
        for cell in compress(row, _numeric(full))
    )


def _names(text: str, delimiter: str, width: int) -> tuple[str, ...] | None:
    """A line's names, if it has one for each column. numpy's header may use another delimiter."""
    # A unit in brackets belongs to the name before it.
    readings = [(text, delimiter), (re.sub(r"(?<=\w) +(?=[(\[])", "\xa0", text), " ")]
    readings += [(text, ","), (re.sub(r"\s{2,}|\t", ";", text.strip()), ";")]
    for reading in readings:
        cells = _split(*reading)
        if len(cells) >= width and not any(cells[width:]) and not all(map(_is_number, cells)):
            return tuple(" ".join(cell.split()).strip(",") for cell in cells[:width])
    return None


def _header(
    above: list[Line], delimiter: str, width: int, expected: str | None
) -> tuple[str, ...] | None:
    """The names among the lines above the first row: the nearest, unless those are units."""
    found = [(_names(text, delimiter, width), is_comment) for _, text, is_comment in above[::-1]]
    for names, _ in found:
        if names and expected is not None and _folded(expected) in map(_folded, names):
            return names
    if len(found) > 1 and (last := found[0][0]) and found[1][0]:
        found = found[all(map(_UNIT.fullmatch, last)) or "-" in last :]
    plain = next((names for names, is_comment in found if not is_comment), None)
    return plain or (found[0][0] if found else None)


def _numbers_the_columns(cells: list[list[str]], source: str, expected: str | None) -> bool:
    """Whether a first line of 0, 1, 2 is the header that pandas gives to unnamed columns."""
    first, *rest = cells
    numbers = first if first[0] else first[1:]
    if not rest or numbers != [str(index) for index in range(len(numbers))]:
        return False
    # pandas never mixes 1 and 1.5 in a column, and a header does not continue the rows below it.
    kinds = [{c.lstrip("-").isdigit() for c in column if c} for column in zip(*rest, strict=False)]
    steps = [_number(row[0]) or 0 for row in rest[:2]]
    continues = abs(2 * steps[0] - steps[-1]) <= 1e-3 * abs(steps[0])
    has_decimals = {False} in kinds
    is_header = len(first) > 1 and {True, False} not in kinds and (has_decimals or not continues)
    in_doubt = is_header == continues or (is_header and (expected in numbers or not has_decimals))
    if first[0] and in_doubt:
        role = "pandas's header, and the columns as x1, x2, ..." if is_header else "data"
        message = f"the line {','.join(first)} is read as {role}; name the columns to settle it"
        warnings.warn(f"{source}: {message}", stacklevel=5)
    return is_header or not first[0]


def _layout(
    head: list[Line], source: str, decimal: str | None, expected: str | None
) -> tuple[str, int, tuple[str, ...] | None, list[list[str]]]:
    """The delimiter, the first row's place in ``head``, the names, and some rows of full width."""
    plain = [line for line in head if not line[2]]
    texts = [text for _, text, _ in plain] or [""]
    delimiter = _delimiter([text[:400] for text in texts[-20:]])
    # Rows such as 1,5 under a single name may be one column.
    is_single = all(map(_is_number, texts[1:])) and ("," not in texts[0] or _is_number(texts[0]))
    delimiter = ";" if is_single and decimal == "," else delimiter
    cells = [_split(text, delimiter) for text in texts]
    full = [row for row in cells if any(map(_is_number, row))]
    if not full:
        raise ValueError(f"{source} {'has no rows of numbers' if head else 'is empty'}")
    width = Counter(map(len, reversed(full[-50:]))).most_common(1)[0][0]
    full = [row for row in full if len(row) == width]
    start = _first_row(cells, full[-9:])
    titles = cells[start - 1] if start else []
    # A delimiter at the end of every row opens no further column.
    while not any(row[width - 1] for row in full) and not any(titles[width - 1 : width]):
        width -= 1
    names = _header(head[: head.index(plain[start])], delimiter, width, expected)
    if delimiter == " " and texts[0][0] == " " and len(cells[0]) == width - 1:
        # pandas leaves a space above its index.
        cells[0].insert(0, "")
        names = tuple(cells[0]) if start == 1 else names
    if plain[start] == head[0] and _numbers_the_columns(cells, source, expected):
        start, names = 1, None if cells[0][0] else ("", *(f"x{j}" for j in range(1, width)))
    elif not names and _has_word_over_numbers(cells[start], full[-9:]):
        start, names = start + 1, tuple(cells[start][:width])
    elif start and len(titles) == width - 1:
        # R names no index. Without quotes or a count, a line one name short may be a title.
        is_counted = [row[0] for row in cells[start : start + 3]] == list("123")
        if texts[start - 1][0] == texts[start][0] == '"' or (is_counted and delimiter in ";\t"):
            names = ("", *titles)
    if start and titles and not names and delimiter != " " and (is_single or any(titles[1:])):
        raise ValueError(
            f"{source}: line {plain[start - 1][0]} has {len(titles)} name(s), but the rows have "
            f"{width} cells; if numbers hold commas, state the decimal mark, or use semicolons"
        )
    return delimiter, head.index(plain[start]), names, [row[:width] for row in full]


class _Rows(io.TextIOBase):
    """The rows as a file for pandas, which would pad a short one and knows one comment mark."""

    def __init__(self, found: Iterable[Line], delimiter: str, width: int, source: str) -> None:
        self._found, self._delimiter, self._width, self._source = found, delimiter, width, source
        self._numbers = array("I")

    def place(self, row: int) -> str:
        return f"{self._source}: line {self._numbers[row]} (data row {row + 1})"

    def read(self, size: int | None = -1) -> str:
        delimiter, width, texts, room = self._delimiter, self._width, [], size or 0
        for number, text, is_comment in self._found:
            if is_comment:
                continue
            self._numbers.append(number)
            count = len(text.split()) if delimiter == " " else text.count(delimiter) + 1
            if count != width or '"' in text or "(" in text:
                cells = _split(text, delimiter)
                if len(cells) < width or any(cells[width:]):
                    raise ValueError(
                        f"{self.place(len(self._numbers) - 1)} has {len(cells)} cell(s), but the "
                        f"table has {width} columns; a cell is split or missing: {text[:60]!r}"
                    )
                text = delimiter.join('"' + c.replace('"', '""') + '"' for c in cells[:width])
            texts.append(text)
            # pandas copies whatever it is given beyond ``size`` again at every read.
            if (room := room - len(text) - 1) < 2 * len(text):
                break
        return "\n".join([*texts, ""])


def _parse(
    stream: TextIO, source: str, allow_missing: bool, decimal: str | None, expected: str | None
) -> Table:
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    found = lines(stream)
    head: list[Line] = []
    while sum(not line[2] for line in head) < _HEAD and (more := list(islice(found, _HEAD))):
        head += more
    delimiter, start, names, sample = _layout(head, source, decimal, expected)
    width, mark = len(sample[0]), decimal or ("," if any(map(_has_comma, chain(*sample))) else ".")
    words = [j for j in range(width) if not any(_is_number(row[j]) for row in sample)]
    rows = _Rows(chain(head[start:], found), delimiter, width, source)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            rows,
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            dtype=dict.fromkeys(words, object),
            decimal=mark,
            na_values={j: ["", "nan", "NaN"] for j in range(width) if j not in words},
            keep_default_na=False,
            # From version 3.1 on, pandas is exact to the last bit unasked.
            **({"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}),
        )
    columns = []
    for j, name in enumerate(names or [""] * width):
        values, row, cause = _converted(frame[j].to_numpy(), mark, bool(decimal), allow_missing)
        if j in words and _TOTAL.fullmatch(str(values[-1])) and values[-1] not in values[:-1]:
            raise ValueError(f"{rows.place(len(values) - 1)} sums up the rows above it; remove it")
        fault = cause and f"{rows.place(row)}, column {repr(name) if name else j + 1}: {cause}"
        columns.append((values, fault))
    return Table(source, names, columns)


def _converted(
    cells: np.ndarray, mark: str, is_stated: bool, allow_missing: bool
) -> tuple[np.ndarray, int, str]:
    """A column's numbers; or else its cells, the first faulty row, and what is wrong there."""
    values = cells
    if cells.dtype.kind not in "fiu":
        # Of a long column, pandas has converted the blocks in which it could read every cell.
        cells = np.array([c if isinstance(c, float) else str(c).strip() for c in cells], object)
        values = cells.copy()
        for row, cell in ((row, c) for row, c in enumerate(cells) if isinstance(c, str)):
            values[row] = np.nan if _MISSING.fullmatch(cell) else _number(cell, mark)
            if values[row] is None:
                return cells, row, f"{cell[:60]!r} is not a number"
            if mark == "." and _has_comma(cell):
                return cells, row, f"{cell!r} has another decimal mark than the table"
            if _DOUBTFUL.fullmatch(cell) and not (is_stated or mark in cell):
                both = f"{cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}"
                cause = f"{cell!r} is ambiguous: it may be {both}; state the decimal mark"
                return cells, row, cause
        values = np.array(values.tolist())
    if allow_missing or (known := np.isfinite(values)).all():
        return values * 1.0, 0, ""
    return cells, int(known.argmin()), "the cell is empty, missing, or not a finite number"
