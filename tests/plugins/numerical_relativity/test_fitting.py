import csv
import json
import runpy
import warnings

import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.numerical_relativity import (
    Simulation,
    fit_catalog,
    fit_simulation,
    load_fit,
)
from kerr_ringdown_plugins.plots.multipoles import fit_figures
from kerr_ringdown_plugins.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.arange(0, 100, 0.5)
REMNANT = {"final_mass": 0.95, "final_spin": 0.7}


def ringing(amplitudes, indices=((2, 2), (3, 2)), noise=0.0, seed=0, **metadata):
    draw = np.random.default_rng(seed).normal
    multipoles = {
        index: kr.multipole(*index, TIMES / 0.95, amplitudes, 0.7).conj()
        + noise * draw(size=(TIMES.size, 2)) @ [1, 1j]
        for index in indices
    }
    return Simulation(TIMES, multipoles, REMNANT | metadata)


@pytest.mark.parametrize("seed", range(3))
def test_stable_amplitudes_cover_the_truth_and_absent_modes_are_marked(seed):
    truth = {"220": 1j, "221": -2.0, "222": 1.0, "320": 0.05}
    result = fit_simulation(
        ringing(truth, noise=1e-5, seed=seed),
        modes="220 221 320 2m20",
        origin=0,
        scan="0 50 2",
        reference_time=5,
    )
    assert not result.stable_amplitudes["2m20"].stable
    for mode, omega in list(result.fit.frequencies.items())[:3]:
        found, expected = (
            result.stable_amplitudes[mode.label],
            truth[mode.label] * np.exp(5j * omega),
        )
        assert found.stable and found.last - found.first == 10
        assert abs(found.amplitude - expected) < 3 * found.uncertainty < 0.1 * abs(expected)


def test_stable_amplitudes_of_sxs_0305_are_those_of_jaxqualin(data_dir):
    # Cheung et al., arXiv:2310.04489
    published = {"220": 0.96738, "221": 4.1458, "320": 0.035236}
    path = data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5"
    options = {"mass": 0.952033, "spin": 0.692085, "reference_time": 0}
    found = fit_simulation(path, modes=list(published), **options).stable_amplitudes
    assert {label: each.in_multipole for label, each in found.items()} == pytest.approx(
        published, rel=0.01
    )
    assert found["220"].in_multipole == pytest.approx(published["220"], rel=3e-3)
    plain, crossed = (
        fit_simulation(
            path, modes="210 211", cross_modes=cross, mass=0.952033, spin=0.692085
        ).fit.mismatch
        for cross in (None, "220@21")
    )
    assert plain > 2.8 * crossed


def test_a_short_scan_gives_no_stable_amplitude():
    assert not fit_simulation(ringing({"220": 1}), scan=(0, 4, 1)).stable_amplitudes
    with pytest.raises(ValueError, match="needs a scan"):
        fit_simulation(ringing({"220": 1}), scan=(0, 4, 1), reference_time=0)


def test_the_remnant_is_given_or_from_the_metadata_or_fitted():
    simulation = ringing({"220": 1}, final_spin=0.69)
    for options, spin, source in (
        ({}, 0.69, "metadata"),
        ({"spin": 0.68}, 0.68, "given"),
        ({"spin": "fit"}, 0.7, "fitted"),
    ):
        result = fit_simulation(simulation, **options)
        assert (result.fit.spin, result.settings["spin_from"]) == (pytest.approx(spin), source)


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        (
            Simulation(TIMES, {(2, 2): np.exp(-0.56j * TIMES - 1e-3 * TIMES)}, REMNANT),
            "not die away",
        ),
        (ringing({"220": 1, "320": 30}), "the mismatch is"),
        (ringing({"220": 1}, spin_tilt=0.4), "0.40 rad from the z axis"),
    ],
)
def test_warns_of_what_is_no_plain_ringdown(simulation, message):
    with pytest.warns(UserWarning) as caught:
        result = fit_simulation(simulation, origin=0)
    assert [str(each.message) for each in caught] == result.warnings
    assert any(message in each for each in result.warnings)


def test_a_saved_fit_loads_whole_and_is_drawn_again(tmp_path):
    simulation = ringing({"220": 1, "210": 0.1, "200": 0.1}, [(2, 2), (2, 1), (2, 0)], 1e-6)
    options = {"modes": "220 210 200", "cross_modes": "220@21 220@20", "constant": True}
    result = fit_simulation(simulation, scan=(0, 20, 5), outdir=tmp_path, **options)
    loaded = load_fit(tmp_path)
    assert loaded == result and loaded.stable_amplitudes["220"].stable
    for index, values in loaded.data.multipoles.items():
        assert np.array_equal(values, result.data.multipoles[index])
        assert np.array_equal(
            loaded.fit.multipole(*index, TIMES), result.fit.multipole(*index, TIMES)
        )
    figures = {name: draw() for name, draw in fit_figures(loaded).items()}
    data, _, residual = figures["fit"].axes[0].lines
    assert data.get_ydata()[0] > 0.5 and residual.get_ydata().max() < 1e-5
    assert figures["scan"].axes[1].lines[0].get_ydata() == pytest.approx(0, abs=1e-4)

    record = json.loads((tmp_path / "fit.json").read_text())
    for change, message in (
        ({"format_version": 2}, "a later kerr_ringdown"),
        ({"scan": [{}]}, "lacks"),
    ):
        (tmp_path / "fit.json").write_text(json.dumps(record | change))
        with pytest.raises(ValueError, match=message):
            load_fit(tmp_path)


def test_the_relative_phase_is_free_of_the_azimuth():
    def turned(angle):
        return ringing(
            {"220": np.exp(2j * angle), "330": 0.1 * np.exp(3j * angle + 0.4j)},
            [(2, 2), (3, 3)],
            q=3.0,
            chi1z=0.4,
            chi2z=-0.4,
        )

    for row in fit_catalog({"a": turned(0.3), "b": turned(2.5)}, modes="220 330", scan=(0, 10, 5)):
        assert row["relative_phase_330"] == pytest.approx(0.8)
        assert [row[k] for k in ("eta", "delta", "chi_plus", "chi_minus")] == pytest.approx(
            [3 / 16, 0.5, 0.2, 0.4]
        )


def test_a_table_of_many_simulations_goes_into_learn(tmp_path, capsys):
    warnings.simplefilter("default")
    for q in range(1, 9):
        (folder := tmp_path / f"run {q},a").mkdir()
        h22 = ringing({"220": 2 + 3 * q}).multipoles[2, 2]
        np.savetxt(folder / "rh_l2_m2.dat", np.c_[TIMES, h22.real, h22.imag])
        (folder / "metadata.json").write_text(json.dumps(REMNANT | {"q": q}))
    (tmp_path / "run 9").mkdir()
    table = str(tmp_path / "table.csv")
    words = ["fit-nr", *map(str, sorted(tmp_path.glob("run*"))), "--scan", "0", "10", "5"]
    assert main([*words, "--table", table]) == 0
    out, err = capsys.readouterr()
    assert "8 of 9" in out and "run 9 is left out" in err
    assert read_table(table).column("q").tolist() == list(range(1, 9))
    assert (
        main(
            [
                "learn",
                table,
                "--target",
                "amplitude_220",
                "--inputs",
                "q",
                "--weights",
                "stable_220",
            ]
        )
        == 0
    )
    assert "amplitude_220 = 2 + 3*q\n" in capsys.readouterr().out
    assert main([*words, "--table", table]) == 1
    assert main([*words, "--table", str(tmp_path / "none.csv"), "--modes", "330"]) == 1
    assert [each.name for each in tmp_path.glob("*.csv")] == ["table.csv"]


def test_the_example_learns_the_amplitude_of_numerical_relativity(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(root / "examples" / "learn_amplitudes.py")["main"]([])
    # jaxqualin has 0.96738 for SXS:BBH:0305, whose spins nearly cancel.
    assert kr.load_model("amplitude_220.json")(0.2475) == pytest.approx(0.967, rel=0.05)


def test_a_fitted_remnant_comes_from_where_it_levels_off(data_dir):
    for name, truth in (
        ("SXS_BBH_0305_rhOverM.h5", {"mass": 0.952033, "spin": 0.692085}),
        ("formats/einstein_toolkit_GW150914", {"mass": 0.952704, "spin": 0.687640}),
    ):
        result = fit_simulation(data_dir / "nr" / name)
        assert result.fit.mass == pytest.approx(truth["mass"], abs=1e-3)
        for key, error in result.uncertainties.items():
            assert abs(getattr(result.fit, key) - truth[key]) < error < 0.006
        assert result.uncertainties.keys() == truth.keys()


def test_a_remnant_that_is_level_or_known_keeps_the_usual_start():
    exact = fit_simulation(ringing({"220": 1}), mass="fit")
    assert exact.fit.start == 20 and exact.uncertainties == pytest.approx({"mass": 0}, abs=1e-8)
    known = fit_simulation(ringing({"220": 1, "221": 1}))
    assert known.fit.start == 20 and not known.uncertainties


def test_a_precessing_binary_is_no_aligned_row(data_dir):
    path, options = data_dir / "nr/formats/GT0001.h5", {"modes": "220 221", "scan": (10, 40, 2.5)}
    with pytest.warns(UserWarning) as caught:
        [row] = fit_catalog([path], **options)
    assert any("precessing" in str(each.message) for each in caught)
    assert (row["chi2x"], row["chi1x"], row["stable_220"]) == (pytest.approx(-0.40012, 1e-4), 0, 0)


def test_an_amplitude_that_is_level_only_by_chance_is_not_stable():
    level = ringing({"220": 1}).multipoles[2, 2]
    spoilt = level * (1 + 3 * (TIMES < 19))
    found = [
        fit_simulation(Simulation(TIMES, {(2, 2): h}, REMNANT), origin=0, scan=(14, 30, 1))
        for h in (level, spoilt)
    ]
    assert [each.stable_amplitudes["220"].stable for each in found] == [True, False]
    assert found[0].stable_amplitudes["220"].holds_from == 14


def test_a_name_in_the_table_is_no_formula(tmp_path):
    rows = fit_catalog({"=1+1": ringing({"220": 1})}, scan=(0, 10, 5), table=tmp_path / "a.csv")
    [saved] = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (rows[0]["simulation"], saved["simulation"]) == ("=1+1", "'=1+1")
