"""Strain in GWF frame files. gwpy reads the samples, up to version 8."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import frames9
from .detectors import choose_channel
from .stretch import Excerpt, Recording, Request


def read_frames(path: Path, request: Request) -> Excerpt:
    """Read the frames near t0. One that is missing, or lacks the channel, is a gap."""
    low, high = request.reach
    with _lal_errors(path):
        file = _FrameFile(path)
        start, end = min(span[0] for span in file.spans), max(span[1] for span in file.spans)
        labels = {name: name for name in file.channels}
        try:
            name = choose_channel(labels, request.detector, request.channel, str(path))
        except ValueError:
            if start <= request.t0 < end:
                raise
            return Excerpt(start, end, channel="")
        pieces: list[Recording] = []
        for frame in file.read(name, low, high):
            if frame.samples.dtype.kind == "f":
                pieces += Excerpt.of(frame, request).pieces
            elif start <= request.t0 < end:
                raise ValueError(f"the channel {name} of {path} holds integers, not strain")
    return Excerpt(start, end, pieces, name)


def read_channels(
    path: Path, pattern: re.Pattern[str], low: float, high: float
) -> list[tuple[str, Recording]]:
    """Return each frame, between two GPS times, of the channels that match a pattern."""
    with _lal_errors(path):
        file = _FrameFile(path)
        names = filter(pattern.fullmatch, file.channels)
        return [(name, frame) for name in names for frame in file.read(name, low, high)]


@contextmanager
def _lal_errors(path: Path) -> Iterator[None]:
    """Turn LAL's errors, which it also prints over several lines, into one OSError."""
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    except RuntimeError:
        raise OSError(f"{path} is a truncated or damaged frame file") from None
    finally:
        lal.ClobberDebugLevel(level)


class _FrameFile:
    """A file's ``channels``, and the GPS ``spans`` of its frames. Damage raises RuntimeError."""

    def __init__(self, path: Path) -> None:
        import lal
        import lalframe

        self.path, self._vectors = path, None
        if frames9.version(path) > 8:
            self.spans, self._vectors = frames9.contents(path)
            self.channels = sorted({vector.channel for vector in self._vectors})
            return
        # gwpy 3 needs frameCPP for a table of contents.
        self._raw = lalframe.FrameUFrFileOpen(str(path.resolve()), "r")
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

    def read(self, name: str, low: float, high: float) -> Iterator[Recording]:
        """Yield a channel in each frame that has it, at least between two GPS times."""
        import lalframe
        from gwpy.timeseries.io.gwf.lalframe import read

        for frame, (start, end) in enumerate(self.spans):
            if start >= high or end <= low:
                continue
            if self._vectors is not None:
                own = (v for v in self._vectors if (v.channel, v.frame_start) == (name, start))
                yield from (frames9.read_vector(self.path, vector) for vector in own)
                continue
            try:
                channel = lalframe.FrameUFrChanRead(self._raw, name, frame)
            except RuntimeError:
                # LAL gives one error for a channel that a frame lacks, and for one that is damaged.
                if not lalframe.FrFileCksumValid(self._file):
                    raise
                continue
            first = start + lalframe.FrameUFrChanQueryTimeOffset(channel)
            del channel
            # LAL's streams take a path for a pattern, which TimeSeries.read cannot escape.
            path = glob.escape(str(self.path.resolve()))
            series = read(path, [name], start=first, end=end)[name]
            yield Recording(series.value, series.t0.value, 1 / series.dt.value, str(self.path))
