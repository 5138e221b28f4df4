import json
import runpy

import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.numerical_relativity import (
    Simulation,
    fit_catalog,
    fit_simulation,
    load_fit,
)
from kerr_ringdown_plugins.plots.multipoles import fit_figures
from kerr_ringdown_plugins.tables import read_table

TIMES = np.arange(0, 100, 0.5)


def ringing(amplitudes, index=(2, 2), spin=0.7, noise=1e-6):
    l, m = index
    direct, mirror = (kr.multipole(l, k, TIMES / 0.95, amplitudes, spin) for k in (m, -m))
    errors = noise * np.random.default_rng(0).normal(size=(TIMES.size, 2)) @ [1, 1j]
    return direct.conj() + (-1) ** l * mirror + errors


@pytest.fixture(scope="module")
def benchmark(root):
    return runpy.run_path(root / "benchmarks" / "mode_search.py")


@pytest.mark.parametrize("seed", range(4))
def test_every_mode_that_was_put_in_is_found_and_no_other(benchmark, seed):
    simulation, truth, remnant = benchmark["made_up"](seed)
    result = fit_simulation(simulation, modes="auto", origin=0, **remnant if seed % 2 else {})
    found = {label: each.amplitude for label, each in result.stable_amplitudes.items()}
    assert found == pytest.approx(truth, rel=0.03)
    assert result.fit.mismatch < 1e-8 and len(result.uncertainties) == (0 if seed % 2 else 2)
    for name, error in result.uncertainties.items():
        assert abs(getattr(result.fit, name) - remnant[name]) < error < 1e-3


@pytest.mark.parametrize(
    ("truth", "index", "spin", "noise"),
    [
        ({"220": 1j, "222": 1}, (2, 2), 0.7, 1e-6),
        ({"220": 1j, "221": 1}, (2, 2), 0.7, 0),
        ({"220": 1j, "2m20": 0.1}, (2, 2), -0.4, 1e-6),
        ({"220": 1j, "221": 1}, (2, 2), 0, 1e-6),
        ({"330": 1j, "3m30": 0.01 + 0.01j}, (3, -3), 0.7, 1e-6),
        ({"300": 1j, "200": 1 + 1j}, (3, 0), 0.7, 1e-6),
        ({"440": 0.1, "220x220": 0.1j}, (4, 4), 0.7, 1e-6),
    ],
)
def test_one_multipole_of_any_kind(truth, index, spin, noise):
    simulation = Simulation(TIMES, {index: ringing(truth, index, spin, noise)})
    result = fit_simulation(simulation, modes="auto", origin=0, mass=0.95, spin=spin)
    found = {label: each.amplitude for label, each in result.stable_amplitudes.items()}
    assert found == pytest.approx(truth, rel=0.01)


def test_noise_and_zeros_hold_no_mode_and_a_stray_sinusoid_is_only_drawn(tmp_path):
    stray = 0.2 + 0.05j
    h22 = ringing({"220": 1}) + 0.01 * np.exp(1j * stray * TIMES).conj()
    multipoles = {(2, 2): h22, (2, 1): ringing({"220": 0}), (2, 0): np.zeros(TIMES.size, complex)}
    options = {"modes": "auto", "mass": 0.95, "spin": 0.7, "outdir": tmp_path}
    result = fit_simulation(Simulation(TIMES, multipoles), **options)
    assert list(result.stable_amplitudes) == ["220"] and not result.found["21"].amplitudes
    assert load_fit(tmp_path) == result
    [dots] = fit_figures(load_fit(tmp_path))["modes"]().axes[0].collections
    drawn = np.asarray(dots.get_offsets()) @ [1, 1j]
    for omega in (stray, kr.frequency(2, 2, 0, 0.7) / 0.95):
        assert np.count_nonzero(abs(drawn - omega) < 1e-3) == 26


def test_sxs_0305_beside_jaxqualin(benchmark, data_dir):
    path, peer = (
        data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5",
        benchmark["jaxqualin"](data_dir / "nr"),
    )
    found = fit_simulation(path, modes="auto", mass=0.952033, spin=0.692085).found
    missed = set()
    for place in found.keys() & peer.keys():
        missed |= {(place, label) for label in peer[place].keys() - found[place].amplitudes.keys()}
        for label, each in found[place].amplitudes.items():
            # A recoil mode grows as the remnant moves away.
            tolerance = 0.4 if "@" in label else 0.15 if "m" in label else 0.03
            assert each.in_multipole == pytest.approx(peer[place][label], rel=tolerance)
    assert missed <= {("32", "420"), ("32", "330@32"), ("32", "210@32"), ("21", "310")}
    fit = fit_simulation(path, modes="auto", multipoles="22").fit
    assert (fit.mass, fit.spin) == pytest.approx((0.952033, 0.692085), abs=2e-4)


def test_a_folder_of_simulations_becomes_a_table(tmp_path):
    for name, truth in {"a": {"220": 1}, "b": {"220": 2, "221": 1}}.items():
        (folder := tmp_path / "runs" / name).mkdir(parents=True)
        h22 = ringing(truth)
        np.savetxt(folder / "rh_l2_m2.dat", np.c_[TIMES, h22.real, h22.imag])
        (folder / "metadata.json").write_text(json.dumps({"final_mass": 0.95, "final_spin": 0.7}))
    fit_catalog(tmp_path / "runs", modes="auto", table=tmp_path / "all.csv")
    table = read_table(tmp_path / "all.csv", allow_missing=True)
    assert table.column("stable_221").tolist() == [0, 1]
    assert table.column("amplitude_221") == pytest.approx([np.nan, 1], rel=1e-3, nan_ok=True)
    assert table.column("amplitude_220") == pytest.approx([1, 2], rel=1e-3)
