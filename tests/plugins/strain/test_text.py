import gzip

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.strain import read_strain
from kerr_ringdown_plugins.strain.sources import time_span

T0 = 1126259462.4083147
START = 1126259446
HEADER = (
    "# Gravitational wave strain for GW150914_R1 for {} (see http://losc.ligo.org)\n"
    "# This file has {} samples per second\n"
    "# starting GPS {} duration {}\n"
)


def gwosc_text(series, detector="H1"):
    span = (round(series.sample_rate.value), round(series.t0.value), round(series.duration.value))
    return HEADER.format(detector, *span) + "".join(f"{x:.16e}\n" for x in series.value)


def rows(series, form="{t:.9f} {h:.16e}\n"):
    times = series.t0.value + np.arange(len(series)) * series.dt.value
    return [
        form.format(t=t, h=h) for t, h in zip(times.tolist(), series.value.tolist(), strict=True)
    ]


def saved(path, content, encoding="utf-8"):
    data = "".join(content).encode(encoding)
    path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    return path


@pytest.fixture(scope="module")
def short(simulated):
    return simulated(START + 15, 3, 256)


@pytest.fixture(scope="module")
def long(simulated):
    return simulated(START, 400, 16)


@pytest.mark.parametrize("name", ["strain.txt", "strain.txt.gz"])
def test_gwosc_text(tmp_path, short, same_stretch, name):
    same_stretch(read_strain(saved(tmp_path / name, gwosc_text(short)), "H1", T0), short)


def test_a_real_file_of_gwosc_reads_as_in_numpy(data_dir, same_stretch):
    path = data_dir / "strain" / "H-H1_GWOSC_O4b3Disc_4KHZ_R1-1420878125-32.txt.gz"
    expected = TimeSeries(np.loadtxt(path), t0=1420878125, sample_rate=4096)
    same_stretch(read_strain(path, "H1", 1420878141.2), expected)


@pytest.mark.parametrize("name", ["strain.txt", "strain.csv"])
def test_text_that_gwpy_writes(tmp_path, short, same_stretch, name):
    short.write(tmp_path / name)
    same_stretch(read_strain(tmp_path / name, "H1", T0), short)


def test_gwoscs_file_name_stands_in_for_its_header(tmp_path, simulated, same_stretch, refused):
    series = simulated(START + 16, 1, 4096)
    column = rows(series, "{h:.16e}\n")
    path = saved(tmp_path / f"H-H1_GWOSC_4KHZ_R1-{START + 16}-1.txt", column)
    same_stretch(read_strain(path, "H1", T0), series)
    refused("one column", saved(tmp_path / "strain.txt", column), read_strain, "H1", T0)


@pytest.mark.parametrize(
    ("header", "form", "encoding"),
    [
        ("time,strain\r\n", "{t:.9f},{h:.16e}\r\n", "utf-8-sig"),
        ("GPS time (s)\tStrain\r\n", "{t:.9f}\t{h:.16E}\r\n", "utf-16"),
        ("Hanford data\n\nt;h\n", "{t:.9f};{h:.16e}\n", "cp1252"),
        ("# t h\r", "  {t:.9f}   {h: .16e}\r", "ascii"),
        ("time,strain\n-,\n", "{t:.9f},{h:.16e}\n", "ascii"),
        ("strain,gps\n", "{h:.16e},{t:.9f}\n", "ascii"),
        ("# strain timeseries\n", "{t:.9f} {h:.16e}\n", "ascii"),
        ("time,L1,H1\n", "{t:.9f},0,{h:.16e}\n", "ascii"),
        (",time,strain\n", "7,{t:.9f},{h:.16e}\n", "ascii"),
        ("0,1\n", "{t:.9f},{h:.16e}\n", "ascii"),
        (",0,1\n", "7,{t:.9f},{h:.16e}\n", "ascii"),
        ('"V1" "V2"\n', '"7" {t:.9f} {h:.16e}\n', "ascii"),
        ("t,H1,L1\ns,-,-\n", "{t:.9f},{h:.16e},0\n", "ascii"),
    ],
)
def test_layouts(tmp_path, short, same_stretch, header, form, encoding):
    path = saved(tmp_path / "strain.csv", [header, *rows(short, form)], encoding)
    same_stretch(read_strain(path, "H1", T0), short)


@pytest.mark.parametrize("header", ["", "time strain\n", "# t h\n"])
@pytest.mark.parametrize("delimiter", [";", " ", "   ", "\t"])
def test_decimal_commas_and_no_last_line_end(tmp_path, short, same_stretch, header, delimiter):
    content = "".join([header, *rows(short)]).replace(".", ",").replace(" ", delimiter).rstrip()
    same_stretch(read_strain(saved(tmp_path / "strain.csv", content), "H1", T0), short)


@pytest.mark.parametrize("digits", [".6f", ".5f", ".4f", ".3f", ".12g", ".10e"])
@pytest.mark.parametrize(("rate", "first"), [(4096, 0), (16384, 5), (1000, 0)])
def test_times_with_few_digits_are_even(tmp_path, same_stretch, digits, rate, first):
    series = TimeSeries(
        np.arange(1.0, max(2000, rate // 2)), t0=START + 16 + first / rate, sample_rate=rate
    )
    path = saved(tmp_path / "strain.txt", rows(series, f"{{t:{digits}}} {{h}}\n"))
    same_stretch(read_strain(path, "H1", T0), series)


def test_a_start_between_samples_of_the_gps_grid_is_kept(tmp_path, short):
    series = TimeSeries(short.value, t0=START + 15.0001, dt=short.dt)
    path = saved(tmp_path / "strain.txt", rows(series, "{t:.6f} {h}\n"))
    assert read_strain(path, "H1", T0).t0.value == pytest.approx(START + 15.0001, rel=0, abs=5e-7)


@pytest.mark.parametrize("form", ["{t:.6f},nan\n", "{t:.6f},\n", ""])
def test_gaps(tmp_path, short, same_stretch, refused, form):
    lines = rows(short, "{t:.6f},{h:.16e}\n")
    lines[64:128] = rows(short[64:128], form)
    path = saved(tmp_path / "strain.csv", lines)
    same_stretch(read_strain(path, "H1", T0), short[128:])
    same_stretch(read_strain(path, "H1", START + 15.1), short[:64])
    refused("gap", path, read_strain, "H1", START + 15.4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: np.delete(t, 300),
        lambda t: np.insert(t, 300, t[300]),
        lambda t: np.r_[t[:300], t[300::2]],
        lambda t: np.r_[t[:300], t[300:] + 3e-5],
        lambda t: t + np.random.default_rng(0).uniform(0, 2e-5, len(t)),
        lambda t: t[::-1],
    ],
)
def test_uneven_sampling(tmp_path, refused, spoil):
    times = spoil(START + 16.375 + np.arange(700) / 4096)
    path = saved(tmp_path / "strain.txt", [f"{t:.6f} 1e-21\n" for t in times])
    refused("unevenly sampled", path, read_strain, "H1", T0)


def test_truncated_files(tmp_path, short, refused):
    column, table = gwosc_text(short), "".join(rows(short))
    for content in (column[: column.index("\n", 9000) + 1], column[:-2], column[:-8]):
        refused("truncated", saved(tmp_path / "strain.txt", content), read_strain, "H1", T0)
    for cut in (2, 3, 10, 30):
        cause = "truncated|line 768 .*(not a number|missing)"
        refused(cause, saved(tmp_path / "strain.txt", table[:-cut]), read_strain, "H1", T0)
    path = saved(tmp_path / "strain.txt.gz", column)
    path.write_bytes(path.read_bytes()[:-999])
    refused("truncated", path, read_strain, "H1", T0)


def test_other_refusals(tmp_path, short, refused):
    for cause, content in [
        ("data of L1, not of H1", gwosc_text(short, "L1")),
        ("more digits", rows(short, "{t:g} {h}\n")),
        ("two columns", rows(short, "{t:.9f} {h} {h}\n")),
        ("outside .* from 0 to 2.99", rows(TimeSeries(short.value, dt=short.dt))),
    ]:
        refused(cause, saved(tmp_path / "strain.txt", content), read_strain, "H1", T0)


@pytest.mark.parametrize("name", ["strain.txt", "strain.txt.gz"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("width", [1, 2])
def test_any_stretch_of_a_long_file(tmp_path, long, same_stretch, refused, name, newline, width):
    content = gwosc_text(long) if width == 1 else "".join(["time strain\n", *rows(long)])
    path = saved(tmp_path / name, content.replace("\n", newline))
    for second, first in [(0, 0), (150, 134), (277, 261), (399, 368)]:
        expected = long.crop(START + first, START + first + 32)
        same_stretch(read_strain(path, "H1", START + second + 0.5), expected)
    refused(f"outside .* from {START}", path, read_strain, "H1", START - 1)
    refused(f"outside .* from {START} to 11262598", path, read_strain, "H1", START + 500)
    assert time_span(path, "H1") == pytest.approx((START, START + 400), rel=0, abs=0.1)


def test_long_files_with_faults(tmp_path, long, same_stretch, refused):
    path, expected = tmp_path / "strain.txt", long.crop(START + 284, START + 316)
    lines = gwosc_text(long).splitlines(keepends=True)
    refused("truncated", saved(path, lines[:4750]), read_strain, "H1", START + 300)
    refused("truncated", saved(path, lines[:1250]), read_strain, "H1", START + 300)
    for position in (2250, 4750):
        for extra in ("\n", "# a remark\n"):
            saved(path, [*lines[:position], extra, *lines[position:]])
            same_stretch(read_strain(path, "H1", START + 300), expected)
    table = rows(long)
    saved(path, table[: 16 * 100] + table[16 * 250 :])
    same_stretch(read_strain(path, "H1", START + 300), expected)
    refused("gap", path, read_strain, "H1", START + 170)
