import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kerr_ringdown as kr
from kerr_ringdown.learn import Model
from kerr_ringdown.learn._storage import formula_values
from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.spectra import beyond_kerr, spectrum_of
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.units import SOLAR_MASS_SECONDS

GRID = np.mgrid[0:0.9:13j, -0.4:0.4:9j].reshape(2, -1)
SPINS = np.linspace(0, 0.9, 31)
SHIFT = (0.2 - 0.03j) * np.cos(2 * SPINS)


def kerr(mode, spin):
    return kr.frequency(*map(int, mode[:3]), spin)


def toy(mode, spin, alpha):
    return kerr(mode, spin) * np.exp(alpha * (0.2 + 0.05j) * np.sqrt(1.2 - spin))


def table(function=toy, points=GRID, modes=("220",), names=("spin", "alpha")):
    columns, parts = dict(zip(names, points, strict=True)), []
    for mode in modes:
        omega = function(mode, *points)
        parts.append(
            pd.DataFrame({"mode": mode, **columns, "real": omega.real, "imag": omega.imag})
        )
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def theory():
    return kr.learn_spectrum(table(modes=("220", "221")))


@pytest.fixture(scope="module")
def split():
    rows = {"mode": "220", "spin": SPINS, "plus_re": SHIFT.real, "plus_im": SHIFT.imag}
    return kr.learn_spectrum(rows | {"minus_re": -SHIFT.real, "minus_im": 0.01 * SPINS})


def test_a_table_is_learned_between_its_rows_and_is_exactly_kerr_at_zero(theory):
    spin, alpha = np.random.default_rng(0).uniform([0, -0.4], [0.9, 0.4], (200, 2)).T
    for mode in theory.modes:
        error = abs(theory(mode, spin=spin, alpha=alpha) / toy(mode, spin, alpha) - 1).max()
        assert error < 1e-8
        assert error / 30 < theory.held_out_error[mode][1] < 1e-5
        np.testing.assert_array_equal(theory(mode, spin, alpha=0), kerr(mode, spin))


def test_every_form_of_a_table_gives_the_same_theory(theory, tmp_path):
    rows = table()
    rows.to_csv(tmp_path / "t.csv", index=False, sep=";")
    renamed = rows.rename(columns={"real": "Re(omega)", "imag": "omega_im", "spin": "chi"})
    for form in (
        rows.assign(imag=-rows.imag, mode=220).sample(frac=1, random_state=0),
        rows.drop(columns="mode").assign(l=2, m=2, n=0).to_records(index=False),
        renamed,
        tmp_path / "t.csv",
    ):
        found = kr.learn_spectrum(form)("220", 0.71, alpha=0.23)
        assert found == pytest.approx(toy("220", 0.71, 0.23), rel=1e-8)
    from_function = kr.learn_spectrum(toy, modes="221", ranges={"alpha": (-0.3, 0.4)})
    assert from_function("221", 0.7, alpha=0.2) == pytest.approx(toy("221", 0.7, 0.2), rel=1e-8)


def test_a_tables_own_error_is_no_deviation():
    biased = kr.learn_spectrum(table(lambda m, s, a: toy(m, s, a) * (1.002 + 0.002 * s)))
    assert biased("220", 0.7, alpha=0.01) == pytest.approx(toy("220", 0.7, 0.01), rel=1e-7)


def test_scattered_rows_in_two_parameters_with_kerr_away_from_zero():
    def function(mode, spin, alpha, beta):
        return kerr(mode, spin) * (1 + 0.1 * alpha * spin + 0.05j * (beta - 1) / (2 - spin))

    points = np.random.default_rng(1).uniform([0, -1, 0.8], [0.9, 1, 1.2], (300, 3)).T
    rows = table(function, points, names=("spin", "alpha", "beta"))
    found = kr.learn_spectrum(rows, kerr={"alpha": 0, "beta": 1})
    assert found("220", 0.8, alpha=0.9, beta=1.15) == pytest.approx(function("220", 0.8, 0.9, 1.15))
    assert found("220", 0.6, alpha=0, beta=1) == pytest.approx(kerr("220", 0.6), rel=1e-12)


def test_a_pole_beyond_the_rows_is_allowed_and_the_region_is_kept():
    def function(mode, spin, q):
        inside = spin**2 + q**2 < 1
        return kerr(mode, spin) * (1 + 0.1 * q**2 / (1.2 - q**2 - spin**2)) if inside else np.nan

    found = kr.learn_spectrum(function, modes="220", ranges={"q": (0, 0.95)})
    assert found("220", 0.6, q=0.7) == pytest.approx(function("220", 0.6, 0.7), rel=1e-9)
    with pytest.raises(ValueError, match=r"spin = 0\.8, q = 0\.7 is outside the range"):
        found("220", [0.1, 0.8], q=0.7)


def test_shifts_follow_the_published_sign_and_stop_where_their_errors_grow(split):
    assert split.modes == ("220minus", "220plus")
    expected = kerr("220", 0.6) + 0.1 * SHIFT[20].conjugate()
    assert split("220plus", 0.6, alpha=0.1) == pytest.approx(expected, rel=1e-7)
    rows = {"mode": 220, "spin": SPINS, "real": SHIFT.real, "imag": SHIFT.imag}
    spoilt = rows | {"real": SHIFT.real + 9 * (SPINS > 0.7), "error": 1e-6 + 9 * (SPINS > 0.7)}
    found = kr.learn_spectrum(spoilt, coupling="zeta", imag_sign=1)
    assert found.ranges["spin"] == pytest.approx((0, 0.69))
    expected = kerr("220", 0.6) + 0.1 * SHIFT[20]
    assert found("220", 0.6, zeta=0.1) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match="220plus grows at"):
        split("220plus", 0.0, alpha=-4)


def test_a_short_published_table_is_followed_row_by_row(data_dir):
    rows = pd.read_csv(data_dir / "theories/gauss_bonnet_shifts.csv").query("mode == 220")
    found, spin = kr.learn_spectrum(rows), rows.spin.to_numpy()
    for branch in ("axial", "polar"):
        shift = (found(f"220{branch}", spin, alpha=0.01) - kerr("220", spin)) / 0.01
        np.testing.assert_allclose(shift, rows[f"{branch}_re"] - 1j * rows[f"{branch}_im"], 3e-3)


ROWS = table()
SOME = np.arange(len(ROWS)) % 10 == 0
POLE = table(lambda m, s, a: kerr(m, s) * (1 + 0.01 * a / (s - 0.49)))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS.assign(real=1.03 * ROWS.real), {}, "does not reduce to Kerr at alpha = 0"),
        (ROWS.assign(real=1.05 * ROWS.real).query("alpha != 0"), {}, "does not reduce to Kerr"),
        (ROWS.assign(mode="330"), {}, "does not reduce to Kerr"),
        (ROWS.assign(real=2 * ROWS.real, imag=2 * ROWS.imag), {}, "2M = 1"),
        (ROWS.assign(real=ROWS.real * (1 + (ROWS.index == 30))), {}, "mixed units"),
        (table(lambda m, s, a: toy(m, s, a) * (1 + (a > 0.25))), {}, "mixed units"),
        (ROWS.assign(imag=ROWS.imag * (1 - 2 * SOME)), {}, "mixed signs"),
        (ROWS.assign(alpha=ROWS.alpha + 3), {}, "say where the theory is Kerr"),
        (ROWS[:9], {}, "too few rows"),
        (ROWS.assign(mass=1.0), {}, "constant column"),
        (ROWS.assign(real=ROWS.real.where(~SOME)), {}, r"real\[0\] is NaN"),
        (ROWS.assign(spin=2 * ROWS.spin), {}, "spin must be in"),
        (ROWS.drop(columns="imag"), {}, "needs the columns"),
        (ROWS.rename(columns={"alpha": "a b"}), {}, "cannot name"),
        (ROWS.query("alpha == 0").drop(columns="alpha"), {}, "looks like frequencies"),
        (POLE, {}, "pole in range, near spin = 0.49"),
        (ROWS, {"modes": "221"}, "lacks the mode 221"),
        (ROWS, {"kerr": {"beta": 0}}, "beta is none of the parameters"),
        (ROWS, {"imag_sign": 1}, "are for shifts"),
        (toy, {}, "needs modes and ranges"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(rows, options, message):
    with pytest.raises(ValueError, match=message):
        kr.learn_spectrum(rows, **options)


def test_bad_calls_are_refused(theory):
    for call, message in [
        (lambda: theory("330", 0.5, alpha=0), "lacks the mode 330; it has 220 221"),
        (lambda: spectrum_of("220 330", spectrum=theory), "lacks the mode 330"),
        (lambda: theory("220", 0.5, beta=0), "takes one mode, the spin and alpha"),
        (lambda: theory("220", 0.95, alpha=0), "outside the range"),
        (lambda: theory("220", 0.5, alpha=np.nan), "must be finite"),
        (lambda: spectrum_of("220plus"), "Kerr has no branches"),
        (lambda: kr.load_spectrum("kerr-neumann"), "none of kerr-newman"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_theory_is_stored_whole_and_damage_is_found(theory, split, tmp_path):
    for index, each in enumerate([theory, split.with_length(4), kr.load_spectrum("parspec-p4-d1")]):
        each.save(path := tmp_path / f"{index}.json")
        assert kr.load_spectrum(path) == each == kr.load_spectrum(each.to_dict())
    with pytest.raises(FileExistsError):
        theory.save(path)
    content = theory.to_dict()
    for key in content.keys() - {"name", "source"}:
        path.write_text(json.dumps(content | {key: "__import__('os')"}))
        with pytest.raises(ValueError, match=r"2\.json"):
            kr.load_spectrum(path)
    singular = {**vars(theory.formulas["220"]), "_bottom": (((0, 0), 1.0), ((1, 0), -2.0))}
    content["formulas"]["220"] = json.loads(json.dumps(formula_values(Model(**singular))))
    with pytest.raises(ValueError, match="220 has a pole in range"):
        kr.load_spectrum(content)


@pytest.mark.parametrize(("mode", "tolerance"), [("220", 1e-3), ("221", 3.5e-3), ("330", 1e-3)])
def test_kerr_newman_at_zero_spin_is_reissner_nordstrom(mode, tolerance):
    solve = runpy.run_path(str(Path(__file__).with_name("charged_hole.py")))["charged_frequency"]
    neutral, charged = kerr(mode, 0.0), kr.load_spectrum("kerr-newman")
    assert solve(int(mode[0]), 0.0, neutral) == pytest.approx(neutral, rel=1e-6)
    for charge in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.95):
        found = charged(mode, 0.0, final_charge=charge)
        exact = solve(int(mode[0]), charge, found)
        assert abs(found - exact) < min(tolerance * abs(exact), 0.16 * abs(exact - neutral))


def test_parspec_has_the_published_expansion():
    """Kerr's series in the spin have w = 0.3737, 0.1258, 0.0717 and t = 11.2407, 0.2522, 0.6649."""
    point = {
        "domega0": 0.1,
        "domega1": 0.2,
        "domega2": 0.3,
        "dtau0": -0.1,
        "dtau1": 0.4,
        "dtau2": 0.5,
    }
    theory = kr.load_spectrum("parspec-d2")
    omega, plain = theory("220", 0.5, **point), kerr("220", 0.5)
    assert (omega - plain).real == pytest.approx(0.03737 + 0.01258 + 0.075 * 0.0717, rel=1e-3)
    assert 1 / omega.imag - 1 / plain.imag == pytest.approx(-1.12407 + 0.05044 + 0.0831, rel=1e-2)
    assert theory("221", 0.5, **point) == pytest.approx(kerr("221", 0.5), rel=1e-14)


def test_the_likelihoods_spectrum_has_both_branches_and_a_length(split):
    spectrum = spectrum_of("220 free1", "220plus", spectrum=split.with_length(4))
    spectrum = pickle.loads(pickle.dumps(spectrum))
    assert spectrum.modes.labels == ("220minus", "220plus", "free1")
    assert beyond_kerr(spectrum).kerr == {"length": 0}
    point = dict.fromkeys(spectrum.parameters, 0.0) | {
        "frequency_free1": 9,
        "damping_time_free1": 1,
    }
    point |= {"final_mass": 66.0, "final_spin": 0.7, "length": -40.0, "redshift": 0.1}
    omega, mixing = spectrum(point)
    expected = split("220plus", 0.7, alpha=-((40 / (60 * 1.476625)) ** 4))
    assert omega[1] * 66 * SOLAR_MASS_SECONDS == pytest.approx(expected, rel=1e-7)
    np.testing.assert_allclose(mixing[:-1], np.tile(spectrum_of("220")(point)[1], 2), atol=1e-12)
    many = spectrum({name: np.full(3, value) for name, value in point.items()})[0]
    np.testing.assert_allclose(many, [omega] * 3, rtol=1e-12)


@pytest.mark.parametrize("name", ["kerr-newman", "parspec", "parspec-p4-d1", "split"])
def test_a_prior_keeps_to_what_the_theory_covers(name, split):
    spectrum = spectrum_of("220", spectrum=split.with_length(4) if name == "split" else name)
    ranges = default_ranges(spectrum.parameters) | {"final_spin": (-0.5, 1.0)}
    limits = spectrum.limits(ranges)
    derived = [*{"coverage"} & {*limits}]
    prior = Prior(
        ranges, spectrum=spectrum, limits=limits, convert=spectrum.coverage, derived=derived
    )
    draws = prior.draw(5000, np.random.default_rng(0))
    assert (spectrum(draws)[0].imag > 0).all()
    if name == "kerr-newman":
        assert 0.98 < np.hypot(draws["final_spin"], draws["final_charge"]).max() < 0.992
        assert np.exp(prior.log_volume[0]) == pytest.approx(np.pi / 4 * 0.99 / 1.5, rel=0.01)
