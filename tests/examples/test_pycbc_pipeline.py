import h5py
import lal
import numpy as np
import pytest
from pycbc.frame import read_frame

import kerr_ringdown as kr

SHORT = ("--config-overrides", "sampler:nlive:20", "sampler:maxiter:60")


@pytest.fixture(scope="module")
def injected(run_example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("injection") / "new folder"
    run_example("pycbc_pipeline/inject.sh", folder, "zeroNoise")
    with h5py.File(folder / "injection.hdf") as file:
        row = {**file.attrs, **{name: column[0] for name, column in file.items()}}
    return row, read_frame(str(folder / "H1.gwf"), "H1:STRAIN")


def test_injections_are_ringdowns_without_binary_masses(injected):
    row, _ = injected
    assert row["injtype"] == "ringdown"
    assert not {"mass1", "mass2"} & row.keys()


def test_injected_strain_is_the_ringdown_from_tc(injected):
    row, strain = injected
    site, tc = lal.cached_detector_by_prefix["H1"], lal.LIGOTimeGPS(row["tc"])
    sky = row["ra"], row["dec"]
    arrival = float(tc - strain.start_time) + lal.TimeDelayFromEarthCenter(site.location, *sky, tc)
    times = np.arange(len(strain)) * strain.delta_t - arrival
    amplitudes = {
        mode: row["amp220"] * ratio * np.exp(1j * row[f"phi{mode}"])
        for mode in row["modes"].split()
        for ratio in [1 if mode == "220" else row[f"amp{mode}"]]
    }
    source = {name: row[name] for name in ("final_mass", "final_spin", "inclination", "distance")}
    antenna = lal.ComputeDetAMResponse(
        site.response, *sky, row["polarization"], lal.GreenwichMeanSiderealTime(tc)
    )
    expected = np.dot(antenna, kr.polarizations(times, amplitudes, **source))
    # LAL shifts the signal by a fraction of a sample, which rings around its sudden start.
    error = abs(strain.numpy() - expected) / abs(expected).max()
    assert error[abs(times) > 2e-3].max() < 5e-3
    onset = times[np.argmax(abs(strain.numpy()) > 0.5 * abs(expected[times >= 0][0]))]
    assert abs(onset) <= strain.delta_t


def test_best_fit_of_gw150914_is_the_builtins(run_example, gw150914_files, tmp_path):
    best = {}
    for waveform in ("kerr_ringdown", "builtin"):
        files = gw150914_files.values()
        done = run_example("pycbc_pipeline/infer.sh", *files, tmp_path / waveform, waveform, *SHORT)
        rows = [line.split() for line in done.stdout.splitlines()[-5:]]
        best[waveform] = {row[0]: float(row[1]) for row in rows}
    ours, builtin = best.values()
    assert ours["final_mass"] == pytest.approx(builtin["final_mass"], abs=0.2)
    assert ours["final_spin"] == pytest.approx(builtin["final_spin"], abs=0.004)
    assert ours["loglr"] == pytest.approx(builtin["loglr"], abs=0.01)
    # The built-in's best fit in a separate run, whose estimate of the noise was not the same.
    assert ours["final_mass"] == pytest.approx(68.2, abs=1.5)
    assert ours["final_spin"] == pytest.approx(0.67, abs=0.02)


def test_inference_refuses_a_missing_file(run_example, gw150914_files, tmp_path):
    arguments = gw150914_files["H1"], tmp_path / "absent.hdf5", tmp_path / "run"
    done = run_example("pycbc_pipeline/infer.sh", *arguments, status=1)
    assert "absent.hdf5" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "run").exists()


def test_an_earlier_run_is_kept(run_example, tmp_path):
    (tmp_path / "injection.hdf").write_text("earlier")
    assert "exists" in run_example("pycbc_pipeline/inject.sh", tmp_path, status=1).stderr
    assert (tmp_path / "injection.hdf").read_text() == "earlier"
