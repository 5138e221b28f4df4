"""A part of one long GWF frame, in constant memory.

GWOSC stores 4,096 s as one frame, and LALFrame can only unpack a frame whole. This reads the
plain case itself: a processed channel of floats, raw or deflated, that starts with its frame. The
layout is that of version 8 of the frame specification, LIGO-T970130.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .stretch import Recording

_FILE_HEADER, _STRUCTURE_HEADER, _CHECKSUM = 40, 14, 4
_DICTIONARY_CLASS = 1
_FLOATS = {2: "f8", 3: "f4"}
_RAW, _DEFLATED, _LITTLE_ENDIAN = 0, 1, 256
_BLOCK = 1 << 20
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Structure(NamedTuple):
    kind: str
    reference: tuple[int, int]
    offset: int
    size: int
    has_checksum: bool


class _File:
    """A frame file, as a sequence of structures made of typed fields."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        header = stream.read(_FILE_HEADER)
        self.version = header[5]
        self._order = "<" if header[12:14] == b"\x34\x12" else ">"

    def fields(self, layout: str) -> tuple[Any, ...]:
        layout = self._order + layout
        return struct.unpack(layout, self.stream.read(struct.calcsize(layout)))

    def string(self) -> str:
        return self.stream.read(*self.fields("H")).rstrip(b"\0").decode(errors="replace")

    def structures(self) -> Iterator[_Structure]:
        """Yield each structure, with the stream at its first field."""
        kinds: dict[int, str] = {}
        offset, end = _FILE_HEADER, self.stream.seek(0, 2)
        while offset < end:
            self.stream.seek(offset)
            size, checksum, number, instance = self.fields("QBBI")
            if not _STRUCTURE_HEADER <= size <= end - offset:
                raise RuntimeError("a structure has an impossible length")
            if number == _DICTIONARY_CLASS:
                name = self.string()
                kinds[self.fields("H")[0]] = name
            elif number in kinds:
                yield _Structure(kinds[number], (number, instance), offset, size, checksum == 1)
            offset += size

    def blocks(self, offset: int, size: int) -> Iterator[bytes]:
        self.stream.seek(offset)
        for done in range(0, size, _BLOCK):
            yield self.stream.read(min(_BLOCK, size - done))

    def verify(self, structure: _Structure) -> None:
        """Compare a structure with its POSIX checksum: zlib's CRC, with every bit mirrored."""
        size, crc = structure.size - _CHECKSUM, 0xFFFFFFFF
        for block in self.blocks(structure.offset, size):
            crc = zlib.crc32(block.translate(_MIRRORED), crc)
        length = size.to_bytes((size.bit_length() + 7) // 8, "little")
        crc = zlib.crc32(length.translate(_MIRRORED), crc)
        if (int(f"{crc:032b}"[::-1], 2),) != self.fields("I"):
            raise RuntimeError("a checksum differs")


def read_part(path: Path, channel: str, start: float, low: int, high: int) -> Recording | None:
    """Read the GPS times ``low`` to ``high`` of the frame that begins at ``start``.

    Returns None unless the channel is the plain case. Damage raises RuntimeError, as in LAL.
    """
    with path.open("rb") as stream:
        file = _File(stream)
        try:
            vector = _find_vector(file, channel, start) if file.version == 8 else None
            return vector and _read_vector(file, vector, start, low, high, str(path))
        except (struct.error, zlib.error) as error:
            raise RuntimeError(str(error)) from None


def _find_vector(file: _File, channel: str, start: float) -> _Structure | None:
    is_our_frame, reference = False, None
    for structure in file.structures():
        if structure.kind == "FrameH":
            file.string()
            seconds, nanoseconds = file.fields("12xII")
            is_our_frame, reference = abs(seconds + 1e-9 * nanoseconds - start) < 1e-6, None
        elif is_our_frame and structure.kind == "FrProcData" and file.string() == channel:
            file.string()
            time_offset, parameters = file.fields("4xd36xH")
            reference = file.fields("HI")
            if time_offset or parameters or not structure.has_checksum:
                return None
            file.verify(structure)
        elif structure.reference == reference:
            return structure if structure.has_checksum else None
    return None


def _read_vector(
    file: _File, vector: _Structure, start: float, low: int, high: int, source: str
) -> Recording | None:
    # Checking all of the vector is four times quicker than unpacking it for zlib's own check.
    file.verify(vector)
    file.stream.seek(vector.offset + _STRUCTURE_HEADER)
    file.string()
    packing, kind, count, size = file.fields("HHQQ")
    offset = file.stream.tell()
    file.stream.seek(offset + size)
    dimensions, step, time_offset = file.fields("I8xdd")
    file.stream.seek(vector.offset + vector.size - _CHECKSUM - 6)
    has_sequel = any(file.fields("HI"))
    method = packing & ~_LITTLE_ENDIAN
    is_plain = dimensions == 1 and step > 0 and not time_offset and not has_sequel
    if not is_plain or kind not in _FLOATS or method not in (_RAW, _DEFLATED):
        return None
    dtype = np.dtype(("<" if packing & _LITTLE_ENDIAN else ">") + _FLOATS[kind])
    first, last = (min(max(0, round((time - start) / step)), count) for time in (low, high))
    skip, keep = first * dtype.itemsize, (last - first) * dtype.itemsize
    if method == _RAW:
        data = b"".join(file.blocks(offset + skip, min(keep, size - skip)))
    else:
        data = _inflate(file.blocks(offset, size), skip, keep)
    if len(data) != keep:
        raise RuntimeError("a vector is shorter than it says")
    return Recording(np.frombuffer(data, dtype), start + first * step, 1 / step, source)


def _inflate(blocks: Iterator[bytes], skip: int, keep: int) -> bytes:
    """``keep`` bytes of a deflated stream, after the first ``skip``."""
    inflater, kept, position = zlib.decompressobj(), [], 0
    for block in blocks:
        # The limit matters in a gap, where a block unpacks to a thousand times its size.
        while piece := inflater.decompress(block, _BLOCK):
            kept.append(piece[max(0, skip - position) : skip + keep - position])
            block, position = inflater.unconsumed_tail, position + len(piece)
            if position >= skip + keep:
                return b"".join(kept)
    return b"".join(kept)
