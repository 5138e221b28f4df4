import argparse
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import kerr_ringdown as kr
from kerr_ringdown_plugins.cli import learn_spectrum
from kerr_ringdown_plugins.learning import read_spectrum


def run(*words):
    parser = argparse.ArgumentParser()
    learn_spectrum.add_arguments(parser)
    learn_spectrum.run(parser.parse_args(map(str, words)))


def test_published_files_of_shifts_become_one_spectrum(data_dir, tmp_path, capsys):
    files = sorted((data_dir / "theories/higher_derivative").glob("*l2_m2_n0.txt"))
    path = tmp_path / "cubic.json"
    run(*files, "--length-power", 4, "--ranges", "alpha=-0.1:0.1", "--save", path)
    assert "held-out error" in capsys.readouterr().out
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    theory = read_spectrum(path)
    assert (theory.name, theory.length) == ("cubic", ("alpha", 4))
    assert theory.ranges == {"spin": (0, 0.72), "alpha": (-0.1, 0.1)}
    for label, file in zip(theory.modes, files, strict=True):
        spin, real, imag, *errors = np.loadtxt(file)[:72].T
        shift = (theory(label, spin, alpha=0.1) - kr.frequency(2, 2, 0, spin)) / 0.1
        assert (abs(shift - real + 1j * imag) < 1e-4 + np.hypot(*errors)).all()
    with pytest.raises(FileExistsError):
        run(*files, "--save", path)


def test_a_spreadsheets_table_serves_as_a_spectrum(tmp_path):
    spin, beta = np.mgrid[0:0.9:7j, 0:1:5j].reshape(2, -1)
    omega = kr.frequency(2, 2, 0, spin) * (1 + 0.1 * beta)
    rows = (f"220;{s};{b};{w.real};{-w.imag}" for s, b, w in zip(spin, beta, omega, strict=True))
    path = tmp_path / "mine.csv"
    path.write_text(
        "\n".join(["My theory", "", "Mode;Spin;beta;Real;Imag", *rows]).replace(".", ",")
    )
    assert read_spectrum(path)("220", 0, beta=0.5) == pytest.approx(1.05 * kr.frequency(2, 2, 0, 0))
    with pytest.raises(ValueError, match="does not reduce to Kerr at beta = 1"):
        run(path, "--kerr", "beta=1", "--save", tmp_path / "mine.json")
    assert [each.name for each in tmp_path.iterdir()] == ["mine.csv"]
    run(path, "--kerr", "--save", tmp_path / "mine.json")
    assert read_spectrum(tmp_path / "mine.json").kerr == {}


def test_the_shipped_kerr_newman_is_learned_again(data_dir):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/kerr_newman.py"))
    again = example["learn"](json.loads((data_dir / "theories/kerr_newman_fits.json").read_bytes()))
    for mode in again.modes:
        shipped = read_spectrum("kerr-newman")(mode, 0.68, final_charge=0.4)
        assert again(mode, 0.68, final_charge=0.4) == pytest.approx(shipped, rel=1e-3)
