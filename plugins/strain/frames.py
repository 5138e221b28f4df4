"""Strain in GWF frame files, through LALFrame wherever a frame is short."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .channels import choose_channel
from .long_frames import read_part
from .stretch import Recording, outside, reach


def read_frames(path: Path, detector: str, t0: float, channel: str | None) -> Recording:
    """Read the frames near ``t0``; a missing frame is a gap.

    gwpy's reader would stop at such a gap.
    """
    import lalframe

    with _lal_errors(path):
        names = _channel_names(path)
        name = choose_channel({name: name for name in names}, detector, channel, str(path))
        file = lalframe.FrFileOpenURL(str(path.resolve()))
        spans = [_span(file, frame) for frame in range(lalframe.FrFileQueryNFrame(file))]
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        if not first <= t0 < last:
            raise outside(str(path), t0, first, last)
        low, high = reach(t0)
        pieces = [
            (read_part(path, name, start, low, high) if end - start > high - low else None)
            or _read_frame(file, name, frame, low, high, str(path))
            for frame, (start, end) in enumerate(spans)
            if start < high and end > low
        ]
    return _joined([piece for piece in pieces if piece.duration], t0, str(path))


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


def _channel_names(path: Path) -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(str(path.resolve()), "r")
    contents = lalframe.FrameUFrTOCRead(file)
    if contents is None or not lalframe.FrameUFrTOCQueryNFrame(contents):
        raise RuntimeError("no table of contents")
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Adc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def _span(file: Any, frame: int) -> tuple[float, float]:
    import lal
    import lalframe

    start = float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), file, frame))
    return start, start + lalframe.FrFileQueryDt(file, frame)


def _decode(file: Any, name: str, frame: int, source: str) -> Any:
    import lalframe

    # Asking for the channel's type first would unpack the whole frame a second time.
    for read in (lalframe.FrFileReadREAL8TimeSeries, lalframe.FrFileReadREAL4TimeSeries):
        with suppress(RuntimeError):
            return read(file, name, frame)
    # This raises if the frame is damaged.
    lalframe.FrFileQueryChanType(file, name, frame)
    raise ValueError(f"the channel {name} of {source} does not hold real floating-point strain")


def _read_frame(file: Any, name: str, frame: int, low: int, high: int, source: str) -> Recording:
    series = _decode(file, name, frame, source)
    whole = Recording(series.data.data, float(series.epoch), 1 / series.deltaT, source)
    first, last = (max(0, round((time - whole.start) * whole.rate)) for time in (low, high))
    samples = whole.samples[first:last].copy()
    return Recording(samples, whole.start + first / whole.rate, whole.rate, source)


def _joined(pieces: list[Recording], t0: float, source: str) -> Recording:
    if not any(piece.start <= t0 < piece.start + piece.duration for piece in pieces):
        raise ValueError(f"{source} has a gap (no frame) at the start time {t0:.4f}")
    start, rate = min(piece.start for piece in pieces), pieces[0].rate
    end = max(piece.start + piece.duration for piece in pieces)
    samples = np.full(round((end - start) * rate), np.nan)
    for piece in pieces:
        position = (piece.start - start) * rate
        if piece.rate != rate or abs(position - round(position)) > 0.05:
            raise ValueError(f"{source} is unevenly sampled: its frames do not share one grid")
        samples[round(position) : round(position) + len(piece.samples)] = piece.samples
    return Recording(samples, start, rate, source)
