import warnings

import h5py
import lal
import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 60, 301)
OVERTONES = [(2, 2, n) for n in range(8)]
PEAK, MASS, SPIN = 3692.748, 0.952033, 0.692085


def simulated(indices, amplitudes, spin, times=TIMES, mirrors=None):
    """Multipoles with their mirror terms, conjugated as numerical relativity stores them."""
    return {
        (l, m): kr.multipole(l, m, times, amplitudes, spin).conj()
        + (-1) ** l * kr.multipole(l, -m, times, mirrors or amplitudes, spin)
        for l, m in indices
    }


def fit(multipoles, modes, times=TIMES, **options):
    return kr.fit_multipoles(times, multipoles, modes, **{"start": 0, "stop": 60, **options})


def by_label(amplitudes):
    return {mode.label: value for mode, value in amplitudes.items()}


@pytest.fixture(scope="module")
def sxs(data_dir):
    with h5py.File(data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5") as file:
        group = file["Extrapolated_N2.dir"]
        columns = {
            (l, m): group[f"Y_l{l}_m{m}.dat"][()] for l, m in [(2, 2), (3, 2), (2, -2), (2, 0)]
        }

    def run(indices, modes, start, **options):
        multipoles = {index: columns[index][:, 1:] @ [1, 1j] for index in indices}
        window = {"start": PEAK + start, "stop": PEAK + 90}
        return fit(multipoles, modes, columns[2, 2][:, 0], **window, **options)

    return run


@pytest.mark.parametrize(
    ("indices", "modes", "start", "harmonics", "mismatch", "mass", "spin"),
    [
        ([(2, 2)], OVERTONES, 0, "spheroidal", 3.0e-7, 0.95181, 0.69234),
        ([(2, 2), (3, 2)], "220 221 320", 20, "spheroidal", 8.6e-6, 0.95034, 0.68929),
        ([(2, 2), (3, 2)], "220 221 320", 20, "spherical", 1.5e-3, 0.94207, 0.67885),
    ],
)
def test_sxs_fits_match_those_with_leavers_values(
    sxs, indices, modes, start, harmonics, mismatch, mass, spin
):
    warnings.filterwarnings("ignore", ".*(227 are ill-conditioned|passed over)")
    true = sxs(indices, modes, start, harmonics=harmonics, mass=MASS, spin=SPIN)
    best = sxs(indices, modes, start, harmonics=harmonics)
    assert true.mismatch == pytest.approx(mismatch, rel=0.035)
    assert (best.mass, best.spin) == pytest.approx((mass, spin), abs=1e-4)
    assert best.mismatch < true.mismatch


@pytest.mark.parametrize(("overtones", "start"), [(2, 50), (8, -5), (8, 15)])
def test_sxs_fundamental_is_not_taken_for_a_heavier_holes_overtone(sxs, overtones, start):
    warnings.filterwarnings("ignore", ".*ill-conditioned")
    with pytest.warns(UserWarning, match=r"mass 1\.\d+ and spin 0\.9\d+ fit a little better"):
        found = sxs([(2, 2)], OVERTONES[:overtones], start)
    assert (found.mass, found.spin) == pytest.approx((MASS, SPIN), abs=0.005)


def test_a_weak_fundamental_is_kept_where_the_data_demand_it():
    found = fit(simulated([(2, 2)], {"220": 0.01, "221": 1}, 0.97), "220 221")
    assert (found.mass, found.spin) == pytest.approx((1, 0.97), abs=1e-8)


def test_sxs_mirror_multipole_gives_the_same_amplitudes(sxs):
    direct, mirror, both = (
        sxs(indices, "220 221", 20, mass=MASS, spin=SPIN).amplitudes
        for indices in ([(2, 2)], [(2, -2)], [(2, 2), (2, -2)])
    )
    assert mirror == pytest.approx(direct, abs=1e-5)
    assert both == pytest.approx(direct, abs=1e-5)


def test_sxs_axisymmetric_multipole_is_a_mode_and_its_mirror(sxs):
    found = sxs([(2, 0)], "200", 20, mass=MASS, spin=SPIN)
    assert found.mismatch < 0.1
    assert found.mirror_amplitudes == pytest.approx(found.amplitudes, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("modes", "indices"),
    [
        ("220", [(2, 2)]),
        ("220 221 222 223", [(2, 2)]),
        ("220 2m20 320 3m20", [(2, 2), (3, -2)]),
        ("220 221 210 330", [(2, -2), (2, 1), (3, 3), (4, 3)]),
        ("440 220x220", [(4, 4)]),
    ],
)
def test_finds_any_remnant_in_any_unit_from_uneven_times(modes, indices, seed):
    rng = np.random.default_rng([seed, len(modes)])
    mass, spin = 10 ** rng.uniform(-4, 2), [-0.8, 0.3, 0.97][seed] + rng.uniform(-0.02, 0.02)
    scale, start = 10 ** rng.uniform(-22, 0), mass * rng.uniform(-500, 500)
    amplitudes = {mode: scale * complex(*rng.normal(size=2)) for mode in modes.split()}
    times = np.cumsum(rng.uniform(0.05, 0.5, 300)) - 5
    multipoles = simulated(indices, amplitudes, spin, times)
    found = fit(multipoles, modes, start + mass * times, start=start, stop=start + 60 * mass)
    assert found.mass == pytest.approx(mass, rel=1e-8, abs=0)
    assert found.spin == pytest.approx(spin, abs=1e-8)
    assert by_label(found.amplitudes) == pytest.approx(amplitudes, rel=1e-5, abs=0)
    assert 0 <= found.mismatch < 1e-18
    for index, values in multipoles.items():
        assert found.multipole(*index, start + mass * times) == pytest.approx(
            values, abs=1e-7 * scale
        )


@pytest.mark.parametrize("given", [{"mass": 1}, {"spin": -0.4}])
def test_finds_the_half_of_the_remnant_that_is_not_given(given):
    found = fit(simulated([(2, 2)], {"220": 1, "221": 2j}, -0.4), "220 221", **given)
    assert (found.mass, found.spin) == pytest.approx((1, -0.4), abs=1e-9)


def test_a_lone_sinusoid_is_taken_for_the_lowest_mode():
    found = fit(simulated([(2, 2)], {"220": 1}, 0.3), "221 220")
    assert (found.mass, found.spin) == pytest.approx((1, 0.3), abs=1e-6)


def test_amplitudes_mean_what_they_do_in_the_polarizations():
    amplitudes = {"220": 1 + 0.5j, "2m20": 0.3j, "330": -0.2, "3m10": 0.1, "220x220": 0.1 - 0.1j}
    source = {"final_mass": 1 / SOLAR_MASS_SECONDS, "final_spin": 0.7}
    # Project h₊ - i·h× on LAL's harmonics, as a simulation's extraction does.
    indices = [(2, 2), (3, -2), (3, 3), (3, 1), (4, 4), (4, -4)]
    multipoles = dict.fromkeys(indices, 0)
    for cosine, weight in zip(*np.polynomial.legendre.leggauss(12), strict=True):
        for azimuth in np.arange(9) * 2 * np.pi / 9:
            angles = {"inclination": np.arccos(cosine), "azimuthal": azimuth}
            plus, cross = kr.polarizations(TIMES, amplitudes, **source, **angles)
            for index in indices:
                harmonic = lal.SpinWeightedSphericalHarmonic(
                    angles["inclination"], -azimuth, -2, *index
                )
                multipoles[index] += (
                    (plus - 1j * cross) * np.conj(harmonic) * weight * 2 * np.pi / 9
                )
    found = fit(multipoles, list(amplitudes), mass=1, spin=0.7)
    assert by_label(found.amplitudes) == pytest.approx(amplitudes, abs=1e-9)
    again = kr.polarizations(TIMES, found.amplitudes, **source, **angles)
    assert again[0] == pytest.approx(plus, abs=1e-9)


def test_amplitudes_are_at_start_even_between_samples():
    found = fit(simulated([(2, 2)], {"220": 1}, 0.7), "220", start=7.31, mass=1, spin=0.7)
    assert found.amplitudes[2, 2, 0] == pytest.approx(np.exp(7.31j * kr.frequency(2, 2, 0, 0.7)))


def test_mismatch_is_the_integral_however_the_samples_crowd():
    omega = kr.frequency(2, 2, 0, 0.7), kr.frequency(2, 2, 1, 0.7)
    rates = 1j * np.subtract.outer(omega, np.conj(omega))
    gram = np.expm1(60 * rates) / rates
    overlap = abs(gram[:, 0].sum()) / np.sqrt(gram[0, 0].real * gram.sum().real)
    for times in (np.linspace(0, 60, 2000), 60 * np.linspace(0, 1, 2000) ** 3):
        multipoles = {(2, 2): np.exp(1j * np.outer(times, omega)).sum(axis=1).conj()}
        found = fit(multipoles, "220", times, mass=1, spin=0.7)
        assert found.mismatch == pytest.approx(1 - overlap, rel=1e-4)


def test_a_precessing_source_gets_mirror_amplitudes_of_its_own():
    direct, mirror = {"220": 1, "2m20": 0.2j}, {"220": 0.7j, "2m20": -0.1}
    with pytest.warns(UserWarning, match="m = ±2 are not reflections"):
        found = fit(simulated([(2, 2), (2, -2)], direct, 0.6, mirrors=mirror), "220 2m20")
    assert by_label(found.amplitudes) == pytest.approx(direct, abs=1e-8)
    assert by_label(found.mirror_amplitudes) == pytest.approx(mirror, abs=1e-8)


@pytest.mark.parametrize("index", [(2, 2), (2, -2)])
@pytest.mark.parametrize("remnant", [{}, {"mass": 1, "spin": 0.7}])
def test_warns_of_the_other_conjugation(index, remnant):
    values = simulated([index], {"220": 1, "221": 1j}, 0.7)[index]
    with pytest.warns(UserWarning, match="conjugated the other way"):
        fit({index: values.conj()}, "220 221", **remnant)


def test_a_strong_counter_rotating_mode_is_not_taken_for_conjugation():
    multipoles = simulated([(2, 2)], {"220": 0.2, "2m20": 1, "2m21": 0.5}, 0.7)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert fit(multipoles, "220 2m20", mass=1, spin=0.7).mismatch > 1e-3
    assert not caught


def test_warns_of_ill_conditioned_modes():
    with pytest.warns(UserWarning, match="220 221 .* 227 are ill-conditioned"):
        found = fit(simulated([(2, 2)], {"220": 1}, 0.7), OVERTONES, mass=1, spin=0.7)
    assert found.condition_number > 1e4


def test_warns_of_a_multipole_that_no_mode_enters():
    multipoles = simulated([(2, 2), (3, 3)], {"220": 1, "330": 0.5}, 0.7)
    with pytest.warns(UserWarning, match=r"no mode enters \(3, 3\)"):
        found = fit(multipoles, "220")
    assert found.spin == pytest.approx(0.7, abs=1e-7) and found.mismatch > 0.05


def test_warns_when_no_kerr_remnant_fits():
    with pytest.warns(UserWarning, match="edge of the search"):
        fit({(2, 2): np.exp(-(0.2 + 0.2j) * TIMES)}, "220")


RING = np.exp(-(0.08 + 0.5j) * TIMES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modes": "220 221 220"}, "220 is listed twice"),
        ({"modes": "220 330"}, "no given multipole can hold the mode 330"),
        ({"modes": "220x220", "multipoles": {(5, 4): RING}}, "can hold the mode 220x220"),
        ({"modes": "320", "harmonics": "spherical"}, "can hold the mode 320"),
        ({"modes": "320", "spin": 0}, "can hold the mode 320"),
        ({"start": -1}, "outside the data, which run from 0 to 60"),
        ({"stop": 60.1}, "outside the data"),
        ({"start": 30, "stop": 20}, "window is empty"),
        ({"start": 10.1, "stop": 10.3}, "holds 1 samples"),
        ({"start": np.nan}, "start must be finite"),
        ({"multipoles": {}}, "no multipoles"),
        ({"multipoles": RING}, "must be a mapping"),
        ({"multipoles": {"22": RING}}, "must be a pair"),
        ({"multipoles": {(2, 3): RING}}, "lbar must be at least"),
        ({"multipoles": {(2, 2): RING[1:]}}, r"has shape \(300,\)"),
        ({"multipoles": {(2, 2): RING.real}}, "is real"),
        ({"multipoles": {(2, 2): 0 * RING}}, "zero throughout"),
        (
            {"multipoles": {(2, 2): np.where(TIMES == 30, np.nan, RING)}},
            "not finite at the time 30",
        ),
        ({"times": TIMES[::-1]}, "times must ascend"),
        ({"mass": 0}, "mass must be positive"),
        ({"spin": 1.1}, "spin must be in"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"multipoles": {(2, 2): RING}, "modes": "220", **change})


@pytest.mark.parametrize("indices", [[(2, 2), (3, 2)], [(3, -2), (2, -2), (2, 2)]])
def test_a_constant_is_fitted_in_each_multipole(indices):
    offsets = {(l, m): 1e-4 * (l + 1j * m) for l, m in indices}
    clean = simulated(indices, {"220": 1j}, 0.6)
    data = {index: clean[index] + offsets[index] for index in indices}
    found = fit(data, "220", mass=1, spin=0.6, constant=True)
    assert found.constants == pytest.approx(offsets)
    assert found.amplitudes[2, 2, 0] == pytest.approx(1j)
    for index in indices:
        assert found.multipole(*index, TIMES) == pytest.approx(data[index])


def test_the_remnant_is_found_under_a_large_constant():
    found = fit(
        {(2, 0): simulated([(2, 0)], {"200": 0.01j}, 0.6)[2, 0] + 1}, "200", spin=0.6, constant=True
    )
    assert (found.mass, found.constants[2, 0]) == pytest.approx((1, 1))


@pytest.mark.parametrize("index", [(2, 1), (3, -3), (3, 0)])
def test_a_mode_of_another_m_enters_one_multipole(index):
    l, m = index
    # The mode 220 has M·ω̃ = 0.52822079 + 0.08116229i at this spin, by Leaver's method.
    wave = np.exp(1j * (0.52822079 + 0.08116229j) * TIMES)
    data = simulated([index], {(l, abs(m), 0): 1}, 0.69)
    data[index] += (m >= 0) * (0.1j * wave).conj() + (m <= 0) * (-1) ** l * 0.2j * wave
    name = f"{l}{m}".replace("-", "m")
    found = fit(data, (l, abs(m), 0), mass=1, spin=0.69, cross_modes=f"220@{name}")
    expected = {f"220@{name}": 0.2j if m < 0 else 0.1j} | ({} if m else {"220*@30": 0.2j})
    assert found.cross_amplitudes == pytest.approx(expected, abs=1e-4)
    assert found.multipole(l, m, TIMES) == pytest.approx(data[index], abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("220", "cannot read"),
        ("220@21", "needs the multipole"),
        ("220@22", "already enters"),
        ("330@22 330@22", "twice"),
    ],
)
def test_bad_cross_modes(labels, message):
    with pytest.raises(ValueError, match=message):
        fit(simulated([(2, 2)], {"220": 1}, 0.6), "220", cross_modes=labels)
