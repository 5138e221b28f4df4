from pathlib import Path

import bilby
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries

from kerr_ringdown_plugins.strain import autocovariance, read_psd

FREQUENCIES = np.arange(1025.0)
POWER = 1e-46 * (1 + (FREQUENCIES / 300) ** 2)
CURVES = Path(bilby.__file__).parent / "gw" / "detector" / "noise_curves"


def save_in_pycbc(path):
    import pycbc.types

    pycbc.types.FrequencySeries(POWER, delta_f=1).save(str(path))


def save_text(path, *columns, **options):
    np.savetxt(path, np.column_stack(columns), comments="", **options)
    return path


WRITERS = {
    "psd.txt": lambda path: save_text(path, FREQUENCIES, POWER),
    "psd.txt.gz": lambda path: save_text(path, FREQUENCIES, POWER),
    "psd.csv": lambda path: save_text(
        path, POWER, FREQUENCIES, delimiter=";", newline="\r\n", header="PSD;Frequency (Hz)"
    ),
    "joined.txt": lambda path: save_text(
        path, np.r_[FREQUENCIES[500:], FREQUENCIES[:501]], np.r_[POWER[500:], POWER[:501]]
    ),
    "gwpy.h5": lambda path: FrequencySeries(POWER, df=1, name="psd").write(path),
    "pycbc.hdf": save_in_pycbc,
    "pycbc.npy": save_in_pycbc,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_reads_the_same(tmp_path, name):
    WRITERS[name](tmp_path / name)
    psd = read_psd(tmp_path / name)
    np.testing.assert_array_equal(psd.frequencies.value, FREQUENCIES)
    np.testing.assert_array_equal(psd.value, POWER)


@pytest.mark.parametrize(
    "name", ["aLIGO_O4_high_asd.txt", "AdV_psd.txt", "KAGRA_design_asd.txt", "CE_psd.txt"]
)
def test_bilbys_curves_read_as_in_bilby(refused, name):
    asd = "asd" in name
    curve = bilby.gw.detector.PowerSpectralDensity(**{"asd_file" if asd else "psd_file": name})
    psd = read_psd(CURVES / name, asd=asd)
    np.testing.assert_allclose(psd.value, curve.psd_array, rtol=1e-14)
    assert autocovariance(psd, sample_rate=2048, size=9, f_min=20)[0] > 0
    cause = "holds an ASD, not a PSD" if asd else "holds a PSD, not an ASD"
    refused(cause, CURVES / name, read_psd, asd=not asd)


@pytest.mark.parametrize(
    "header",
    ["f\tH1\tL1", "# Freq (Hz)\tLIGO_Hanford_PSD (1/Hz)\tLIGO_Livingston_PSD (1/Hz)"],
)
def test_a_file_of_several_detectors(tmp_path, refused, header):
    path = tmp_path / "psds.dat"
    save_text(path, FREQUENCIES, POWER, 2 * POWER, header=header, delimiter="\t")
    np.testing.assert_array_equal(read_psd(path, detector="L1").value, 2 * POWER)
    refused("several spectra", path, read_psd)
    refused("V1", path, read_psd, detector="V1")


def test_a_spectrum_that_misses_the_band_is_named(tmp_path):
    path = save_text(tmp_path / "psd.txt", FREQUENCIES, np.where(FREQUENCIES < 40, np.inf, POWER))
    with pytest.raises(ValueError, match=r"psd.txt does not cover .* starts at 40 Hz"):
        autocovariance(read_psd(path), sample_rate=2048, size=9, f_min=20)


def test_refuses_what_is_not_a_spectrum(tmp_path, gw150914_files, refused):
    for cause, columns in [
        ("two columns", [POWER]),
        ("two columns", [FREQUENCIES, POWER, POWER]),
        ("negative", [FREQUENCIES, np.log10(POWER)]),
        ("no positive", [FREQUENCIES, 0 * POWER]),
        ("scaled", [FREQUENCIES, POWER * 2.0**138]),
    ]:
        refused(cause, save_text(tmp_path / "psd.txt", *columns), read_psd)
    refused("no frequency series", gw150914_files["H1"], read_psd)
    refused("No such file", tmp_path / "none.txt", read_psd)
