import json

import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown.spectrum.published import FREQUENCY, MIXING
from kerr_ringdown_plugins.training import leaver

PAPER = {"fits": "london2018"}
SPINS = 0.995 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 25))


@pytest.mark.parametrize("mode", FREQUENCY)
def test_against_leaver(mode):
    exact = leaver.solve(*mode, SPINS)
    assert abs(kr.frequency(*mode, SPINS, **PAPER) / exact.omega - 1).max() < 2.6e-3
    for lbar in [key[0] for key in MIXING if key[1:] == mode]:
        assert abs(kr.mixing(lbar, *mode, SPINS, **PAPER) - exact.sigma[lbar]).max() < 2e-4


def test_coefficients_are_the_printed_ones(data_dir):
    printed = json.loads((data_dir / "london2018_coefficients.json").read_text())
    assert (len(FREQUENCY), len(MIXING)) == (9, 12)
    for (l, m, n), series in FREQUENCY.items():
        np.testing.assert_array_equal(series, printed["frequency"][f"{l}{m}{n}"])
    for (lbar, l, m, n), parts in MIXING.items():
        entry = printed["mixing"][f"{lbar}{m}{l}{m}{n}"]
        for part, name in zip(parts, ("mean", "scale", "numerator", "denominator"), strict=True):
            np.testing.assert_array_equal(part, entry[name])


@pytest.mark.parametrize("key", MIXING)
def test_mixing_is_bounded_held_and_symmetric(key):
    lbar, l, m, n = key
    spins = np.linspace(-1, 1, 401)
    values = kr.mixing(*key, spins, **PAPER)
    assert abs(values).max() < 1.001
    assert kr.mixing(*key, 1.0, **PAPER) == kr.mixing(*key, 0.9995, **PAPER)
    mirrored = kr.mixing(lbar, l, -m, n, -spins, **PAPER)
    np.testing.assert_allclose(mirrored, (-1) ** (l + lbar) * values)


@pytest.mark.parametrize("fits", ["learned", "london2018"])
def test_shapes_and_symmetry(fits):
    spins = np.random.default_rng(0).uniform(-0.99, 0.99, (3, 4))
    values = kr.frequency(2, 2, 1, spins, fits=fits)
    assert values.shape == kr.mixing(3, 2, 2, 1, spins, fits=fits).shape == (3, 4)
    assert kr.frequency(2, -2, 1, -spins[1, 2], fits=fits) == pytest.approx(values[1, 2], rel=1e-12)
    assert isinstance(kr.frequency(2, 2, 0, 0, fits=fits), complex)
    assert kr.frequency(2, 2, 0, [], fits=fits).shape == (0,)


def test_kappa_and_the_undamped_limit():
    np.testing.assert_allclose(kr.kappa([-1, 0, 1], 3, -2), [1, np.cbrt(np.log(2) / np.log(3)), 0])
    assert kr.frequency(3, 3, 0, 1, **PAPER) == 1.5


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: kr.frequency(2, 2, 0, 1.01), "spin"),
        (lambda: kr.frequency(2, 2, 0, [0.5, np.nan]), "spin"),
        (lambda: kr.frequency(2, 2, 0, 0.5j), "spin"),
        (lambda: kr.frequency(2, 2, 0, None), "spin"),
        (lambda: kr.frequency(2, 3, 0, 0.5), "impossible"),
        (lambda: kr.frequency(2.5, 2, 0, 0.5), "l must"),
        (lambda: kr.frequency([2], 2, 0, 0.5), "l must"),
        (lambda: kr.frequency(2, 2, 0, 0.5, fits="berti"), "fits"),
        (lambda: kr.frequency(2, 2, 2, 0.5, **PAPER), "222 is not fitted"),
        (lambda: kr.mixing(2, 3, 3, 0, 0.5), "lbar"),
        (lambda: kr.mixing(2, 3, 2, 0, 0.5, **PAPER), "lbar=2 .* not fitted"),
        (lambda: kr.kappa(-2, 2, 2), "spin"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises(ValueError, match=name):
        call()
