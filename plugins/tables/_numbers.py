"""The ways in which a number is written, and which of them a table's cells reveal."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = re.compile(r"|[-–—?.]|--|#?n/?a|null|none|missing", re.IGNORECASE)

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "＋": "+", "－": "-", "．": ".", "，": ","}
    | dict.fromkeys("\xa0\u202f\u2009’", "'")
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_EXPONENT = r"(?:[eEdDqQ]|\*\^)[+-]?[0-9]+"
_SIZE = rf"(?:[0-9]+(?:[.,'][0-9]+)*\.?|[.,][0-9]+)(?:{_EXPONENT})?|(?i:inf(?:inity)?|nan)"
# Fortran drops the letter from an exponent of three digits.
_REAL = re.compile(rf"[+-]?(?:{_SIZE}|[0-9]?\.[0-9]+[+-][0-9]{{3}})")
_UNIT = r" ?\*? ?(?:[ijIJ]|im)"
_IMAGINARY = re.compile(rf"([+-]?(?:{_SIZE})){_UNIT}")
_SUM = re.compile(rf"([+-]?(?:{_SIZE})) *(\+-|[+-]) *({_SIZE})?{_UNIT}")
_PAIR = re.compile(r"\( *([^,() ]+) *, *([^,() ]+) *\)")
_MANTISSA = re.compile(r"([+-]?)([0-9.,']*)(.*)")
_DOUBTFUL = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")


def parts(cell: str) -> tuple[str, ...]:
    """The text of a real number, or of a complex one's two parts; nothing for other cells."""
    if not cell.isascii():
        cell = cell.translate(_PLAIN)
    if _REAL.fullmatch(cell):
        return (cell,)
    if (pair := _PAIR.fullmatch(cell)) and all(map(_REAL.fullmatch, pair.groups())):
        # Without a point, (1,5) might be an accountant's -1.5.
        return pair.groups() if "." in cell else ()
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
    if match := _IMAGINARY.fullmatch(cell):
        return "0", match[1]
    if match := _SUM.fullmatch(cell):
        return match[1], match[2][-1] + (match[3] or "1")
    return ()


@dataclass(frozen=True)
class Notation:
    """The marks that some cell proves to be decimal marks, and to be thousands separators."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def given(cls, decimal: str) -> Notation:
        """The notation with this decimal mark."""
        return cls(frozenset(decimal), frozenset(".,") - {decimal})

    @classmethod
    def shown_by(cls, numbers: Iterable[str]) -> Notation:
        """What can be told from the texts of real numbers. 1,234 and 1.234 tell nothing."""
        decimal, thousands = set(), set()
        for number in numbers:
            _, digits, exponent = _pieces(number)
            if exponent or not _DOUBTFUL.fullmatch(digits):
                mark, separator = _marks(digits)
                decimal.add(mark)
                thousands.add(separator)
        return cls(frozenset(decimal & {".", ","}), frozenset(thousands & {".", ","}))

    def role(self, mark: str) -> str | None:
        """Whether the mark in 1,234 or 1.234 is "decimal" or "thousands", if that is certain."""
        if mark in self.thousands:
            return None if mark in self.decimal else "thousands"
        return "decimal" if self.decimal == {mark} else None


def to_float(number: str, column: Notation, table: Notation) -> float:
    """The value of one of `parts`. Raises ValueError with the rest of a sentence about it."""
    sign, digits, exponent = _pieces(number)
    if not digits:
        return float(number)
    if not exponent and _DOUBTFUL.fullmatch(digits):
        mark = digits[-4]
        role = column.role(mark) or table.role(mark)
        if role is None and (mark == "," or "," in table.decimal):
            raise ValueError(
                f"is ambiguous: it may be {digits.replace(',', '.')} or "
                f"{digits.replace(mark, '')}; "
                "state the decimal mark, or save the table without thousands separators"
            )
        return float(sign + digits.replace(mark, "" if role == "thousands" else "."))
    mark, separator = _marks(digits)
    if mark in column.thousands or separator in column.decimal:
        raise ValueError("uses another decimal mark than the rest of its column")
    power = exponent.lstrip("eEdDqQ*^") or "0"
    try:
        return float(f"{sign}{digits.replace(separator, '').replace(mark or '.', '.')}e{power}")
    except ValueError:
        raise ValueError("is not a number") from None


def _pieces(number: str) -> tuple[str, ...]:
    match = _MANTISSA.fullmatch(number)
    assert match is not None
    return match.groups()


def _marks(digits: str) -> tuple[str, str]:
    """The decimal mark and the thousands separator in some digits; each may be empty."""
    marks = re.findall("[.,']", digits)
    if len(marks) == 1 and marks != ["'"]:
        return marks[0], ""
    grouped = _GROUPED.fullmatch(digits)
    return (grouped[2] or "", grouped[1]) if grouped else ("", "")
