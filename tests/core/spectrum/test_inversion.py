import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.units import SOLAR_MASS_SECONDS
from kerr_ringdown_plugins.training import leaver

pytestmark = pytest.mark.filterwarnings("ignore:the learned fits of the mode")


def measured(omega, mass):
    seconds = mass * SOLAR_MASS_SECONDS
    return omega.real / (2 * np.pi * seconds), seconds / omega.imag


def ring(mode, mass, spin):
    return measured(kr.frequency(*mode, spin, fits="learned"), mass)


@pytest.mark.parametrize("mode", [(2, 2, 0), (2, 2, 1), (3, 3, 0), (2, -2, 0), (4, 4, 2)])
def test_it_inverts_leavers_values(mode):
    rng = np.random.default_rng(3)
    spins = np.append(rng.uniform(-0.99, 0.99, 30), [-0.9999, 0, 0.9999])
    masses = 10 ** rng.uniform(0, 9, spins.size)
    mass, spin = kr.mass_and_spin(*measured(leaver.solve(*mode, spins).omega, masses), mode)
    assert abs(mass / masses - 1).max() < 1e-6
    assert abs(spin - spins).max() < 1e-6


@pytest.mark.parametrize("spin", [-1.0, -0.9999999, 0.0, 0.69, 1 - 1e-10])
def test_one_measurement_gives_floats_even_at_the_ends(spin):
    found = kr.mass_and_spin(*ring((2, 2, 0), 68.0, spin))
    assert found == pytest.approx((68.0, spin), rel=1e-6, abs=1e-6)
    assert [type(value) for value in found] == [float, float]


def test_arguments_broadcast_and_labels_are_read():
    mass, spin = kr.mass_and_spin([[240.0], [250.0]], [0.003, 0.004, 0.005], "220")
    assert mass.shape == spin.shape == (2, 3)
    assert (mass[1, 1], spin[1, 1]) == pytest.approx(kr.mass_and_spin(250, 0.004))
    assert kr.mass_and_spin([], [])[0].shape == (0,)


def test_too_low_or_too_high_a_quality_factor_is_no_black_hole():
    with pytest.raises(ValueError, match=r"no Kerr black hole.* at least 1.6"):
        kr.mass_and_spin(250, 0.001)
    with pytest.raises(ValueError, match=r"no Kerr black hole.*at most.*entry 1; 1 of 2"):
        kr.mass_and_spin(250, [0.004, 1.0], (2, 1, 0))


def test_m_zero_cannot_tell_the_sign_of_the_spin():
    with pytest.raises(ValueError, match=r"more than one.*spin -0.5;.*spin 0.5"):
        kr.mass_and_spin(*ring((2, 0, 0), 50.0, 0.5), (2, 0, 0))


def test_a_very_shallow_turning_point_still_gives_two_black_holes():
    with pytest.raises(ValueError, match="more than one"):
        kr.mass_and_spin(*ring((5, 3, 2), 50.0, -0.9999), (5, 3, 2))


@pytest.mark.parametrize("mode", [(4, 1, 7), (4, 2, 1), (5, 1, 0), (6, 3, 1), (7, 2, 5)])
def test_spins_beside_the_least_quality_factor_are_never_taken_for_it(mode):
    grid = np.linspace(-0.9, 0, 900_001)
    turn = grid[np.prod(ring(mode, 1.0, grid), axis=0).argmin()]
    for omega in leaver.solve(*mode, turn + np.linspace(-1e-4, 1e-4, 9)).omega:
        with pytest.raises(ValueError, match="more than one"):
            kr.mass_and_spin(*measured(omega, 50.0), mode)


def test_m_zero_has_one_answer_with_no_spin():
    omega = leaver.solve(2, 0, 0, np.zeros(1)).omega[0]
    found = kr.mass_and_spin(*measured(omega, 50.0), (2, 0, 0))
    assert found == pytest.approx((50.0, 0.0), abs=1e-6)


@pytest.mark.parametrize("mode", [(2, 2, 5), (2, 1, 0), (3, 1, 6), (2, 1, 4), (4, 2, 6)])
def test_it_refuses_just_where_a_dense_scan_finds_several_spins(mode):
    grid = np.sin(np.linspace(-1, 1, 40001) * np.pi / 2)
    quality = np.prod(ring(mode, 1.0, grid[:-1]), axis=0)
    for spin in np.sin(np.random.default_rng(5).uniform(-1.5, 1.5, 40)):
        given = ring(mode, 30.0, spin)
        if np.count_nonzero(np.diff(quality > np.prod(given))) > 1:
            with pytest.raises(ValueError, match="more than one"):
                kr.mass_and_spin(*given, mode)
        else:
            assert kr.mass_and_spin(*given, mode) == pytest.approx((30.0, spin), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-250, 0.004), "frequency must be positive"),
        ((250, [0.004, np.nan]), "damping_time must be finite"),
        (([1, 2], [1, 2, 3]), "unlike shapes"),
        ((1e-200, 1e-200), "no Kerr black hole"),
        ((250, 0.004, "220 221"), "one linear mode"),
        ((250, 0.004, "220x220"), "one linear mode"),
        ((250, 0.004, (9, 2, 0)), "not fitted"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        kr.mass_and_spin(*arguments)
