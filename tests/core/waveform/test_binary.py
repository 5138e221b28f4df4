import warnings

import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.waveform.binary_fits import MODES, shipped

RNG = np.random.default_rng(0)
BINARIES = (RNG.uniform(1, 8, 200), RNG.uniform(1, 1.5, 200), *RNG.uniform(-0.8, 0.8, (2, 200)))
ODD = [
    label
    for label in MODES
    if label in ("210", "211", "330", "331", "430", "550", "2m10", "220x330")
]


def test_the_remnants_of_well_known_simulations():
    # Scheel et al., arXiv:0810.1767; and SXS:BBH:0305.
    assert kr.remnant(0.5, 0.5) == pytest.approx((0.95162, 0.68646), abs=1e-4)
    assert kr.remnant(1.221, 1, 0.33, -0.44) == pytest.approx((2.221 * 0.95203, 0.69209), abs=3e-4)


def test_a_test_particle_brings_the_energy_and_momentum_of_the_last_stable_orbit():
    mass, spin = kr.remnant(1, 1e-7)
    assert (mass - 1) / 1e-7 == pytest.approx((8 / 9) ** 0.5, rel=1e-5)
    assert spin / 1e-7 == pytest.approx(12**0.5, rel=1e-5)
    spins = np.linspace(-1, 1, 9)
    assert kr.remnant(1e-12, 1, 0.5, spins)[1] == pytest.approx(spins, abs=1e-10)


def test_the_remnant_stays_near_lal_far_beyond_the_simulations():
    lal = pytest.importorskip("lalsimulation")
    q, spins = 2 ** RNG.uniform(0, 7, 2000), RNG.uniform(-0.9, 0.9, (2, 2000))
    fits = lal.SimIMRPhenomXFinalMass2017, lal.SimIMRPhenomXFinalSpin2017
    mass, spin = (np.vectorize(fit)(q / (1 + q) ** 2, *spins) for fit in fits)
    ours = kr.remnant(q / (1 + q), 1 / (1 + q), *spins)
    assert np.abs(ours[0] - mass).max() < 2e-3
    assert np.abs(ours[1] - spin).max() < 3e-3


def test_every_remnant_is_a_black_hole():
    q, *spins = np.meshgrid(np.geomspace(1, 1e6, 40), *[np.linspace(-1, 1, 11)] * 2)
    mass, spin = kr.remnant(q, 1, *spins)
    assert ((q < mass) & (mass < q + 1) & (np.abs(spin) <= 1)).all()


def test_exchanging_the_bodies_only_turns_the_binary_by_pi():
    exchanged = [BINARIES[index] for index in (1, 0, 3, 2)]
    assert np.array_equal(kr.remnant(*BINARIES), kr.remnant(*exchanged))
    first, second = (kr.amplitudes(*each, modes=MODES).values() for each in (BINARIES, exchanged))
    for label, one, other in zip(MODES, first, second, strict=True):
        assert one == pytest.approx(-other if label in ODD else other, abs=1e-14)


def test_identical_holes_excite_no_odd_mode_and_nearly_identical_ones_little():
    assert not any(kr.amplitudes(30, 30, 0.4, 0.4, modes=ODD).values())
    assert max(map(abs, kr.amplitudes(30 + 1e-6, 30, 0.4, 0.4, modes=ODD).values())) < 1e-6


@pytest.mark.parametrize(
    "function", [kr.remnant, kr.remnant_uncertainty, kr.amplitudes, kr.amplitude_uncertainty]
)
def test_arrays_broadcast_and_agree_with_numbers(function):
    def values(*binary):
        found = function(*binary)
        return list(found.values() if isinstance(found, dict) else found)

    grid, one = values([[20], [50]], 10, [0, 0.3, -0.5], 0.1), values(50, 10, -0.5, 0.1)
    assert np.shape(grid)[1:] == (2, 3)
    assert {type(value) for value in one} <= {float, complex}
    assert np.array(grid)[:, 1, 2] == pytest.approx(one, rel=1e-10)
    assert np.shape(values([], 10))[1:] == (0,)


def test_a_later_start_continues_the_same_waveform():
    mass, spin = kr.remnant(0.7, 0.3, 0.5, -0.2)
    early, late = (kr.amplitudes(7, 3, 0.5, -0.2, modes=MODES, start=start) for start in (0, 15))
    times = np.linspace(0, 30, 7)
    for lbar, mbar in (2, 2), (2, -2), (3, 3), (4, 4):
        expected = kr.multipole(lbar, mbar, times + 15 / mass, early, spin)
        assert kr.multipole(lbar, mbar, times, late, spin) == pytest.approx(expected)


@pytest.mark.parametrize("binary", [(12, 1), (1, 12), (5, 1, 0.9), (9, 1, 0, 0.5), ([2, 30], 1)])
def test_extrapolation_warns(binary):
    with pytest.warns(UserWarning, match="outside the simulations"):
        kr.amplitudes(*binary)


def test_the_trained_range_is_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kr.amplitudes(*BINARIES)
        kr.amplitudes(1, 10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mass2": 0}, "mass2 must be positive"),
        ({"spin1z": [0, 1.1]}, "spin1z"),
        ({"start": -1}, "start"),
        ({"modes": "222"}, "no amplitude is fitted for 222"),
        ({"mass1": [1, 2], "mass2": [1, 2, 3]}, "unlike shapes"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        kr.amplitudes(**{"mass1": 2, "mass2": 1, **change})


def test_the_amplitudes_are_those_of_a_simulations_own_multipoles(data_dir):
    h5py = pytest.importorskip("h5py")
    binary = 1.221 / 2.221, 1 / 2.221, 0.33, -0.44
    mass, spin = kr.remnant(*binary)
    measured = {}
    with h5py.File(data_dir / "nr" / "SXS_BBH_0305_rhOverM.h5") as file:
        for l in (2, 3):
            time, real, imaginary = file[f"Extrapolated_N2.dir/Y_l{l}_m2.dat"][:].T
            time -= 3692.748
            late = (time > 35) & (time < 90)
            basis = [mass * kr.multipole(l, 2, time[late] / mass, {m: 1}, spin) for m in (220, 320)]
            fit = np.linalg.lstsq(np.transpose(basis), (real - 1j * imaginary)[late], rcond=None)
            measured[l, 2, 0] = fit[0][l - 2]
    turn = measured[2, 2, 0] / abs(measured[2, 2, 0])
    predicted, errors = kr.amplitudes(*binary), kr.amplitude_uncertainty(*binary)
    for mode, value in measured.items():
        assert abs(value / turn - predicted[mode]) < 2 * errors[mode] < 0.06 * abs(value)


def test_the_manual_prints_the_shipped_formulas(root):
    manual = " ".join((root / "docs" / "binaries.md").read_text(encoding="utf-8").split())
    for name in ("final_mass", "final_spin", "220"):
        assert shipped(name).formula(5) in manual
