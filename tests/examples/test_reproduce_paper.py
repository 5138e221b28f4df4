import importlib.util
import sys

import numpy as np
import pytest

import kerr_ringdown as kr


@pytest.fixture(scope="module")
def example(root):
    spec = importlib.util.spec_from_file_location("paper", root / "examples" / "reproduce_paper.py")
    sys.modules["paper"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    yield module
    del sys.modules["paper"]


def test_every_learned_fit_matches_the_printed_one(example, tmp_path, capsys):
    assert example.main(["--outdir", str(tmp_path)]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()]
    fits = [row for row in rows if row[0].removeprefix("| ").isdigit()]
    assert len(fits) == len(list(tmp_path.glob("*.json"))) == 21
    assert all(int(row[1]) <= int(row[2]) and float(row[5]) <= 1.1 for row in fits)
    assert len(list(tmp_path.glob("*.png"))) == 4
    # The mode 220 at spin 0.69, by Leaver's method, and at the extremal limit.
    omega, kappa = kr.load_model(tmp_path / "omega_220.json"), kr.kappa(0.69, 2, 2)
    assert omega(kappa) == pytest.approx(0.52822079 + 0.08116229j, abs=3e-4)
    assert omega(0) == 1
    sigma = kr.load_model(tmp_path / "sigma_32220.json")
    assert sigma(kr.kappa(0.69, 3, 2)) == pytest.approx(0.06866330 + 0.01055913j, abs=1e-5)


def test_the_fits_of_berti_are_copied_faithfully(example):
    inner = np.abs(example.SPINS) < 0.9
    for l, m, n in (mode for mode in example.BERTI if mode[1] > 0):
        np.testing.assert_allclose(
            example.berti(l, m, n)[inner], example.leaver(l, m, n).omega[inner], rtol=0.03
        )
