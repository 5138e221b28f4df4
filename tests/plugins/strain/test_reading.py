import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict

from kerr_ringdown_plugins.strain import read_strain

T0 = 1126259462.4083147
START = 1126259446


def in_pycbc(series):
    import pycbc.types

    return pycbc.types.TimeSeries(series.value.copy(), delta_t=series.dt.value, epoch=START)


def renamed(series, name, scale=1.0):
    return TimeSeries(scale * series.value, t0=series.t0, dt=series.dt, name=name, channel=name)


@pytest.fixture(scope="module")
def strain(simulated):
    return simulated(START, 32, 256)


WRITERS = {
    "gwpy.h5": lambda series, path: series.write(path),
    "gwpy in a group.hdf5": lambda series, path: series.write(path, path="run/data"),
    "gwpy from times.h5": lambda series, path: TimeSeries(
        series.value, times=series.times, name="strain"
    ).write(path),
    "pycbc.hdf": lambda series, path: in_pycbc(series).save(str(path)),
    "pycbc.npy": lambda series, path: in_pycbc(series).save(str(path)),
    "a frame: 100% [é].gwf": lambda series, path: series.copy().write(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_binary_form_reads_the_same(tmp_path, strain, same_stretch, refused, name):
    path = tmp_path / name
    WRITERS[name](strain, path)
    same_stretch(read_strain(path, "H1", T0), strain)
    same_stretch(read_strain(str(path.rename(tmp_path / "no ending")), "H1", T0), strain)
    path = (tmp_path / "no ending").rename(path)
    refused("outside .* from 1126259446 to 112625947", path, read_strain, "H1", START - 1e4)
    path.write_bytes(path.read_bytes()[:40_000])
    refused("truncated", path, read_strain, "H1", T0)


def test_gwosc_files_read_as_in_gwpy(gw150914_files, hanford, same_stretch, refused):
    same_stretch(read_strain(gw150914_files["H1"], "H1", T0), hanford)
    refused("data of L1, not of H1", gw150914_files["L1"], read_strain, "H1", T0)


@pytest.mark.parametrize("rate", [4096, 16384])
def test_only_the_needed_part_of_a_long_file_is_read(tmp_path, write_gwosc, same_stretch, rate):
    samples = np.random.default_rng(0).normal(size=40 * rate)
    path = tmp_path / "long.hdf5"
    layout = {"detector": "K1", "rate": rate, "offset": 2044 * rate, "size": 4096 * rate}
    write_gwosc(path, samples, START - 2048, **layout)
    read_strain(path, "K1", T0)
    tracemalloc.start()
    found = read_strain(path, "K1", T0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    same_stretch(found, TimeSeries(samples[4 * rate : 36 * rate], t0=START, sample_rate=rate))
    assert peak < 5 * found.nbytes


@pytest.mark.parametrize("seed", range(40))
def test_the_stretch_is_the_best_gap_free_window(tmp_path, write_gwosc, seed):
    rng = np.random.default_rng(seed)
    samples = np.arange(8.0 * rng.integers(10, 120))
    target = rng.integers(len(samples))
    for first in rng.integers(len(samples), size=rng.integers(4)):
        samples[first : first + rng.integers(1, 40)] = np.nan
    samples[target] = target
    path = write_gwosc(tmp_path / "strain.hdf5", samples, START, rate=8)
    found = read_strain(path, "H1", START + target / 8)
    windows = (
        (first, size)
        for size in range(256, 0, -1)
        for first in sorted(
            range(max(0, target - size + 1), min(target, len(samples) - size) + 1),
            key=lambda first: abs(first - 8 * (target // 8 - 16)),
        )
        if not np.isnan(samples[first : first + size].sum())
    )
    first, size = next(windows)
    assert (found.t0.value, found.value[0], len(found)) == (START + first / 8, first, size)


@pytest.mark.parametrize("ending", ["gwf", "h5"])
def test_channels(tmp_path, strain, same_stretch, refused, ending):
    names = ["H1:GDS-CALIB_STRAIN", "H1:GDS-CALIB_STRAIN_CLEAN", "L1:GWOSC-4KHZ_R1_STRAIN"]
    names += ["L1:GWOSC-4KHZ_R1_DQMASK", "L1:PEM-WIND"]
    short = strain.crop(START + 15, START + 18)
    series = {name: renamed(short, name, 1.0 + index) for index, name in enumerate(names)}
    path = tmp_path / f"network.{ending}"
    TimeSeriesDict(series).write(path)
    same_stretch(read_strain(path, "L1", T0), series[names[2]])
    same_stretch(read_strain(path, "H1", T0, channel=names[1]), series[names[1]])
    same_stretch(read_strain(path, "H1", T0, channel="GDS-CALIB_STRAIN"), series[names[0]])
    refused("several channels.*STRAIN_CLEAN", path, read_strain, "H1", T0)
    refused("no channel H1:TYPO; it has H1:GDS", path, read_strain, "H1", T0, channel="H1:TYPO")
    refused("not of V1", path, read_strain, "V1", T0)
    with pytest.raises(ValueError, match="data of L1, not of H1"):
        read_strain(path, "H1", T0, channel=names[2])


@pytest.mark.parametrize(
    ("name", "accepted"),
    [
        ("L-L1_noise-1126259446-32.hdf", False),
        ("L1.hdf", False),
        ("livingston.hdf", False),
        ("gw150914_l1.hdf", False),
        ("L1_noise_used_as_H1.hdf", True),
        ("strain_V1.hdf", True),
    ],
)
def test_the_name_decides_where_the_contents_give_no_detector(
    tmp_path, strain, refused, name, accepted
):
    in_pycbc(strain[:256]).save(str(tmp_path / name))
    if accepted:
        assert len(read_strain(tmp_path / name, "H1", START)) == 256
    else:
        refused("named as data of L1, not of H1", tmp_path / name, read_strain, "H1", START)


def test_refuses_what_is_not_strain(tmp_path, strain, gw150914_files, refused):
    path = tmp_path / "strain.hdf5"
    refused("No such file", path, read_strain, "H1", T0)
    refused("directory", tmp_path, read_strain, "H1", T0)
    for cause, content in [
        ("empty", b""),
        ("web page", b"<!DOCTYPE html><html>Not found</html>"),
        ("gunzip", gzip.compress(gw150914_files["H1"].read_bytes()[:999])),
    ]:
        path.write_bytes(content)
        refused(cause, path, read_strain, "H1", T0)
    with h5py.File(path, "w") as file:
        file["samples"] = np.ones(9)
    refused("no time series", path, read_strain, "H1", T0)
    strain.psd(1).write(path, overwrite=True)
    refused("in Hz, not a time series", path, read_strain, "H1", T0)
    with h5py.File(path, "w") as file:
        file.create_dataset("strain", data=np.ones(9)).attrs["xindex"] = np.arange(9.0) ** 2
    refused("unevenly sampled", path, read_strain, "H1", 4)
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    refused("not an array of numbers", tmp_path / "objects.npy", read_strain, "H1", T0)
