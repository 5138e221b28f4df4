import json

import numpy as np
import pandas as pd
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.analysis import forecast, inject, load, plot
from kerr_ringdown_plugins.cli import main

BINARY = {"mass1": 60, "mass2": 30, "distance": 500, "inclination": 1.0}
SKY = {"ra": 1.95, "dec": -1.27, "psi": 0.82}
FIT = {"start": "20 M", "modes": "220 330"}


def analysed(binary, start, **settings):
    settings |= {"zero_noise": True, "samples": 1000, "processes": 1, **SKY}
    found = inject(imr="IMRPhenomTHM", binary=binary, starts=start, **settings)
    return next(iter(found.results.values())).posterior


@pytest.mark.parametrize(
    ("detectors", "binary", "start", "modes"),
    [
        ("ET CE", {"mass1": 15, "mass2": 14, "distance": 300, "inclination": 0.3}, "18 M", "220"),
        (
            "LISA",
            {"mass1": 1e6, "mass2": 1e6, "distance": 5e4, "inclination": 0},
            "12 M",
            "220 221",
        ),
    ],
)
def test_errors_are_those_of_a_full_analysis(detectors, binary, start, modes):
    found = forecast(binary, detectors=detectors, start=start, modes=modes, **SKY)
    full = analysed(binary, start, detectors=detectors, modes=modes)
    row = found.binaries.iloc[0]
    assert pd.isna(row["flaw"])
    assert found.snr == pytest.approx(full["network_optimal_snr"].median(), rel=0.06)
    for name in ("final_mass", "final_spin"):
        assert row[f"sigma_{name}"] == pytest.approx(full[name].std(), rel=0.2)


def test_a_mode_in_white_noise_has_the_snr_of_the_simulations_amplitudes():
    from gwpy.frequencyseries import FrequencySeries

    from kerr_ringdown_plugins.strain import detector_response

    mass, spin = kr.remnant(600, 300)
    white = FrequencySeries(np.full(4000, 1e-46), f0=0, df=0.25)
    binary = BINARY | {"mass1": 600, "mass2": 300}
    fit = {"start": "30 M", "modes": "220 221 210 330 440"}
    table = forecast(binary, psd={"H1": white}, **fit, **SKY).table.set_index("mode")
    patterns = np.array(detector_response("H1", 1126259462.4, **SKY)[:2])
    unit, times = mass * 4.9255e-6, np.arange(4000) / 8192
    for mode, size in kr.amplitudes(600, 300, modes="220 330", start=30 * mass / 900).items():
        size *= unit / (500 * 1.0293e14)
        waves = [
            kr.polarizations(times, {mode: x}, final_mass=mass, final_spin=spin, inclination=1.0)
            for x in (size, 1j * size)
        ]
        expected = np.sqrt(((patterns @ waves) ** 2).sum() / 8192 / 1e-46)
        assert table["snr"]["".join(map(str, mode))] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("detectors", "scale"), [("H1 V1", 1), ("LISA", 1e4)])
def test_the_average_is_that_of_random_skies(detectors, scale):
    rng, binary = np.random.default_rng(0), BINARY | {"mass1": 60 * scale, "mass2": 30 * scale}
    ra, psi, sine = rng.uniform([0, 0, -1], [2 * np.pi, np.pi, 1], (400, 3)).T
    table = pd.DataFrame(binary | {"ra": ra, "dec": np.arcsin(sine), "psi": psi})
    each = forecast(table, detectors=detectors, **FIT).snr
    average = forecast(binary, detectors=detectors, **FIT).snr
    assert average == pytest.approx(np.sqrt(np.mean(each**2)), rel=0.06)


def test_source_frame_masses_are_redshifted():
    from astropy.cosmology import Planck15

    source = forecast({"mass1_source": 30, "mass2_source": 15, "redshift": 1}, **FIT)
    distance = Planck15.luminosity_distance(1).value
    own = forecast({"mass1": 60, "mass2": 30, "distance": distance}, **FIT)
    assert source.snr == pytest.approx(own.snr, rel=1e-3)
    assert own.binaries["redshift"][0] == pytest.approx(1, rel=1e-3)
    assert set(own.table["flaw"]) == {own.binaries["flaw"][0]} == {"faint"}


def test_a_binary_at_its_horizon_has_the_threshold():
    # Face on, as the orbit's phase then makes no difference, and the horizon has another.
    horizon = forecast(BINARY | {"inclination": 0}, **FIT).horizon
    edge = horizon[(horizon["mode"] == "220") & (horizon["final_mass"] > 100)].iloc[0]
    total = edge["total_mass_source"]
    binary = {"mass1_source": 2 * total / 3, "mass2_source": total / 3, "inclination": 0}
    found = forecast(binary | {"redshift": edge["redshift"]}, start="20 M", modes="220")
    assert found.table["snr"][0] == pytest.approx(8, rel=0.01)


def test_a_louder_binary_starts_later_or_has_more_modes_and_an_early_start_is_flagged():
    table = pd.DataFrame([BINARY | {"distance": d} for d in (500, 30)])
    faint, loud = forecast(table).binaries.to_dict("records")
    assert len(loud["modes"]) > len(faint["modes"]) and loud["start_M"] > faint["start_M"]
    assert max(faint["bias"], loud["bias"]) < 1
    early = forecast(BINARY | {"distance": 30}, start="0 M", modes="220").binaries
    assert early["flaw"][0] == "biased"


@pytest.mark.parametrize("power", [1, 2])
def test_a_theory_that_moves_one_frequency_has_that_modes_error(power):
    def detuned(mode, spin, alpha):
        omega = kr.frequency(*map(int, mode), spin)
        return omega + alpha**power * omega.real * (mode == "330")

    theory = kr.learn_spectrum(detuned, modes="220 330", ranges={"alpha": (-0.3, 0.3)})
    found = forecast(BINARY | {"distance": 30}, spectrum=theory, **FIT)
    # 90 % of exp(-x²/2) lies within 1.645 of zero, and of exp(-x⁴/2) within 1.107.
    expected = {1: 1.645, 2: 1.107}[power] * found.table["sigma_delta_f"][1] ** (1 / power)
    assert found.binaries["bound_alpha"][0] == pytest.approx(expected, rel=0.1)


def test_a_remnant_beyond_a_theorys_table_gets_no_bound():
    table = pd.DataFrame([BINARY | {"mass2": 8, "spin1z": spin} for spin in (0.5, -0.9)])
    found = forecast(table, spectrum="kerr-newman", **FIT).binaries
    assert list(found["bound_final_charge"].isna()) == [False, True]
    assert found["theory_flaw"][1] == "outside"


def test_a_file_of_binaries_to_a_folder_and_again(tmp_path, capsys):
    rows = [f"=b{n};{40 + n / 10};30;400" for n in range(40)]
    (tmp_path / "in.csv").write_text("\n".join(["Name;Mass1;mass2;distance", *rows]))
    first, second = tmp_path / "first", tmp_path / "second"
    assert main(["forecast", "--binaries", str(tmp_path / "in.csv"), "--outdir", str(first)]) == 0
    assert "quick route" in capsys.readouterr().out
    assert "How far each mode is heard" in (first / "report.html").read_text()
    found = load(first)
    assert found.snr.shape == (40,) and found.binaries["planned_for"].nunique() < 5
    assert found.binaries["binary"][0] == "'=b0" and list(plot(found)) == ["horizon"]
    again = forecast(config=first / "request.ini", outdir=second, plots=False)
    pd.testing.assert_frame_equal(again.table, found.table)
    with pytest.raises(FileExistsError):
        forecast(BINARY, outdir=first)
    (second / "forecast.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ValueError, match="format version 2"):
        load(second)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"binary": None}, "give binary"),
        ({"binary": BINARY | {"spin": 0.5}}, "cannot take spin"),
        ({"binary": BINARY | {"mass1_source": 50}}, "mass1_source"),
        ({"binary": BINARY | {"redshift": 2}}, "redshift"),
        ({"binary": pd.DataFrame([BINARY, BINARY | {"mass2": np.nan}])}, "row 2: mass2"),
        ({"detectors": "LISA"}, "mass for these detectors"),
        ({"detectors": "X9"}, "X9"),
        ({"ra": 1.0}, "both ra and dec"),
        ({"start": "-2 M"}, "start"),
        ({"modes": "220 440", "spectrum": "kerr-newman"}, "lacks the mode 440"),
        ({"samples": 100}, "no setting 'samples'"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        forecast(**{"binary": BINARY, **settings})
