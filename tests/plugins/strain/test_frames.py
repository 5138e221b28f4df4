from pathlib import Path

import lal
import lalframe
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.strain import read_strain

START, RATE, CHANNEL = 1126259000, 16, "H1:GWOSC-STRAIN"

# frameCPP 3.0.5 wrote this, by `framecpp_compressor --compression-mode gzip`, from a file of LAL's:
# three frames of 1 s, with H1 as float64, L1 as float32 and V1 as an ADC channel.
VERSION_9 = Path(__file__).with_name("version9.gwf")
IN_VERSION_9 = TimeSeries(1e-21 * (np.arange(192) % 7), t0=1126259461, sample_rate=64)


def in_frames(series, seconds):
    """The series as frames, with another channel either side of it."""
    parts = series.value.reshape(-1, round(seconds / series.dt.value))
    return {
        START + index * seconds: {"H1:WIND": -part, CHANNEL: part, "H1:RAIN": -part}
        for index, part in enumerate(parts)
    }


@pytest.fixture
def uncompressed(tmp_path, simulated, write_frames):
    series, path = simulated(START, 256, RATE), tmp_path / "raw.gwf"
    packed = write_frames(tmp_path / "packed.gwf", in_frames(series, 256), 256)
    channel = lalframe.FrameUFrChanRead(
        file := lalframe.FrameUFrFileOpen(str(packed), "r"), CHANNEL, 0
    )
    lalframe.FrameUFrChanVectorExpand(channel)
    frame = lalframe.FrameNew(lal.LIGOTimeGPS(START), 256, "test", 0, 0, 0)
    lalframe.FrameUFrameHFrChanAdd(frame, channel)
    lalframe.FrameUFrameHWrite(lalframe.FrameUFrFileOpen(str(path), "w"), frame)
    del file
    assert series.value.tobytes() in path.read_bytes()
    return path, series


@pytest.mark.parametrize(("dtype", "lead"), [("float64", 0), ("float32", 0), ("float64", 3)])
def test_any_stretch_of_two_long_frames(
    tmp_path, simulated, write_frames, same_stretch, dtype, lead
):
    series = simulated(START, 512, RATE).astype(dtype)
    path = write_frames(tmp_path / "long.gwf", in_frames(series, 256), 256, lead)
    for t0, first in [(0.5, 0), (100.2, 84), (255.9, 239), (262, 246), (511.5, 480)]:
        same_stretch(
            read_strain(path, "H1", START + t0), series[first * RATE : (first + 32) * RATE]
        )


def test_the_stretch_slides_away_from_a_long_gap(tmp_path, simulated, write_frames, same_stretch):
    series = simulated(START, 4096, 32)
    series.value[: 4000 * 32] = np.nan
    path = write_frames(tmp_path / "gap.gwf", {START: {CHANNEL: series.value}}, 4096)
    same_stretch(read_strain(path, "H1", START + 4001), series[4000 * 32 : 4032 * 32])


def test_an_uncompressed_frame_reads_unless_one_bit_is_wrong(uncompressed, same_stretch, refused):
    path, series = uncompressed
    same_stretch(read_strain(path, "H1", START + 100), series[84 * RATE : 116 * RATE])
    whole = path.read_bytes()
    for second in (5, 100, 250):
        data = bytearray(whole)
        data[data.index(series.value[second * RATE].tobytes())] ^= 1
        path.write_bytes(data)
        refused("damaged", path, read_strain, "H1", START + 100)
    for fraction in (0.01, 0.5, 0.999):
        path.write_bytes(whole[: int(fraction * len(whole))])
        refused("truncated", path, read_strain, "H1", START + 20)


@pytest.mark.parametrize("lacks", ["the frame", "the channel"])
@pytest.mark.parametrize(("second", "first", "last"), [(0, 24, 56), (12, 24, 56), (28, 32, 64)])
def test_a_frame_that_is_missing_or_lacks_the_channel_is_a_gap(
    tmp_path, simulated, write_frames, same_stretch, refused, lacks, second, first, last
):
    series = simulated(START, 80, RATE)
    contents = in_frames(series, 4)
    if lacks == "the frame":
        del contents[START + second]
    else:
        del contents[START + second][CHANNEL]
    path = write_frames(tmp_path / "strain.gwf", contents, 4)
    same_stretch(read_strain(path, "H1", START + 40.5), series[first * RATE : last * RATE])
    refused("gap|outside", path, read_strain, "H1", START + second + 0.5)


def test_a_damaged_short_frame_is_no_gap(tmp_path, simulated, write_frames, refused):
    path = write_frames(tmp_path / "strain.gwf", in_frames(simulated(START, 8, 256), 1), 1)
    data = path.read_bytes()
    # The channel's name stands before its samples, and last in the table of contents.
    place = data.rindex(CHANNEL.encode(), 0, data.index(b"FrTOC")) + 500
    path.write_bytes(data[:place] + bytes(64) + data[place + 64 :])
    refused("damaged", path, read_strain, "H1", START + 2)


def test_integers_are_not_strain(tmp_path, write_frames, refused):
    path = write_frames(tmp_path / "counts.gwf", {START: {CHANNEL: np.ones(8, np.int32)}}, 1)
    refused("integers, not strain", path, read_strain, "H1", START)


@pytest.mark.parametrize(("detector", "dtype"), [("H1", "f8"), ("L1", "f4"), ("V1", "f8")])
def test_version_9(same_stretch, detector, dtype):
    same_stretch(read_strain(VERSION_9, detector, 1126259462.4), IN_VERSION_9.astype(dtype))


def test_version_9_that_is_damaged_or_unusual(tmp_path, monkeypatch, refused):
    path, data = tmp_path / "strain.gwf", VERSION_9.read_bytes()
    packing = data.index(b"H1:STRAIN\0\x02\x80") + 10
    for cause, content in [
        ("truncated", data[: len(data) // 2]),
        ("truncated", data[:-46]),
        ("damaged", data[: packing + 30] + b"?" + data[packing + 31 :]),
        ("version 10; read it with gwpy", data[:5] + b"\x0a" + data[6:]),
    ]:
        path.write_bytes(content)
        refused(cause, path, read_strain, "H1", 1126259462.4)
    # The code of Zstandard, in a file whose checksums are not looked at.
    monkeypatch.setattr("kerr_ringdown_plugins.strain.frames.Version9._verify", lambda *_: None)
    path.write_bytes(data[:packing] + b"\x08" + data[packing + 1 :])
    refused("version 9 .* write it as HDF5", path, read_strain, "H1", 1126259462.4)
