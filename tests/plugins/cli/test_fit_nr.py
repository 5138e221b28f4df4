import json

import h5py
import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.plots.multipoles import scan_figure

REMNANT = ["--mass", "0.952033", "--spin", "0.692085"]
TIMES = np.arange(300) / 4


@pytest.fixture
def sxs(data_dir):
    return str(data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5")


@pytest.fixture
def fit_nr(capsys):
    def run(*words, status=0):
        assert main(["fit-nr", *map(str, words)]) == status
        out, err = capsys.readouterr()
        return {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}, err

    return run


def test_mixing_cuts_the_mismatch(fit_nr, sxs):
    words = sxs, "--modes", "220", "221", "320", *REMNANT
    (mixed, err), (unmixed, _) = fit_nr(*words), fit_nr(*words, "--no-mixing")
    assert mixed["multipoles"] == ["22", "32"] and not err
    assert float(mixed["mismatch"][0]) == pytest.approx(8.6e-6, rel=0.01)
    assert float(unmixed["mismatch"][0]) == pytest.approx(1.5e-3, rel=0.035)


def test_scan_saves_its_fits_and_plots_and_overwrites_nothing(fit_nr, sxs, tmp_path):
    words = sxs, "--modes", "220 221", "--start", 20, "--scan", 0, 20, 10, "--outdir", tmp_path
    fit_nr(*words)
    saved = (tmp_path / "fit.json").read_text()
    record = json.loads(saved)
    assert record["format_version"] == 1
    assert [each["start"] - record["origin"] for each in record["scan"]] == pytest.approx(
        [0, 10, 20]
    )
    assert record["scan"][2]["amplitudes"] == record["amplitudes"]
    assert record["scan"][0]["mismatch"] > 10 * record["mismatch"]
    assert record["spin"] == pytest.approx(0.692, abs=0.01)
    for name in ("fit.png", "scan.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    assert "already holds a result" in fit_nr(*words, status=1)[1]
    assert (tmp_path / "fit.json").read_text() == saved


def test_an_outdir_under_a_file_is_refused_before_the_fit(fit_nr, sxs, tmp_path):
    (tmp_path / "notes").touch()
    out, err = fit_nr(sxs, "--outdir", tmp_path / "notes" / "fit", status=1)
    assert not out and "notes is a file" in err


def test_a_true_mode_draws_level_lines():
    multipoles = {(2, 2): kr.multipole(2, 2, TIMES / 0.9, {"220": 10j}, 0.5).conj()}
    options = {"stop": 70, "mass": 0.9, "spin": 0.5}
    fits = [kr.fit_multipoles(TIMES, multipoles, "220", start=t, **options) for t in (3, 11, 30)]
    _, size, phase = scan_figure(fits, 0.0).axes
    assert size.lines[0].get_ydata() == pytest.approx(1)
    assert phase.lines[0].get_ydata() == pytest.approx(np.pi / 2)


def test_text_conjugated_the_other_way_is_noticed_and_mended(fit_nr, tmp_path):
    words = ["--modes", "220", "320", "--origin", 0, "--start", 0, "--quantity", "strain"]
    for l in (3, 2):
        values = kr.multipole(l, 2, TIMES / 0.9, {"220": 1, "320": 0.2j}, -0.5)
        np.savetxt(tmp_path / f"{l}.txt", np.c_[TIMES, values.real, values.imag])
        words.insert(0, f"{l}2={tmp_path / f'{l}.txt'}")
    assert "pass --conjugate" in fit_nr(*words)[1]
    out, err = fit_nr(*words, "--conjugate")
    assert (out["mass"][0], out["spin"][0], err) == ("0.9", "-0.500000", "")
    assert out["mass"][1::2] == ["±", "(fitted)"]
    assert out["320"] == ["0.200000", "1.57080"]


def test_a_scan_warns_once_of_ill_conditioning(fit_nr, sxs):
    _, err = fit_nr(sxs, "--modes", *range(220, 228), "--scan", 0, 4, 1, *REMNANT)
    assert err.count("ill-conditioned") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--modes 220 220", "220 is listed twice"),
        ("--modes 220 330", "no given multipole can hold the mode 330"),
        ("--modes 330", "no given multipole can hold the mode 330"),
        ("--multipoles 33", "no multipole 33"),
        ("--multipoles 22 22", "22 is listed twice"),
        ("--start -50", "outside the data"),
        ("--start 500", "outside the data"),
        ("--stop 500", "count from 3692.7"),
        ("--scan 0 100 50", "window is empty"),
        ("--scan 10 0 1", "must run upwards"),
        ("--scan 0 10 0", "STEP must be positive"),
        ("--group R0100", "choose a group"),
        ("--modes auto --cross-modes 220@21", "leave cross_modes out"),
        ("--modes auto --scan 0 5 1", "needs a scan"),
        ("--modes auto --scan 0 88 1", "change the scan"),
        ("--modes auto --scan 0 50 0.01", "at most 500 starts"),
        ("--modes auto --scan -90 50 1", "outside the data"),
        ("--modes auto --multipoles 22 --mass 3", "no mode is stable"),
        ("--spin 2", "spin must be in"),
    ],
)
def test_bad_input_writes_nothing(fit_nr, sxs, tmp_path, words, message):
    _, err = fit_nr(sxs, *REMNANT, *words.split(), "--outdir", tmp_path / "out", status=1)
    assert message in err and err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_file_with_no_multipoles(fit_nr, tmp_path):
    h5py.File(tmp_path / "empty.h5", "w").close()
    assert "holds no multipoles" in fit_nr(tmp_path / "empty.h5", status=1)[1]
    assert "cannot read" in fit_nr(tmp_path / "absent.h5", status=1)[1]


def test_auto_lists_each_multipoles_modes_and_draws_them(fit_nr, sxs, tmp_path):
    out, err = fit_nr(sxs, "--modes", "auto", "--multipoles", 22, *REMNANT, "--outdir", tmp_path)
    assert out["22"][:4] == ["220", "(0),", "221", "(0),"] and not err
    assert out["mass"] == ["0.952033", "(given)"] and "330@22(t=0)" in out
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")
