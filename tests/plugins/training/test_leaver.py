import h5py
import numpy as np
import pytest
from qnm.nearby import NearbyRootFinder
from qnm.schwarzschild.tabulated import QNMDict

import kerr_ringdown as kr
from kerr_ringdown.spectrum import learned
from kerr_ringdown_plugins.training import leaver
from kerr_ringdown_plugins.training.run import ALL_MODES


def follow_with_qnm(l, m, n, spin, steps=150):
    """The root that qnm's own root finder reaches from j = 0, and its eigenvector."""
    roots, separation = [QNMDict(init=True)(-2, l, n)[0]] * 2, l * (l + 1) - 2
    for a in np.sin(np.linspace(0, np.arcsin(spin), steps)[1:]):
        finder = NearbyRootFinder(a=a, s=-2, m=m, n_inv=n, cf_tol=1e-13, Nr_max=200_000)
        finder.set_params(A_closest_to=separation, omega_guess=2 * roots[-1] - roots[-2])
        roots.append(finder.do_solve())
        separation = finder.A
    return roots[-1], finder.C


@pytest.mark.parametrize("mode", [(2, 2, 5), (2, 2, 6), (3, -2, 1), (7, 5, 3), (4, 0, 2)])
def test_it_follows_the_same_branch_as_qnms_root_finder(mode):
    l, m, _ = mode
    omega, vector = follow_with_qnm(*mode, 0.99)
    lowest = max(2, abs(m))
    vector = vector * abs(vector[l - lowest]) / vector[l - lowest]
    found = leaver.solve(*mode, 0.99)
    assert found.omega == pytest.approx(omega.conjugate(), rel=2e-9)
    assert abs(found.sigma[lowest:21] - vector.conj()).max() < 1e-8


@pytest.mark.parametrize(("l", "m", "n"), [(2, 2, 0), (3, -2, 3), (2, 2, 7)])
def test_cooks_tables_on_both_signs_of_spin(data_dir, l, m, n):
    with h5py.File(data_dir / "cook" / f"KerrQNM_0{n}.h5") as file:
        table = file[f"n0{n}/m{m:+03d}/{{{l},{m},{n}}}"][()]
    expected = table[:, 1] - 1j * table[:, 2]
    assert abs(leaver.solve(l, m, n, table[:, 0]).omega - expected).max() < 1e-11
    assert abs(leaver.solve(l, -m, n, -table[:, 0]).omega - expected).max() < 1e-11


def test_it_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match="strictly between"):
        leaver.solve(2, 2, 0, [0.5, 1.0])
    with pytest.raises(ValueError, match="no mode"):
        leaver.solve(2, 3, 0, 0.5)
    with pytest.raises(leaver.LostMode, match=r"beyond spin 0\.999"):
        leaver.solve(7, -7, 7, 1 - 1e-9)


@pytest.mark.parametrize("l", range(2, 8))
def test_every_shipped_mode_meets_its_accuracy_at_new_spins(l):
    rng = np.random.default_rng(l)
    for mode in (mode for mode in ALL_MODES if mode.l == l):
        # (2, 0, n) spirals, and following it to the end takes most of a minute.
        limit = 0.8 if mode[:2] == (2, 0) and mode.n > 4 else 0.9999 if mode.n < 4 else 0.99
        edges = np.array(learned.family(mode).edges)
        spins = np.sin(np.pi / 2 * rng.uniform(edges[:-1], edges[1:], (4, edges.size - 1))).ravel()
        spins = np.append(spins[abs(spins) < limit], [-limit, limit])
        mode = mode._replace(m=mode.m * int(rng.choice([-1, 1])))
        spins *= -1 if mode.m < 0 else 1
        truth, omega = leaver.solve(*mode, spins), kr.frequency(*mode, spins, fits="learned")
        allowed = (1e-8 if mode.n < 4 else 1e-7) * abs(truth.omega) + 10 * truth.noise
        assert (abs(omega - truth.omega) < allowed).all(), mode
        assert abs(omega.imag / truth.omega.imag - 1).max() < 1e-5, mode
        for lbar in range(max(2, abs(mode.m)), len(truth.sigma)):
            sigma = kr.mixing(lbar, *mode, spins, fits="learned")
            assert abs(sigma - truth.sigma[lbar]).max() < 1e-6, (lbar, mode)
