"""Cutting the needed lines out of a text file that is too long to parse whole."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

_BLOCK = 1 << 20
_PROBE = 1 << 12

_ROW = rb"[ \t\"']*[-+]?(?:\.?\d|nan|inf)[^\r\n]*(?:\r\n|\r|\n)"
_ROWS = re.compile(rb"(?<![^\r\n])(?:" + _ROW + rb"){16}", re.IGNORECASE)


@dataclass(frozen=True)
class LongText:
    """An open text file whose rows follow a header, one on each line."""

    stream: BinaryIO
    header: bytes
    first_rows: bytes
    newline: bytes

    @classmethod
    def recognise(cls, stream: BinaryIO, head: bytes) -> LongText | None:
        """Find the rows in the file's first bytes; return None if they are not plain lines."""
        match = _ROWS.search(head[:_BLOCK])
        if match is None:
            return None
        return cls(stream, head[: match.start()], match[0], match[0][-1:])

    def by_count(self, first: int, last: int) -> tuple[bytes, int, int] | None:
        """Return lines that include the rows ``first`` to ``last``, and their range of rows.

        Return None if blank lines or comments on the way make the rows uncountable.
        """
        line_end = 2 if self.first_rows.endswith(b"\r\n") else 1
        self.stream.seek(len(self.header))
        kept, skipped, seen = [], 0, 0
        for block in self._blocks():
            codes = np.frombuffer(block, np.uint8)
            ends = np.flatnonzero(codes == ord(self.newline))
            seen += len(ends)
            if seen > first:
                kept.append(block)
            elif b"#" in block or (codes[ends - line_end] <= ord(" ")).any():
                return None
            else:
                skipped = seen
            if seen > last:
                break
        return b"".join(kept), skipped, seen

    def by_time(
        self, low: float, high: float, time_of: Callable[[bytes], float], size: int | None
    ) -> bytes:
        """Return lines that include the times ``low`` to ``high``.

        ``time_of`` gives the first time in some lines. With the file's ``size`` in bytes the lines
        are found by bisection; a compressed file, which has none, is scanned.
        """
        start = len(self.header)
        end = start if size is None else size
        while end - start > 2 * _BLOCK:
            middle = self.stream.seek((start + end) // 2)
            partial, _, rows = self.stream.read(_PROBE).partition(self.newline)
            if time_of(self._whole_lines(rows)) <= low:
                start = middle + len(partial) + 1
            else:
                end = middle
        self.stream.seek(start)
        kept: list[bytes] = []
        for block in self._blocks():
            time = time_of(self._whole_lines(block[:_PROBE])) if len(block) > _PROBE else np.nan
            if time <= low:
                kept.clear()
            kept.append(block)
            if time > high:
                break
        return b"".join(kept)

    def _whole_lines(self, data: bytes) -> bytes:
        return data[: data.rfind(self.newline) + 1]

    def _blocks(self) -> Iterator[bytes]:
        rest = b""
        while data := self.stream.read(_BLOCK):
            data = rest + data
            block = self._whole_lines(data)
            rest = data[len(block) :]
            yield block
        if rest:
            yield rest
