import tracemalloc

import lal
import lalframe
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.strain import frames, read_strain

START, RATE, CHANNEL = 1126259000, 256, "H1:GWOSC-STRAIN"
ADD = {
    "float64": lalframe.FrameAddREAL8TimeSeriesProcData,
    "float32": lalframe.FrameAddREAL4TimeSeriesProcData,
}


def noise(seconds, dtype="float64", rate=RATE):
    samples = np.random.default_rng(0).normal(size=seconds * rate).astype(dtype)
    return TimeSeries(samples, t0=START, sample_rate=rate, name=CHANNEL)


def new_frame(start, seconds):
    return lalframe.FrameNew(lal.LIGOTimeGPS(start), seconds, "test", 0, 0, 0)


def write(path, series, seconds, lead=0):
    """Write frames that begin ``lead`` s before their strain, with another channel either side."""
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for start in range(START, int(series.span[1]), seconds):
        frame = new_frame(start - lead, seconds + lead)
        for name, sign in (("H1:WIND", -1), (CHANNEL, 1), ("H1:RAIN", -1)):
            part = sign * series.crop(start, start + seconds)
            part.name = name
            ADD[series.dtype.name](frame, part.to_lal())
        lalframe.FrameUFrameHWrite(file, frame)
    return path


def write_uncompressed(path, series):
    seconds = int(series.duration.value)
    packed = lalframe.FrameUFrFileOpen(str(write(path.with_suffix(".z"), series, seconds)), "r")
    channel = lalframe.FrameUFrChanRead(packed, CHANNEL, 0)
    lalframe.FrameUFrChanVectorExpand(channel)
    frame = new_frame(START, seconds)
    lalframe.FrameUFrameHFrChanAdd(frame, channel)
    lalframe.FrameUFrameHWrite(lalframe.FrameUFrFileOpen(str(path), "w"), frame)
    return path


@pytest.fixture
def never_whole(monkeypatch):
    monkeypatch.setattr(frames, "_decode", lambda *_: pytest.fail("a whole frame was unpacked"))


@pytest.mark.usefixtures("never_whole")
@pytest.mark.parametrize("dtype", ADD)
@pytest.mark.parametrize(
    ("t0", "first"), [(0.5, 0), (500.2, 484), (1023.9, 1007), (1030, 1014), (2047.5, 2016)]
)
def test_any_stretch_of_two_long_frames(tmp_path, same_stretch, dtype, t0, first):
    series = noise(2048, dtype)
    found = read_strain(write(tmp_path / "long.gwf", series, 1024), "H1", START + t0)
    same_stretch(found, series[first * RATE : (first + 32) * RATE])


@pytest.mark.usefixtures("never_whole")
def test_an_uncompressed_frame(tmp_path, same_stretch):
    series = noise(256)
    path = write_uncompressed(tmp_path / "raw.gwf", series)
    assert series.value.tobytes() in path.read_bytes()
    same_stretch(read_strain(path, "H1", START + 100), series[84 * RATE : 116 * RATE])


@pytest.mark.usefixtures("never_whole")
def test_a_long_gap_is_never_in_memory(tmp_path, same_stretch):
    series = noise(4096, rate=1024)
    series.value[: 4000 * 1024] = np.nan
    path = write(tmp_path / "gap.gwf", series, 4096)
    tracemalloc.start()
    found = read_strain(path, "H1", START + 4001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    same_stretch(found, series[4000 * 1024 : 4032 * 1024])
    assert peak < series.nbytes / 4


def test_strain_that_starts_after_its_frame(tmp_path, same_stretch):
    series = noise(256)
    path = write(tmp_path / "late.gwf", series, 256, lead=3)
    same_stretch(read_strain(path, "H1", START + 100), series[84 * RATE : 116 * RATE])


@pytest.mark.parametrize("second", [5, 100, 250])
def test_one_wrong_bit_is_damage(tmp_path, refused, second):
    series = noise(256)
    path = write_uncompressed(tmp_path / "raw.gwf", series)
    data = bytearray(path.read_bytes())
    data[data.index(series.value[second * RATE].tobytes())] ^= 1
    path.write_bytes(data)
    refused("damaged", path, read_strain, "H1", START + 100)


@pytest.mark.parametrize("fraction", [0.01, 0.5, 0.999])
def test_a_truncated_long_frame(tmp_path, refused, fraction):
    path = write(tmp_path / "long.gwf", noise(256), 256)
    data = path.read_bytes()
    path.write_bytes(data[: int(fraction * len(data))])
    refused("truncated", path, read_strain, "H1", START + 20)
