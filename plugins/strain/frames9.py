"""GWF frames of version 9, which frameCPP 3 writes and LALFrame cannot open.

This reads the plain case: a processed or ADC channel, raw or deflated. The frame specification is
LIGO-T970130. Damage raises RuntimeError, as in LAL.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .stretch import Recording

_FILE_HEADER, _STRUCTURE_HEADER, _CHECKSUM = 40, 14, 4
_DICTIONARY_CLASS = 1
_TYPES = {2: "f8", 3: "f4", 4: "i4", 10: "u4"}
_RAW, _DEFLATED, _LITTLE_ENDIAN = 0, 2, 0x8000
_CONVERSION = (
    "read it with gwpy's TimeSeries.read and the frameCPP library (python-ldas-tools-framecpp), "
    "and write it as HDF5"
)
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Structure(NamedTuple):
    kind: str
    reference: tuple[int, int]
    offset: int
    size: int
    has_checksum: bool


class Vector(NamedTuple):
    """Where one frame keeps one channel, and the GPS times that the frame gives it."""

    channel: str
    frame_start: float
    start: float
    structures: tuple[_Structure, ...]  # of the frame, the channel and the samples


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

    def verify(self, structure: _Structure) -> None:
        """Compare a structure with its POSIX checksum: zlib's CRC, with every bit mirrored."""
        if not structure.has_checksum:
            return
        size = structure.size - _CHECKSUM
        self.stream.seek(structure.offset)
        data = self.stream.read(size) + size.to_bytes((size.bit_length() + 7) // 8, "little")
        crc = zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF)
        if (int(f"{crc:032b}"[::-1], 2),) != self.fields("I"):
            raise RuntimeError("a checksum differs")


@contextmanager
def _opened(path: Path) -> Iterator[_File]:
    with path.open("rb") as stream:
        try:
            yield _File(stream)
        except (struct.error, zlib.error, IndexError) as error:
            raise RuntimeError(str(error)) from None


def version(path: Path) -> int:
    """Return the version of the specification that a frame file follows."""
    with _opened(path) as file:
        return file.version


def contents(path: Path) -> tuple[list[tuple[float, float]], list[Vector]]:
    """Return the GPS span of each frame, and every channel's vector in each."""
    spans, vectors, kind = [], [], ""
    awaited: dict[tuple[int, int], Vector] = {}
    with _opened(path) as file:
        if file.version != 9:
            raise ValueError(f"{path} is a frame file of version {file.version}; {_CONVERSION}")
        for structure in file.structures():
            kind = structure.kind
            if kind == "FrameH":
                file.string()
                seconds, nanoseconds, duration = file.fields("12xIId")
                frame, start, awaited = structure, seconds + 1e-9 * nanoseconds, {}
                spans.append((start, start + duration))
            elif kind in ("FrProcData", "FrAdcData") and spans:
                name, time_offset, reference = _channel_fields(file, kind)
                awaited[reference] = Vector(name, start, start + time_offset, (frame, structure))
            elif vector := awaited.pop(structure.reference, None):
                vectors.append(vector._replace(structures=(*vector.structures, structure)))
    if kind != "FrEndOfFile" or not spans:
        raise RuntimeError("the file has no end")
    return spans, vectors


def _channel_fields(file: _File, kind: str) -> tuple[str, float, tuple[int, int]]:
    """A channel's name, its offset in seconds from the frame's start, and its vector's address."""
    name, _comment = file.string(), file.string()
    if kind == "FrAdcData":
        file.fields("20x")
        file.string()
        [time_offset] = file.fields("8xd14x")
    else:
        time_offset, parameters = file.fields("4xd36xH")
        file.fields(f"{parameters}d")
        for _ in range(parameters):
            file.string()
    return name, time_offset, file.fields("HI")


def read_vector(path: Path, vector: Vector) -> Recording:
    """Read one channel of one frame."""
    with _opened(path) as file:
        for structure in vector.structures:
            file.verify(structure)
        file.stream.seek(structure.offset + _STRUCTURE_HEADER)
        file.string()
        packing, kind, count, size = file.fields("HHQQ")
        data = file.stream.read(size)
        dimensions, step, time_offset = file.fields("I8xdd")
        method = packing & ~_LITTLE_ENDIAN
        is_plain = dimensions == 1 and step > 0 and kind in _TYPES and method in (_RAW, _DEFLATED)
        # After the units come a mask of invalid samples, and the address of a further vector.
        if not is_plain or any((file.string(), file.string(), *file.fields("Q2xQHI"))[2:]):
            raise ValueError(
                f"{path} is a frame file of version 9 whose channel {vector.channel} is not "
                f"plain or gzipped real numbers, or has a mask of its own; {_CONVERSION}"
            )
        data = data if method == _RAW else zlib.decompress(data)
    dtype = np.dtype(("<" if packing & _LITTLE_ENDIAN else ">") + _TYPES[kind])
    if len(data) != count * dtype.itemsize:
        raise RuntimeError("a vector is not as long as it says")
    return Recording(np.frombuffer(data, dtype), vector.start + time_offset, 1 / step, str(path))
