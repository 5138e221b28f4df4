"""Strain in GWF frame files, whose specification is LIGO-T970130.

gwpy reads the samples, up to version 8. Of version 9, which frameCPP 3 writes and LALFrame cannot
open, the plain case is parsed here: a processed or ADC channel, raw or deflated.
"""

from __future__ import annotations

import glob
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .detectors import choose_channel
from .stretch import Excerpt, Recording, Request

_FILE_HEADER, _STRUCTURE_HEADER, _CHECKSUM = 40, 14, 4
_DICTIONARY_CLASS = 1
_TYPES = {2: "f8", 3: "f4", 4: "i4", 10: "u4"}
_RAW, _DEFLATED, _LITTLE_ENDIAN = 0, 2, 0x8000
_CONVERSION = (
    "read it with gwpy's TimeSeries.read and the frameCPP library (python-ldas-tools-framecpp), "
    "and write it as HDF5"
)
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def read_frames(path: Path, request: Request) -> Excerpt:
    """Read the frames near t0. One that is missing, or lacks the channel, is a gap."""
    with open_frames(path) as file:
        start, end = min(span[0] for span in file.spans), max(span[1] for span in file.spans)
        labels = {name: name for name in file.channels}
        try:
            name = choose_channel(labels, request.detector, request.channel, str(path))
        except ValueError:
            if start <= request.t0 < end:
                raise
            return Excerpt(start, end, channel="")
        pieces: list[Recording] = []
        for frame in between(file, name, *request.reach):
            if frame.samples.dtype.kind == "f":
                pieces += Excerpt.of(frame, request).pieces
            elif start <= request.t0 < end:
                raise ValueError(f"the channel {name} of {path} holds integers, not strain")
    return Excerpt(start, end, pieces, name)


def between(file: LalFile | Version9, name: str, low: float, high: float) -> Iterator[Recording]:
    """Yield a channel in each frame that has it, and that meets a span of GPS times."""
    for index, (start, end) in enumerate(file.spans):
        if start < high and end > low and (frame := file.read(name, index)):
            yield frame


@contextmanager
def open_frames(path: Path) -> Iterator[LalFile | Version9]:
    """Open a frame file of any version, with all signs of damage as one OSError."""
    with quiet_lal(), path.open("rb") as stream:
        try:
            yield Version9(stream, str(path)) if stream.peek()[5] > 8 else LalFile(path)
        except (RuntimeError, IndexError, struct.error, zlib.error):
            raise OSError(f"{path} is a truncated or damaged frame file") from None


@contextmanager
def quiet_lal() -> Iterator[None]:
    """Keep LAL from printing the errors that it also raises."""
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


class LalFile:
    """A file's ``channels``, and the GPS ``spans`` of its frames. Damage raises RuntimeError."""

    def __init__(self, path: Path) -> None:
        import lal
        import lalframe

        # gwpy 3 needs frameCPP for a table of contents.
        self._path, self._raw = path, lalframe.FrameUFrFileOpen(str(path.resolve()), "r")
        contents = lalframe.FrameUFrTOCRead(self._raw)
        if contents is None or not lalframe.FrameUFrTOCQueryNFrame(contents):
            raise RuntimeError("no table of contents")
        self.channels = [
            getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
            for kind in ("Proc", "Adc", "Sim")
            for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
        ]
        self._file, self.spans = lalframe.FrFileOpenURL(str(path.resolve())), []
        for frame in range(lalframe.FrFileQueryNFrame(self._file)):
            start = float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), self._file, frame))
            self.spans.append((start, start + lalframe.FrFileQueryDt(self._file, frame)))

    def read(self, name: str, frame: int) -> Recording | None:
        """Return a channel in one frame, if it is there."""
        import lalframe
        from gwpy.timeseries.io.gwf.lalframe import read

        try:
            channel = lalframe.FrameUFrChanRead(self._raw, name, frame)
        except RuntimeError:
            # LAL gives one error for a channel that a frame lacks, and for one that is damaged.
            if not lalframe.FrFileCksumValid(self._file):
                raise
            return None
        start, end = self.spans[frame]
        start += lalframe.FrameUFrChanQueryTimeOffset(channel)
        del channel
        # LAL's streams take a path for a pattern, which TimeSeries.read cannot escape.
        series = read(glob.escape(str(self._path.resolve())), [name], start=start, end=end)[name]
        return Recording(series.value, series.t0.value, 1 / series.dt.value, str(self._path))


class _Structure(NamedTuple):
    kind: str
    reference: tuple[int, int]
    offset: int
    size: int
    has_checksum: bool


class Version9:
    """A file's ``channels``, and the GPS ``spans`` of its frames, from its chain of structures."""

    def __init__(self, stream: BinaryIO, source: str) -> None:
        header = stream.read(_FILE_HEADER)
        if header[5] != 9:
            raise ValueError(f"{source} is a frame file of version {header[5]}; {_CONVERSION}")
        self._stream, self._source = stream, source
        self._order = "<" if header[12:14] == b"\x34\x12" else ">"
        self.spans: list[tuple[float, float]] = []
        # By channel and frame: the start, and the structures of the frame, channel and samples.
        self._vectors: dict[tuple[str, int], tuple[float, list[_Structure]]] = {}
        awaited: dict[tuple[int, int], list[_Structure]] = {}
        kind = ""
        for structure in self._structures():
            kind = structure.kind
            if kind == "FrameH":
                self._string()
                seconds, nanoseconds, duration = self._fields("12xIId")
                frame, start, awaited = structure, seconds + 1e-9 * nanoseconds, {}
                self.spans.append((start, start + duration))
            elif kind in ("FrProcData", "FrAdcData") and self.spans:
                name, time_offset, reference = self._channel(kind)
                awaited[reference] = [frame, structure]
                self._vectors[name, len(self.spans) - 1] = start + time_offset, awaited[reference]
            else:
                awaited.pop(structure.reference, []).append(structure)
        if kind != "FrEndOfFile" or not self.spans:
            raise RuntimeError("the file has no end")
        self.channels = sorted({name for name, _ in self._vectors})

    def read(self, name: str, frame: int) -> Recording | None:
        """Return a channel in one frame, if it is there."""
        start, structures = self._vectors.get((name, frame), (0.0, []))
        if len(structures) < 3:
            return None
        for structure in structures:
            self._verify(structure)
        self._stream.seek(structure.offset + _STRUCTURE_HEADER)
        self._string()
        packing, kind, count, size = self._fields("HHQQ")
        data = self._stream.read(size)
        dimensions, step, time_offset = self._fields("I8xdd")
        method = packing & ~_LITTLE_ENDIAN
        is_plain = dimensions == 1 and step > 0 and kind in _TYPES and method in (_RAW, _DEFLATED)
        # After the units come a mask of invalid samples, and the address of a further vector.
        if not is_plain or any((self._string(), self._string(), *self._fields("Q2xQHI"))[2:]):
            raise ValueError(
                f"{self._source} is a frame file of version 9 whose channel {name} is not "
                f"plain or gzipped real numbers, or has a mask of its own; {_CONVERSION}"
            )
        data = data if method == _RAW else zlib.decompress(data)
        dtype = np.dtype(("<" if packing & _LITTLE_ENDIAN else ">") + _TYPES[kind])
        if len(data) != count * dtype.itemsize:
            raise RuntimeError("a vector is not as long as it says")
        return Recording(np.frombuffer(data, dtype), start + time_offset, 1 / step, self._source)

    def _fields(self, layout: str) -> tuple[Any, ...]:
        layout = self._order + layout
        return struct.unpack(layout, self._stream.read(struct.calcsize(layout)))

    def _string(self) -> str:
        return self._stream.read(*self._fields("H")).rstrip(b"\0").decode(errors="replace")

    def _structures(self) -> Iterator[_Structure]:
        """Yield each structure, with the stream at its first field."""
        kinds: dict[int, str] = {}
        offset, end = _FILE_HEADER, self._stream.seek(0, 2)
        while offset < end:
            self._stream.seek(offset)
            size, checksum, number, instance = self._fields("QBBI")
            if not _STRUCTURE_HEADER <= size <= end - offset:
                raise RuntimeError("a structure has an impossible length")
            if number == _DICTIONARY_CLASS:
                name = self._string()
                kinds[self._fields("H")[0]] = name
            elif number in kinds:
                yield _Structure(kinds[number], (number, instance), offset, size, checksum == 1)
            offset += size

    def _channel(self, kind: str) -> tuple[str, float, tuple[int, int]]:
        """A channel's name, its start in seconds from the frame's, and its vector's address."""
        name, _comment = self._string(), self._string()
        if kind == "FrAdcData":
            self._fields("20x")
            self._string()
            [time_offset] = self._fields("8xd14x")
        else:
            time_offset, parameters = self._fields("4xd36xH")
            self._fields(f"{parameters}d")
            for _ in range(parameters):
                self._string()
        return name, time_offset, self._fields("HI")

    def _verify(self, structure: _Structure) -> None:
        """Compare a structure with its POSIX checksum: zlib's CRC, with every bit mirrored."""
        size = structure.size - _CHECKSUM
        self._stream.seek(structure.offset)
        data = self._stream.read(size) + size.to_bytes((size.bit_length() + 7) // 8, "little")
        crc = zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF)
        if structure.has_checksum and (int(f"{crc:032b}"[::-1], 2),) != self._fields("I"):
            raise RuntimeError("a checksum differs")
