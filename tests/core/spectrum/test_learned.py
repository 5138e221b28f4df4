"""The shipped fits, on their own and against tables that training never saw."""

import subprocess
import sys
import warnings
from itertools import pairwise

import h5py
import numpy as np
import pykerr
import pytest
from numpy.polynomial import chebyshev

import kerr_ringdown as kr
from kerr_ringdown import _checks
from kerr_ringdown.spectrum import learned
from kerr_ringdown.spectrum.modes import Mode, parse_modes

FAMILIES = [Mode(l, m, n) for l in range(2, 8) for m in range(l + 1) for n in range(8)]
NEAR_ONE = 1 - np.geomspace(1e-16, 0.1, 300)
EVERYWHERE = np.unique([*np.linspace(-1, 1, 2001), *NEAR_ONE, *-NEAR_ONE])

pytestmark = pytest.mark.filterwarnings("ignore:the learned fits of the mode")


def frequency(*arguments):
    return kr.frequency(*arguments, fits="learned")


def mixing(*arguments):
    return kr.mixing(*arguments, fits="learned")


def targets(n):
    return (1e-8, 1e-6) if n <= 3 else (1e-6, 1e-5)


@pytest.mark.parametrize("n", range(8))
def test_cooks_tables(data_dir, n):
    with h5py.File(data_dir / "cook" / f"KerrQNM_0{n}.h5") as file:
        tables = {name: t[()] for m in file[f"n0{n}"].values() for name, t in m.items()}
    assert len(tables) >= 4
    for name, table in tables.items():
        l, m, _ = map(int, name.strip("{}").split(","))
        spin, omega = table[:, 0], table[:, 1] - 1j * table[:, 2]
        sigma = table[:, 8::2] - 1j * table[:, 9::2]
        sigma *= (abs(sigma[:, l - 2]) / sigma[:, l - 2])[:, None]
        assert abs(frequency(l, m, n, spin) / omega - 1).max() < targets(n)[0]
        for lbar, column in enumerate(sigma.T, 2):
            assert abs(mixing(lbar, l, m, n, spin) - column).max() < targets(n)[1]


@pytest.mark.parametrize("l", range(2, 8))
def test_every_mode_is_on_the_branch_of_bertis_tables(l):
    for mode in (mode for mode in FAMILIES if mode.l == l):
        # The tables' own error grows towards either end.
        for spin, error in [(-0.98, 5e-5), (-0.5, 1e-6), (0.1, 1e-6), (0.8, 5e-6), (0.98, 5e-5)]:
            root = pykerr.qnm.qnmomega(spin, *mode)
            expected = complex(abs(root.real), abs(root.imag))
            assert frequency(*mode, spin) == pytest.approx(expected, rel=error), (mode, spin)


def test_every_mode_is_physical_on_the_whole_range():
    for mode in FAMILIES:
        values = learned.stack((mode,), True)(EVERYWHERE)
        omega, sigma = values[:, 0], values[:, 1:]
        assert np.isfinite(values).all(), mode
        assert (omega.real > 0).all() and (omega.imag[:-1] > 0).all(), mode
        assert abs(np.linalg.norm(sigma, axis=1) - 1).max() < 1e-4, mode
        diagonal = sigma[:, learned.family(mode).lbars.index(mode.l)]
        assert (diagonal.imag == 0).all() and (diagonal.real > 0.5).all(), mode


def test_no_piece_has_a_pole_and_no_edge_is_a_seam():
    for mode in FAMILIES:
        family = learned.family(mode)
        assert 0 not in family.edges
        ends = []
        for piece in family.pieces:
            poles = chebyshev.chebroots(np.trim_zeros(piece[:, 0], "b"))
            assert (abs(poles - poles.real.clip(-1, 1)) > 1e-4).all(), mode
            sums = chebyshev.chebval([-1, 1], piece)
            ends.append(sums[1:] / sums[0])
        for left, right in pairwise(ends):
            assert abs(left[:, 1] - right[:, 0]).max() < 1e-10, mode


def test_a_hole_without_spin_has_no_mixing_and_no_dependence_on_m():
    for mode in FAMILIES:
        values = learned.stack((mode,), True)(0.0)
        assert values[0] == pytest.approx(frequency(mode.l, 0, mode.n, 0.0), abs=1e-11)
        expected = [lbar == mode.l for lbar in learned.family(mode).lbars]
        assert abs(values[1:] - expected).max() < 1e-11


@pytest.mark.parametrize("mode", [(2, 2, 0), (3, 1, 6), (2, 0, 7), (5, 0, 1), (7, 4, 3)])
def test_reversing_m_is_reversing_the_spin(mode):
    l, m, n = mode
    assert abs(frequency(l, -m, n, EVERYWHERE) - frequency(l, m, n, -EVERYWHERE)).max() < 1e-11
    for lbar in range(max(2, m), l + 4):
        mirrored = (-1) ** (l + lbar) * mixing(lbar, l, m, n, -EVERYWHERE)
        assert abs(mixing(lbar, l, -m, n, EVERYWHERE) - mirrored).max() < 1e-11


def test_the_extremal_limit():
    for mode in FAMILIES:
        omega = frequency(*mode, 1.0)
        assert frequency(*mode, -1.0).imag > 0.05
        if learned.family(mode).zero_damped:
            assert omega == mode.m / 2 == frequency(mode.l, -mode.m, mode.n, -1.0)
        else:
            assert omega.imag > 1e-3
            assert omega == pytest.approx(frequency(*mode, 1 - 1e-8), abs=1e-4)
    assert frequency(2, 1, 0, 1.0).imag > 0.03 and frequency(2, 2, 5, 1.0).imag > 0.7


@pytest.mark.parametrize("l", range(2, 8))
def test_the_damping_of_l_equal_to_m_vanishes_as_theory_says(l):
    for n in range(5 if l == 2 else 8):
        for gap in (1e-8, 1e-11):
            expected = (n + 0.5) * np.sqrt((1 - (1 - gap)) / 2)
            assert frequency(l, l, n, 1 - gap).imag == pytest.approx(expected, rel=1e-3)


def test_a_stack_agrees_with_single_values_in_order_and_for_any_shape():
    modes = parse_modes("220 225 2m21 316 330 700")
    stack = learned.stack(modes, True)
    spins = np.append(np.random.default_rng(1).uniform(-1, 1, 9000), [-1, 0, 0.9995, 1])
    columns = [frequency(*mode, spins) for mode in modes]
    for mode, lbars in zip(modes, stack.lbars, strict=True):
        columns += [mixing(lbar, *mode, spins) for lbar in lbars]
    expected = np.transpose(columns)
    assert abs(stack(spins) - expected).max() < 1e-9
    for spin, row in zip(spins[-200:].tolist(), expected[-200:], strict=True):
        assert abs(stack(spin) - row).max() < 1e-9
        assert frequency(2, 2, 5, spin) == pytest.approx(row[1], abs=1e-9)
        assert mixing(3, 2, 2, 0, spin) == pytest.approx(row[len(modes) + 1], abs=1e-9)
    assert learned.stack(modes, False).lbars == ((),) * len(modes)
    assert type(frequency(2, 2, 0, 0.5)) is type(frequency(2, 2, 0, 1.0)) is complex
    assert mixing(2, 2, 2, 0, 0.5).imag == 0
    for shape in [(0,), (1,), (2, 3), (2, 0, 3)]:
        assert frequency(2, 2, 0, np.full(shape, 0.3)).shape == shape
        assert mixing(30, 2, 2, 0, np.full(shape, 0.3)).shape == shape


def test_negligible_mixing_is_zero():
    assert mixing(12, 2, 2, 0, 0.9) == 0


@pytest.mark.parametrize("mode", [(8, 2, 0), (2, -2, 8)])
def test_an_unfitted_mode_is_named(mode):
    with pytest.raises(ValueError, match=Mode(*mode).label):
        frequency(*mode, 0.5)
    with pytest.raises(ValueError, match=Mode(*mode).label):
        mixing(20, *mode, 0.5)


@pytest.mark.parametrize("beyond", [0.9995, np.array([0.1, -0.9995])])
def test_a_spin_beyond_the_validated_range_warns_once(monkeypatch, beyond):
    monkeypatch.setattr(_checks, "_warned", set())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frequency(2, 2, 7, 0.999), frequency(2, 2, 0, beyond)
        assert not caught
        frequency(2, 2, 7, beyond), frequency(2, 2, 7, beyond), mixing(3, 2, 2, 7, beyond)
    assert len(caught) == 1
    assert "227 are validated for |spin| <= 0.999" in str(caught[0].message)


def test_a_first_frequency_loads_neither_the_learners_nor_other_packages():
    script = (
        "import sys, kerr_ringdown as kr; kr.frequency(2, 2, 0, 0.7, fits='learned');"
        "print([m for m in ('kerr_ringdown.learn', 'scipy', 'qnm') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
